"""Single cells as numbers, flags and times."""
