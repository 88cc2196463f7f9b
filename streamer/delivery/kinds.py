"""The kinds of episode, and what a step's meters show of them."""

from typing import NamedTuple

import numpy as np

KINDS = ("", "unavailable", "curtailed", "stopped", "capped", "underproducing", "icing", "storm_stop")
NONE, UNAVAILABLE, CURTAILED, STOPPED, CAPPED, UNDERPRODUCING, ICING, STORM_STOP = range(len(KINDS))
LOSSES = UNDERPRODUCING, ICING
SILENT = -1
# As shares of capacity: a standstill, the least power that shows one, and a steady output.
STANDSTILL, TELLING, STEADY = 0.005, 0.06, 0.006


class MeterReading(NamedTuple):
    """One step. Each is [site], and NaN where unknown."""

    metered: np.ndarray
    """As a share of capacity."""
    speed: np.ndarray
    temperature: np.ndarray
    flagged: np.ndarray
    """`UNAVAILABLE`, `CURTAILED` or `NONE`; or `SILENT` if the site sent nothing."""
    planned: np.ndarray
    """Whether a restriction explains its power, and says itself when that ends."""
