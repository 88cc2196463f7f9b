"""The ramp signal of Li et al.: the mean over the window after a time, less the mean over the window up to it.

A ramp is an unbroken run of the signal beyond the threshold, timed at the run's centre.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel
from streamer.config import seconds
from streamer.layout import Layout
from streamer.state.pending import NEVER

KINDS = ("up", "down")
# A window with a smaller share of its samples gives no signal, so the two sides of a gap make no ramp.
LEAST_COVERED = 0.8
SIDE, FIRST, LAST, PEAK = range(4)
# Times around a lead at which a path is read, in thirds of a window.
THIRDS = (-2, -1, 1, 2, 3)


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
        self._leads = tuple(layout.leads.tolist())

    @property
    def reader(self) -> "PathReader":
        return _reader(self._leads, self.window)


@kernel
def ramp_signal(values: np.ndarray) -> float:
    """The signal between the two windows that `values` holds, or NaN if either has too many gaps."""
    window, signal = len(values) // 2, 0.0
    for half in range(2):
        total, count = 0.0, 0
        for value in values[half * window : (half + 1) * window]:
            if not np.isnan(value):
                total, count = total + value, count + 1
        signal += (2 * half - 1) * total / count if count >= LEAST_COVERED * window else np.nan
    return signal


def fresh_runs(rows: int) -> np.ndarray:
    """Each row's run of the signal on one side of the thresholds, as `SIDE`, `FIRST`, `LAST` and `PEAK`."""
    return np.tile([0.0, NEVER, NEVER, 0.0], (rows, 1))


def follow_runs(
    runs: np.ndarray, windows: np.ndarray, thresholds: np.ndarray, centre: int
) -> tuple[np.ndarray, list[Ramp]]:
    """Take each row's two windows around the step `centre`. Gives its signal in thresholds, and the ended ramps."""
    signals, ended = np.empty(len(runs)), np.zeros(runs.shape)
    _follow_runs(runs, signals, ended, windows, thresholds, centre)
    finished = [(row, *ended[row].tolist()) for row in ended[:, SIDE].nonzero()[0].tolist()]
    return signals, [Ramp(row, int(side < 0), (first + last) / 2, peak) for row, side, first, last, peak in finished]


def observed_ramps(values: np.ndarray, window: int, threshold: float) -> list[Ramp]:
    """The ramps in one evenly spaced series, with NaN in its gaps. Centres are positions in the series."""
    runs, thresholds, ramps = fresh_runs(1), np.array([float(threshold)]), []
    for centre in range(window - 1, len(values) - window):
        windows = np.array([values[centre + 1 - window : centre + 1 + window]], dtype=float)
        ramps += follow_runs(runs, windows, thresholds, centre)[1]
    gap = np.full((1, 2 * window), np.nan)  # it ends the last run
    return ramps + follow_runs(runs, gap, thresholds, len(values))[1]


class PathReader:
    """Reads a path, the last window of values followed by a forecast at each lead, at times around each lead.

    Between leads the path is a straight line, and beyond the last it stays level.
    """

    def __init__(self, leads: np.ndarray, window: int) -> None:
        knots, steps = np.append(np.arange(1 - window, 1), leads), np.arange(1 - window, leads[-1] + window + 1)
        # All of this is linear, so it is worked out for the paths that are one at a single knot.
        unit_paths, at = np.array([np.interp(steps, knots, unit) for unit in np.eye(len(knots))]), leads + window - 1
        self.signal = np.empty((len(knots), len(leads)))
        """`path @ signal` is the ramp signal at each lead."""
        _read_signals(self.signal, unit_paths, at, window)
        offsets = [int(np.sign(k)) * max(1, round(abs(k) * window / 3)) for k in THIRDS]
        self.changes = np.stack([unit_paths[:, at + offset] - unit_paths[:, at] for offset in offsets], axis=-1)
        """[path, lead, third]: the path's change from the lead to each of `THIRDS`."""


@lru_cache(maxsize=8)
def _reader(leads: tuple[int, ...], window: int) -> PathReader:
    return PathReader(np.array(leads), window)


@kernel
def _read_signals(out: np.ndarray, paths: np.ndarray, centres: np.ndarray, window: int) -> None:
    for path in range(len(paths)):
        for i in range(len(centres)):
            out[path, i] = ramp_signal(paths[path, centres[i] + 1 - window : centres[i] + 1 + window])


@kernel
def _follow_runs(
    runs: np.ndarray, signals: np.ndarray, ended: np.ndarray, windows: np.ndarray, thresholds: np.ndarray, centre: int
) -> None:
    longest_pause = 1 + (1 - LEAST_COVERED) * (windows.shape[1] // 2)
    for row in range(len(runs)):
        signals[row] = signal = ramp_signal(windows[row]) / thresholds[row]
        side = 1.0 if signal > 1 else -1.0 if signal < -1 else 0.0
        if side != runs[row, SIDE] or centre - runs[row, LAST] > longest_pause:
            for i in range(runs.shape[1]):
                ended[row, i] = runs[row, i]
            runs[row, SIDE], runs[row, FIRST], runs[row, PEAK] = side, centre, 0.0
        runs[row, LAST] = centre
        if side != 0:
            runs[row, PEAK] = max(runs[row, PEAK], abs(signal))
