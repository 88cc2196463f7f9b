"""The service on Kafka: a router, a log, workers and their snapshots. See docs/methods/architecture.md."""
