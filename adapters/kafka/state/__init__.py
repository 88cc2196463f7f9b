"""The state topic: its format, the transactions that write it, and groups rebuilt from it."""
