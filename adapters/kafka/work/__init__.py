"""From the log to the output: who holds a partition, and what it does with it."""
