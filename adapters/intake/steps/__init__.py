"""When a group's step has all that it will get."""
