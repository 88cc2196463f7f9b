"""What the checks go by, besides the step's readings: how the sites are set up, and what their sensors have done."""

from typing import NamedTuple

import numpy as np

# Of `runs`: the latest reading, how often it has repeated, and the repeats and changes of earlier runs.
LATEST, RUN, REPEATS, CHANGES = range(4)
# Of `trusted`: the last trusted reading and its step, the doubted reading since, and this step's jump.
VALUE, INDEX, SUSPECT, JUMP = range(4)
# Of `agreement`: running means of a site's speed, of its neighbours' median, and of the error in telling one from the
# other; the steps behind those means; and the steps for which it has now been apart from its neighbours.
OWN, OTHERS, SPREAD, STEPS, APART = range(5)
# Of `peak`: the highest trusted power, and the number of such readings so far.
HIGHEST_POWER, POWER_READINGS = range(2)


class Installation(NamedTuple):
    limits: np.ndarray
    """[site, field, lowest and highest]"""
    capacity: np.ndarray
    """[site], or NaN."""
    neighbours: np.ndarray
    """[site, rank], without the site itself."""
    step: float
    """In seconds."""


class SensorPast(NamedTuple):
    runs: np.ndarray
    """[site, field, column]"""
    trusted: np.ndarray
    """[site, field, column]"""
    agreement: np.ndarray
    """[site, column]"""
    peak: np.ndarray
    """[site, column]. It stands in for an unknown capacity."""
