"""The service on Kafka: a router, a log, workers and their snapshots. docs/reference/kafka.md gives the design."""
