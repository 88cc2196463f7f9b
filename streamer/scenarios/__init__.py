"""Paths of a group's total delivered power, which can be added over time and over groups."""
