"""The network's quantiles, moved to the mean of a source's readings."""

import numpy as np

from streamer.channels import BANDS, POWER, POWER_BAND
from streamer.compiled import clip, kernel
from streamer.learning.distribution import LEVELS

_LEAST_FREEDOM, _MOST_MOVED = 0.01, 2.0
_LEVEL_SHARES = np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1])


@kernel
def spread_around(spread: np.ndarray, before: np.ndarray, after: np.ndarray, widening: np.ndarray) -> None:
    """Turns the quantiles `spread[site, case, band]` around the mean `before` into departures from the mean `after`.

    A quantile of power near rest or full power goes along with the mean only a little.
    """
    for site in range(len(spread)):
        for case in range(spread.shape[1]):
            for band, channel in enumerate(BANDS):
                for level, quantile in enumerate(spread[site, case, band]):
                    spread[site, case, band, level] = (quantile - before[site, case, channel]) * widening[site, case]
            departures, power, usual_freedom = spread[site, case, POWER_BAND], before[site, case, POWER], 0.0
            for level, departure in enumerate(departures):
                usual_freedom += _LEVEL_SHARES[level] * _freedom(power + departure)
            for level, departure in enumerate(departures):
                moved = clip(_freedom(power + departure) / usual_freedom, 0.0, _MOST_MOVED)
                departures[level] += (after[site, case, POWER] - power) * (moved - 1)


@kernel
def _freedom(power: float) -> float:
    """p (1 − p), and a little more."""
    return clip(power, 0.0, 1.0) * (1 - clip(power, 0.0, 1.0)) + _LEAST_FREEDOM
