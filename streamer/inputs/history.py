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
        self._windows, self._signals = np.empty((rows, 2 * rules.window)), np.empty(rows)
        self._ended = np.empty((rows, len(Ramp._fields)))

    @staticmethod
    def settling_time(layout: Layout) -> int:
        """Steps after a forecast by which the outcomes at all its leads, ramps included, are known."""
        rules = RampRules(layout)
        return layout.horizon + 2 * rules.window + rules.tolerance

    def update(self, index: int, truth: np.ndarray, channels: np.ndarray) -> None:
        """Takes a step's `truth[row, channel]`, which completes the ramp signal of the step one window before."""
        recent, centre = self.recent, index - self.rules.window
        _record(recent.claim(index), truth)
        _read_steps(self._windows, recent.values, recent.indices, index, channels)
        thresholds = self.rules.thresholds.take(channels)
        count = follow_runs(self.runs, self._signals, self._ended, self._windows, thresholds, centre)
        if recent.holds(centre):
            recent.at(centre)[:, SIGNAL] = self._signals
        self.ended = as_ramps(self._ended[:count]) if count else []
        for ramp in self.ended:
            _mark_nearby(recent.values, recent.indices, ramp.row, ramp.kind, ramp.centre, self.rules.tolerance)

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
def _record(entry: np.ndarray, truth: np.ndarray) -> None:
    """A new step's `entry[row]`: its channels, with no signal yet and no ramp nearby."""
    for row in range(len(truth)):
        for channel in range(SIGNAL):
            entry[row, channel] = truth[row, channel]
        entry[row, SIGNAL], entry[row, NEAR], entry[row, NEAR + 1] = np.nan, 0.0, 0.0


@kernel
def _mark_nearby(values: np.ndarray, held: np.ndarray, row: int, kind: int, centre: float, tolerance: int) -> None:
    """Marks the steps within the tolerance of a ramp's centre."""
    for index in range(ceil(centre - tolerance), floor(centre + tolerance) + 1):
        slot = slot_of(held, index)
        if slot < len(held):
            values[slot, row, NEAR + kind] = 1.0


@kernel
def _read_steps(out: np.ndarray, values: np.ndarray, held: np.ndarray, last: int, channels: np.ndarray) -> None:
    """`out[row, step]`: each row's own channel up to the step `last`, from a `Recent`'s values and indices."""
    for step in range(out.shape[1]):
        slot = slot_of(held, last + 1 - out.shape[1] + step)
        for row, channel in enumerate(channels):
            out[row, step] = values[slot, row, channel]


@kernel
def _read_window(
    out: np.ndarray, values: np.ndarray, held: np.ndarray, last: int, channels: np.ndarray, level: np.ndarray
) -> None:
    """Like `_read_steps`, with `level[row, channel]` in the holes."""
    _read_steps(out, values, held, last, channels)
    for row, channel in enumerate(channels):
        for step in range(out.shape[1]):
            out[row, step] = level[row, channel] if np.isnan(out[row, step]) else out[row, step]


@kernel
def _read_before(out: np.ndarray, values: np.ndarray, held: np.ndarray, index: int, leads: np.ndarray) -> None:
    """`out[lead, row, channel]`: the channels at the step `index − lead`."""
    for i, lead in enumerate(leads):
        slot = slot_of(held, index - lead)
        for row in range(out.shape[1]):
            for channel in range(SIGNAL):
                out[i, row, channel] = values[slot, row, channel]
