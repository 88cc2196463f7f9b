"""The service on Kafka: a router, a log, workers and their snapshots. docs/kafka.md gives the design."""
