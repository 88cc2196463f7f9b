"""The columns of a step's readings: a sample's fields after its time and site. Write them as `reading.SPEED`."""

from streamer.records import Sample

FIELDS = Sample._fields[2:]
SPEED, DIRECTION, SPEED_STD, POWER, PRESSURE, CURTAILED, AVAILABLE, TEMPERATURE = range(len(FIELDS))
# The fields before the flags go through the sensor checks.
MEASURED = CURTAILED
