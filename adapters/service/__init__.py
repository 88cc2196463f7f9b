"""The daemon: what it does with or without Kafka, and the form that runs on a state directory."""
