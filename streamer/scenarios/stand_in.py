"""Made-up forecast errors that are the same in every group, for the dates of which a group has no record.

Each is a sum of waves with fixed random amplitudes, so it depends only on its number and on the time. Its spectrum is
that of two Ornstein-Uhlenbeck processes, a slow and a fast one, in a proportion that each group learns.
"""

from functools import cache

import numpy as np

from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR, MINUTE

# The times in which the two lose all but 1/e of their correlation. Both are on the long side, which widens sums.
SLOW, FAST = 36 * HOUR, 2.5 * HOUR
FIRST_ROUGHNESS, LEAST_ROUGHNESS, MOST_ROUGHNESS = 0.5, 0.02, 0.8
# The first belief is worth about a day of hourly leads. The record follows the last several thousand.
_FIRST_EVIDENCE, _KEPT_PER_LEAD = 10.0, 0.9998
_BAND_EDGES = 2 * np.pi / np.geomspace(60 * DAY, 5 * MINUTE, 65)
_FREQUENCIES = np.sqrt(_BAND_EDGES[:-1] * _BAND_EDGES[1:])


def _spectrum(memory: float) -> np.ndarray:
    """The share of the variance in each band of frequencies."""
    return np.diff(np.arctan(memory * _BAND_EDGES[1:-1]) * 2 / np.pi, prepend=0, append=1)


_SPECTRA = np.array([_spectrum(SLOW), _spectrum(FAST)])


@cache
def _amplitudes(count: int) -> np.ndarray:
    """NumPy promises never to change what this generator gives, and the first rows do not depend on the count."""
    return np.random.RandomState(0).standard_normal((count, 2 * len(_FREQUENCIES))).view(complex)


class StandIn(Stateful):
    stored = {"roughness": ""}

    def __init__(self, ahead: np.ndarray) -> None:
        """`ahead` has the leads in seconds."""
        self.ahead = ahead
        self.roughness = np.array([FIRST_ROUGHNESS, 1.0]) * _FIRST_EVIDENCE
        """The fast process's share of the variance, as a numerator and a denominator."""
        self._slow, self._fast = 2 * _SPECTRA @ (1 - np.cos(np.outer(_FREQUENCIES, np.diff(ahead))))
        """Each process's mean squared change from one lead to the next."""
        angles = np.outer(_FREQUENCIES, ahead)
        self._courses = np.stack([np.cos(angles), np.sin(angles)], axis=1).reshape(-1, len(ahead))

    def learn(self, scores: np.ndarray) -> None:
        """From one issue's normal scores, by lead."""
        changes = np.diff(scores) ** 2
        known = np.isfinite(changes)
        seen, possible = (changes - self._slow)[known].sum(), (self._fast - self._slow)[known].sum()
        self.roughness = _KEPT_PER_LEAD ** known.sum() * self.roughness + [seen, possible]

    def scores(self, count: int, time: int, only_slow: bool = False) -> np.ndarray:
        """[number, lead], each of them standard normal."""
        seen, possible = self.roughness
        fast = 0 if only_slow else np.clip(seen / possible, LEAST_ROUGHNESS, MOST_ROUGHNESS)
        # Each wave is turned to the time, so that its course over the leads need be worked out only once.
        waves = _amplitudes(count) * (np.sqrt([1 - fast, fast] @ _SPECTRA) * np.exp(-1j * _FREQUENCIES * time))
        return np.asarray(waves.view(float) @ self._courses)
