"""A file's bytes as lines of text."""
