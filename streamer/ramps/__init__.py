"""Ramps: what counts as one, and the warnings about them."""
