"""Which topics there are, how they are created, and which settings would lose data."""
