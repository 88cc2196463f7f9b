"""One closed step, as every estimator sees it."""

from dataclasses import dataclass

import numpy as np

# The channels that are forecast. Wind is in m/s and power is a share of capacity.
CHANNELS = ("speed", "u", "v", "power")
SPEED, U, V, POWER = range(4)


@dataclass(slots=True)
class Step:
    """Arrays are float64 with one row per site. Readers do not change them."""

    time: int
    index: int
    """Time divided by the step length."""
    elapsed: int
    """Steps since the previous closed step: 1 unless there was a gap, and very large at the first."""
    measured: np.ndarray
    """[site, channel], NaN where missing or not to be trusted. Learn from this."""
    filled: np.ndarray
    """`measured` with estimates in its holes; NaN only for a channel the site never had. Forecast from this."""
    speed_std: np.ndarray
    """[site], m/s or NaN."""
    pressure: np.ndarray
    """[site], hPa or NaN."""
