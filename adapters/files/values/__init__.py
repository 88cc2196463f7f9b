"""The tables' cells as arrays of numbers."""
