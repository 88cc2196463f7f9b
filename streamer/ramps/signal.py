"""The ramp signal of Li et al.: the mean over the window after a time, less the mean over the window up to it.

A ramp is an unbroken run of the signal beyond the threshold, timed at the run's centre.
"""

from typing import NamedTuple

import numpy as np

from streamer.config import seconds
from streamer.layout import Layout

KINDS = ("up", "down")
# A window with a smaller share of its samples gives no signal, so the two sides of a gap make no ramp.
LEAST_COVERED = 0.8


class Ramp(NamedTuple):
    row: int
    kind: int
    """A position in `KINDS`."""
    centre: float
    """A step index, or halfway between two."""
    peak: float
    """The signal's largest size, in thresholds."""


class RampRules:
    """A group's ramp settings in steps. Notice and tolerance follow the window: 3 h and 2 h by default."""

    def __init__(self, layout: Layout) -> None:
        settings = layout.config.ramps
        self.window = self.notice = layout.steps(seconds(settings.window))
        self.tolerance = max(1, round(self.window * 2 / 3))
        self.thresholds = np.array([settings.speed_threshold, np.nan, np.nan, settings.threshold])


def observed_ramps(values: np.ndarray, window: int, threshold: float) -> list[Ramp]:
    """The ramps in one evenly spaced series, with NaN in its gaps. Centres are positions in the series."""
    known = np.isfinite(values)
    sums, counts = (np.concatenate([[0], np.cumsum(x)]) for x in (np.where(known, values, 0), known))
    covered = counts[window:] - counts[:-window]
    means = (sums[window:] - sums[:-window]) / np.where(covered >= LEAST_COVERED * window, covered, np.nan)
    signal = (means[window:] - means[:-window]) / threshold
    sides = (signal > 1).astype(int) - (signal < -1)
    edges = np.flatnonzero(np.diff(np.concatenate([[0], sides, [0]])))
    return [
        Ramp(0, int(sides[start] < 0), window - 1 + (start + end - 1) / 2, float(np.abs(signal[start:end]).max()))
        for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        if sides[start]
    ]


class PathReader:
    """Reads a path, the last window of values followed by a forecast at each lead, at times around each lead.

    Between leads the path is a straight line, and beyond the last it stays level.
    """

    def __init__(self, layout: Layout, window: int) -> None:
        times = np.concatenate([np.arange(1 - window, 1), layout.leads])

        def at(*offsets: int) -> np.ndarray:
            """[path, lead]: the weights that give the path's mean at these offsets from each lead."""
            place = np.interp(layout.leads + np.array(offsets)[:, None], times, np.arange(len(times)))
            low = np.minimum(place.astype(int), len(times) - 2)
            weights, leads = np.zeros((len(times), len(layout.leads))), np.arange(len(layout.leads))
            np.add.at(weights, (low, leads), 1 - (place - low))
            np.add.at(weights, (low + 1, leads), place - low)
            return weights / len(offsets)

        self.signal = at(*range(1, window + 1)) - at(*range(1 - window, 1))
        """`path @ signal` is the ramp signal at each lead."""
        thirds = [int(np.sign(k)) * max(1, round(abs(k) * window / 3)) for k in (-2, -1, 1, 2, 3)]
        self.taps = np.stack([self.signal, *(at(offset) - at(0) for offset in thirds)], axis=-1)
        """[path, lead, tap]: the signal, then the path's change from the lead to five times around it."""
