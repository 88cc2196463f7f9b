"""Finds readings that are not to be trusted, from the past and the present step alone.

Blanking a real jump costs more than letting a small fault through, so each check waits for strong evidence.
"""
