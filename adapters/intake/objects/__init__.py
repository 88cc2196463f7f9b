"""JSON messages, from their bytes to the flat rows that they hold."""
