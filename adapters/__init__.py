"""Everything that touches the world: the command line, files, Kafka, HTTP and the clock."""
