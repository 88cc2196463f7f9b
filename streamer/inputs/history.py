"""What happened at recent steps: the outcomes that the learners train on, and the ramps among them."""

from math import ceil, floor

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.ramps.signal import Ramp, RampRules, follow_runs, fresh_runs
from streamer.state.pending import Recent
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
        self._blank = np.tile([np.nan] * 5 + [0.0, 0.0], (rows, 1))
        self._rows = np.arange(rows)
        self._span = np.arange(1 - 2 * rules.window, 1)

    @staticmethod
    def settling_time(layout: Layout) -> int:
        """Steps after a forecast by which the outcomes at all its leads, ramps included, are known."""
        rules = RampRules(layout)
        return layout.horizon + 2 * rules.window + rules.tolerance

    def update(self, index: int, truth: np.ndarray, channels: np.ndarray) -> None:
        self._blank[:, :SIGNAL] = truth
        self.recent.put(index, self._blank)
        centre, windows = index - self.rules.window, self._latest(index, channels, 2 * self.rules.window)
        signals, self.ended = follow_runs(self.runs, windows, self.rules.thresholds[channels], centre)
        if self.recent.holds(centre):
            self.recent.values[centre % self.recent.length, :, SIGNAL] = signals
        for ramp in self.ended:
            for near in range(ceil(ramp.centre - self.rules.tolerance), floor(ramp.centre + self.rules.tolerance) + 1):
                if self.recent.holds(near):
                    self.recent.values[near % self.recent.length, ramp.row, NEAR + ramp.kind] = 1

    def last_window(self, index: int, channels: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each row's ramp channel over the last window, [row, step], with the present level in its holes."""
        window = self._latest(index, channels, self.rules.window)
        return np.where(np.isnan(window), level[self._rows, channels, None], window)

    def _latest(self, index: int, channels: np.ndarray, steps: int) -> np.ndarray:
        values = np.empty((len(channels), steps))
        _read_steps(values, self.recent.values, self.recent.slots(index + self._span[-steps:]), channels)
        return values


@kernel
def _read_steps(out: np.ndarray, values: np.ndarray, slots: np.ndarray, channels: np.ndarray) -> None:
    for row in range(len(channels)):
        for i in range(len(slots)):
            out[row, i] = values[slots[i], row, channels[row]]
