"""The columns that the checks read, and the verdicts that they give each reading."""

# The leading columns of a step's readings. The first five are measured and get a verdict.
SPEED, DIRECTION, SPEED_STD, POWER, PRESSURE, CURTAILED = range(6)
MEASURED = 5

KINDS = ("out_of_range", "spike", "frozen", "disagrees")
OUT_OF_RANGE, SPIKE, FROZEN, DISAGREES = range(len(KINDS))
TRUSTED = -1
