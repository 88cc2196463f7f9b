"""Exactly-once output under mixed faults on three brokers. `__main__` describes it."""
