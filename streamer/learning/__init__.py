"""The parts that the online learners are built from."""
