"""What happened at recent steps: the outcomes that the learners train on, and the ramps among them."""

from math import ceil, floor

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.ramps.signal import Ramp, RampRules, follow_runs, fresh_runs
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
        self._no_level = np.full((rows, SIGNAL), np.nan)

    @staticmethod
    def settling_time(layout: Layout) -> int:
        """Steps after a forecast by which the outcomes at all its leads, ramps included, are known."""
        rules = RampRules(layout)
        return layout.horizon + 2 * rules.window + rules.tolerance

    def update(self, index: int, truth: np.ndarray, channels: np.ndarray) -> None:
        recent, rules, centre = self.recent, self.rules, index - self.rules.window
        _begin(recent.claim(index), truth)
        windows = self._latest(index, channels, 2 * rules.window, self._no_level)
        signals, self.ended = follow_runs(self.runs, windows, rules.thresholds.take(channels), centre)
        if recent.holds(centre):
            recent.at(centre)[:, SIGNAL] = signals
        for row, kind, middle, _ in self.ended:
            first, last = ceil(middle - rules.tolerance), floor(middle + rules.tolerance)
            _mark(recent.values, recent.indices, first, last, row, NEAR + kind)

    def last_window(self, index: int, channels: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each row's ramp channel over the last window, [row, step], with the present level in its holes."""
        return self._latest(index, channels, self.rules.window, level)

    def before(self, index: int, leads: np.ndarray) -> np.ndarray:
        """[lead, row, channel]: what was measured so many steps ago."""
        values = np.empty((len(leads), *self._no_level.shape))
        _read_before(values, self.recent.values, self.recent.indices, index, leads)
        return values

    def _latest(self, index: int, channels: np.ndarray, steps: int, level: np.ndarray) -> np.ndarray:
        values = np.empty((len(channels), steps))
        _read_steps(values, self.recent.values, self.recent.indices, index + 1 - steps, channels, level)
        return values


@kernel
def _begin(outcomes: np.ndarray, truth: np.ndarray) -> None:
    for row in range(len(truth)):
        for channel in range(SIGNAL):
            outcomes[row, channel] = truth[row, channel]
        outcomes[row, SIGNAL], outcomes[row, NEAR], outcomes[row, NEAR + 1] = np.nan, 0.0, 0.0


@kernel
def _mark(values: np.ndarray, held: np.ndarray, first: int, last: int, row: int, column: int) -> None:
    for index in range(first, last + 1):
        slot = slot_of(held, index)
        if slot < len(held):
            values[slot, row, column] = 1.0


@kernel
def _read_steps(
    out: np.ndarray, values: np.ndarray, held: np.ndarray, first: int, channels: np.ndarray, level: np.ndarray
) -> None:
    for i in range(out.shape[1]):
        slot = slot_of(held, first + i)
        for row, channel in enumerate(channels):
            out[row, i] = level[row, channel] if np.isnan(values[slot, row, channel]) else values[slot, row, channel]


@kernel
def _read_before(out: np.ndarray, values: np.ndarray, held: np.ndarray, index: int, leads: np.ndarray) -> None:
    for i, lead in enumerate(leads):
        slot = slot_of(held, index - lead)
        for row in range(out.shape[1]):
            for channel in range(SIGNAL):
                out[i, row, channel] = values[slot, row, channel]
