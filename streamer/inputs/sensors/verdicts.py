"""The verdicts that the checks give each measured reading."""

KINDS = ("out_of_range", "spike", "frozen", "disagrees")
OUT_OF_RANGE, SPIKE, FROZEN, DISAGREES = range(len(KINDS))
TRUSTED = -1
