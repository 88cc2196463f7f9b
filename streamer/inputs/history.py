"""What happened at recent steps: the outcomes that the learners train on, and the ramps among them."""

from math import ceil, floor

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.ramps.signal import Ramp, RampRules, as_ramps, follow_runs, fresh_runs
from streamer.state.pending import Recent, slot_of
from streamer.state.stateful import Stateful

# After the four channels: the ramp signal in thresholds, and whether an up or a down ramp was centred nearby.
SIGNAL, NEAR = 4, 5
# Learners collect their matured cases this many steps at a time.
BATCH_STEPS = 16


class History(Stateful):
    """The signal at a step is known one window later, and a ramp's centre only once its run has ended."""

    stored = {"recent": "", "runs": "row"}

    def __init__(self, layout: Layout) -> None:
        self.rules = rules = RampRules(layout)
        rows = len(layout.sites) + 1
        self.recent = Recent(self.settling_time(layout) + rules.window + BATCH_STEPS + 2, (rows, 7), "row", np.float64)
        self.runs = fresh_runs(rows)
        self.ended: list[Ramp] = []
        """The ramps that ended at this step."""
        self._windows, self._by_row = np.empty((rows, 2 * rules.window)), np.empty((2, rows))
        self._ended = np.empty((rows, len(Ramp._fields)))

    @staticmethod
    def settling_time(layout: Layout) -> int:
        """Steps after a forecast by which the outcomes at all its leads, ramps included, are known."""
        rules = RampRules(layout)
        return layout.horizon + 2 * rules.window + rules.tolerance

    def update(self, index: int, truth: np.ndarray, channels: np.ndarray) -> None:
        recent, rules = self.recent, self.rules
        rings, room = (recent.values, recent.indices, self.runs), (self._windows, self._by_row, self._ended)
        count = _update(*rings, *room, truth, channels, rules.thresholds, index, rules.tolerance)
        self.ended = as_ramps(self._ended[:count]) if count else []

    def last_window(self, index: int, channels: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each row's ramp channel over the last window, [row, step], with the present level in its holes."""
        values = np.empty((len(channels), self.rules.window))
        _read_window(values, self.recent.values, self.recent.indices, index, channels, level)
        return values

    def before(self, index: int, leads: np.ndarray) -> np.ndarray:
        """[lead, row, channel]: what was measured so many steps ago."""
        values = np.empty((len(leads), len(self.runs), SIGNAL))
        _read_before(values, self.recent.values, self.recent.indices, index, leads)
        return values


@kernel
def _update(
    values: np.ndarray,
    held: np.ndarray,
    runs: np.ndarray,
    windows: np.ndarray,
    by_row: np.ndarray,
    ended: np.ndarray,
    truth: np.ndarray,
    channels: np.ndarray,
    thresholds: np.ndarray,
    index: int,
    tolerance: int,
) -> int:
    """Counts the ramps that end at this step. `windows` and `by_row` are scratch space."""
    signals, own_thresholds = by_row[0], by_row[1]
    now, centre, held[index % len(held)] = values[index % len(held)], index - windows.shape[1] // 2, index
    for row in range(len(truth)):
        for channel in range(SIGNAL):
            now[row, channel] = truth[row, channel]
        now[row, SIGNAL], now[row, NEAR], now[row, NEAR + 1] = np.nan, 0.0, 0.0
        own_thresholds[row] = thresholds[channels[row]]
    _read_steps(windows, values, held, index, channels)
    count, slot = follow_runs(runs, signals, ended, windows, own_thresholds, centre), slot_of(held, centre)
    for row in range(len(truth) if slot < len(held) else 0):
        values[slot, row, SIGNAL] = signals[row]
    for i in range(count):
        row, kind, middle = int(ended[i, 0]), int(ended[i, 1]), ended[i, 2]
        for near in range(ceil(middle - tolerance), floor(middle + tolerance) + 1):
            slot = slot_of(held, near)
            if slot < len(held):
                values[slot, row, NEAR + kind] = 1.0
    return count


@kernel
def _read_steps(out: np.ndarray, values: np.ndarray, held: np.ndarray, last: int, channels: np.ndarray) -> None:
    for i in range(out.shape[1]):
        slot = slot_of(held, last + 1 - out.shape[1] + i)
        for row, channel in enumerate(channels):
            out[row, i] = values[slot, row, channel]


@kernel
def _read_window(
    out: np.ndarray, values: np.ndarray, held: np.ndarray, last: int, channels: np.ndarray, level: np.ndarray
) -> None:
    _read_steps(out, values, held, last, channels)
    for row, channel in enumerate(channels):
        for i in range(out.shape[1]):
            out[row, i] = level[row, channel] if np.isnan(out[row, i]) else out[row, i]


@kernel
def _read_before(out: np.ndarray, values: np.ndarray, held: np.ndarray, index: int, leads: np.ndarray) -> None:
    for i, lead in enumerate(leads):
        slot = slot_of(held, index - lead)
        for row in range(out.shape[1]):
            for channel in range(SIGNAL):
                out[i, row, channel] = values[slot, row, channel]
