"""From the input topics to the log."""
