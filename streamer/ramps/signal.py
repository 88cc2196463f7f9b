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
        self.least_move = max(1, self.tolerance // 2)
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


def observed_ramps(values: np.ndarray, window: int, threshold: float) -> list[Ramp]:
    """The ramps in one evenly spaced series, with NaN in its gaps. Centres are positions in the series."""
    # The gap that is appended ends the last run.
    padded, ended = np.append(values, np.full(2 * window, np.nan)), np.empty((len(values) + 1, len(Ramp._fields)))
    count = _follow_series(fresh_runs(1), np.empty(1), ended, padded, window, np.array([float(threshold)]))
    return as_ramps(ended[:count])


def as_ramps(ended: np.ndarray) -> list[Ramp]:
    return [Ramp(int(row), int(kind), centre, peak) for row, kind, centre, peak in ended.tolist()]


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
    """`out[path, centre]`: the signal of each of `paths[path, step]` at each of the steps `centres`."""
    for path in range(len(paths)):
        for i in range(len(centres)):
            out[path, i] = ramp_signal(paths[path, centres[i] + 1 - window : centres[i] + 1 + window])


@kernel
def follow_runs(
    runs: np.ndarray, signals: np.ndarray, ended: np.ndarray, windows: np.ndarray, thresholds: np.ndarray, centre: int
) -> int:
    """Takes each row's two windows around the step `centre`, and leaves its signal, in thresholds, in `signals`.

    Counts the ramps that have ended, and gives each a row of `ended` with the fields of a `Ramp`.
    """
    count, longest_pause = 0, 1 + (1 - LEAST_COVERED) * (windows.shape[1] // 2)
    for row in range(len(runs)):
        signals[row] = signal = ramp_signal(windows[row]) / thresholds[row]
        side = 1.0 if signal > 1 else -1.0 if signal < -1 else 0.0
        if side != runs[row, SIDE] or centre - runs[row, LAST] > longest_pause:
            if runs[row, SIDE] != 0:
                kind, middle = 1.0 if runs[row, SIDE] < 0 else 0.0, (runs[row, FIRST] + runs[row, LAST]) / 2
                for field, value in enumerate((float(row), kind, middle, runs[row, PEAK])):
                    ended[count, field] = value
                count += 1
            runs[row, SIDE], runs[row, FIRST], runs[row, PEAK] = side, centre, 0.0
        runs[row, LAST] = centre
        if side != 0:
            runs[row, PEAK] = max(runs[row, PEAK], abs(signal))
    return count


@kernel
def _follow_series(
    runs: np.ndarray, signal: np.ndarray, ended: np.ndarray, padded: np.ndarray, window: int, threshold: np.ndarray
) -> int:
    """`follow_runs` along one series, which is `padded` with two windows of NaN."""
    count, length = 0, len(padded) - 2 * window
    for start in range(max(length - 2 * window + 1, 0)):
        windows = padded[start : start + 2 * window].reshape(1, 2 * window)
        count += follow_runs(runs, signal, ended[count:], windows, threshold, start + window - 1)
    return count + follow_runs(runs, signal, ended[count:], padded[length:].reshape(1, 2 * window), threshold, length)
