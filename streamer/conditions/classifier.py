"""Fits every shape to a batch of windows, and says which describes each."""

from math import sqrt
from typing import Any

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.conditions import variation
from streamer.conditions.shapes import CHANNELS, CLASSES, RAMP, STATIONARY, TURN, UNCLASSIFIED, VARIABLE, WAVE, shapes
from streamer.conditions.variation import CANDIDATE, FIRST, LEVEL, RESIDUAL, SECOND, UNEXPLAINED, VARIATION
from streamer.config import GroupConfig, seconds
from streamer.times import HOUR, format_time

FEWEST_POINTS, USUAL_POINTS, MOST_POINTS = 10, 24, 1440
SMALLEST_TURN = 20.0  # degrees

# A shape matches if it leaves at most this share of its channel's variance.
_UNEXPLAINED = 0.35
# Degrees. A vane that swings more than this about a turn may have been unwrapped the wrong way round.
ERRATIC_VANE = 30.0
# In long-run spreads, a stationary window's standard deviations: their geometric mean as V gives it, and the largest.
_STEADY, _STEADY_CHANNEL = 0.25, 0.5
# A channel with a smaller standard deviation is frozen in all but its last digit or its outliers.
_FROZEN = (0.01, 0.2, 1e-5)
# Below these, in m/s, degrees and as a share, a spread would measure a short or odd record rather than a climate.
LEAST_SPREADS = np.array([1.5, 30.0, 0.03])


def window_points(config: GroupConfig) -> int:
    """The steps in a window: by default an hour's as in the paper, or enough to fit four parameters to."""
    step, window = seconds(config.step), config.conditions.window
    if window is None:
        return max(round(HOUR / step), USUAL_POINTS)
    return min(max(round(seconds(window) / step), FEWEST_POINTS), MOST_POINTS)


class Classifier:
    """Judges `count` windows at a time, and holds the results until the next batch."""

    def __init__(self, config: GroupConfig, count: int) -> None:
        self.step, self.points = seconds(config.step), window_points(config)
        self.shapes = shapes(self.points)
        self.smallest = np.array([0, config.ramps.speed_threshold, config.ramps.speed_threshold, SMALLEST_TURN])
        """Per shape, the change that it takes to match. A wave's is from trough to crest."""
        self.blocks, self.kept = np.zeros((count, 3, self.points)), np.zeros((count, self.points))
        self.used, self.means, self.covariance = np.zeros((count, 3)), np.zeros((count, 3)), np.zeros((count, 3, 3))
        self.fits = np.full((len(self.shapes), count, variation.FIT_COLUMNS), np.nan)
        self.matches = np.zeros((count, len(self.shapes)), dtype=bool)
        self.classes = np.full(count, UNCLASSIFIED)
        self._catalogue = variation.catalogue_of(self.shapes)

    def judge(self, windows: np.ndarray, spreads: np.ndarray) -> None:
        """`windows[window, 3, point]` holds speed, direction and speed_std; `spreads[window, channel]` the norms."""
        variation.form_blocks(windows, self.blocks, self.used)
        variation.clean(self.blocks, self.used, self.kept, self.means, self.covariance)
        variation.fit(self.blocks, self.used, self.kept, self.covariance, spreads, self._catalogue, self.fits)
        _choose(self.fits, self.used, self.covariance, spreads, self.smallest, self.matches, self.classes)

    def describe(self, window: int, kind: int, end: int) -> dict[str, Any]:
        """A window that ends at the time `end`, taken as one class, in the fields of a condition message."""
        fit = self.fits[STATIONARY if kind == VARIABLE else kind, window].tolist()
        start, means, used = end - (self.points - 1) * self.step, self.means[window].tolist(), self.used[window]
        parameters: dict[str, Any] = {"speed": round(means[reading.SPEED], 2)}
        if used[reading.DIRECTION]:
            parameters["direction"] = _bearing(means[reading.DIRECTION])
        if used[-1]:
            parameters["turbulence_intensity"] = round(means[-1], 3)
        if kind == RAMP:
            parameters |= {"change": round(fit[FIRST], 2), "slope": round(fit[FIRST] * HOUR / (end - start), 3)}
        elif kind == WAVE:
            period = float(self.shapes[WAVE].grid[int(fit[CANDIDATE])]) * self.step
            since_crest = float(-np.arctan2(fit[FIRST], fit[SECOND]) / (2 * np.pi) % 1) * period
            amplitude = round(float(np.hypot(fit[FIRST], fit[SECOND])), 2)
            parameters |= {
                "amplitude": amplitude,
                "period": round(period),
                "crest": format_time(end - round(since_crest)),
            }
        elif kind == TURN:
            centre, half_width = (self.shapes[TURN].grid[int(fit[CANDIDATE])] * self.step).tolist()
            parameters |= {
                "turn": round(fit[FIRST], 1),
                "from_direction": _bearing(means[reading.DIRECTION] + fit[LEVEL]),
                "to_direction": _bearing(means[reading.DIRECTION] + fit[LEVEL] + fit[FIRST]),
                "centre": format_time(start + round(centre)),
                "duration": round(2 * half_width),
            }
        return {
            "class": CLASSES[kind],
            "start": format_time(start),
            "end": format_time(end),
            "total_variation": float(f"{fit[VARIATION]:.4g}"),
            "channels": [name for name, present in zip(CHANNELS, used.tolist(), strict=True) if present],
            "outliers": self.points - int(self.kept[window].sum()),
            "parameters": parameters,
            "residual": round(fit[RESIDUAL], 3),
        }


def _bearing(degrees: float) -> float:
    return round(degrees % 360, 1) % 360


@kernel
def _choose(
    fits: np.ndarray,
    used: np.ndarray,
    covariance: np.ndarray,
    spreads: np.ndarray,
    smallest: np.ndarray,
    matches: np.ndarray,
    classes: np.ndarray,
) -> None:
    """Fills `matches[window, shape]`, and gives each window the class of the match that leaves the least."""
    for window in range(len(classes)):
        usable, steady, steady_limit = used[window, reading.SPEED] > 0, True, 1.0
        for channel in range(3):
            if used[window, channel]:
                variance = covariance[window, channel, channel]
                steady_limit *= _STEADY * _STEADY
                # V is also small where channels swing widely but together.
                steady &= sqrt(variance) <= _STEADY_CHANNEL * spreads[window, channel]
                usable &= variance > _FROZEN[channel] * _FROZEN[channel]
        kind, least = VARIABLE, 1.0
        for shape in range(RAMP, TURN + 1):
            fit = fits[shape, window]
            size = sqrt(fit[FIRST] * fit[FIRST] + fit[SECOND] * fit[SECOND]) * (2 if shape == WAVE else 1)
            matches[window, shape] = usable and fit[UNEXPLAINED] <= _UNEXPLAINED and size >= smallest[shape]
            matches[window, shape] &= shape != TURN or fit[RESIDUAL] <= ERRATIC_VANE
            if matches[window, shape] and fit[UNEXPLAINED] < least:
                kind, least = shape, fit[UNEXPLAINED]
        steady &= fits[STATIONARY, window, VARIATION] <= steady_limit
        matches[window, STATIONARY] = usable and kind == VARIABLE and steady
        if matches[window, STATIONARY]:
            kind = STATIONARY
        classes[window] = kind if usable else UNCLASSIFIED
