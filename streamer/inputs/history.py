"""What happened at recent steps: the outcomes that the learners train on, and the ramps among them."""

from math import ceil, floor

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.ramps.signal import LEAST_COVERED, Ramp, RampRules
from streamer.state.pending import NEVER, Recent
from streamer.state.stateful import Stateful

# After the four channels: the ramp signal in thresholds, and whether an up or a down ramp was centred nearby.
SIGNAL, NEAR = 4, 5
# Learners collect their matured cases this many steps at a time.
BATCH_STEPS = 16
SIDE, FIRST, LAST, PEAK = range(4)


class History(Stateful):
    """The signal at a step is known one window later, and a ramp's centre only once its run has ended."""

    stored = {"recent": "", "runs": "row"}

    def __init__(self, layout: Layout) -> None:
        self.rules = rules = RampRules(layout)
        rows = len(layout.sites) + 1
        self.recent = Recent(self.settling_time(layout) + rules.window + BATCH_STEPS + 2, (rows, 7), "row", np.float64)
        self.runs = np.tile([0.0, NEVER, NEVER, 0.0], (rows, 1))
        self.ended: list[Ramp] = []
        """The ramps that ended at this step."""
        self._blank = np.tile([np.nan] * 5 + [0.0, 0.0], (rows, 1))
        self._span = np.arange(1 - 2 * rules.window, 1)

    @staticmethod
    def settling_time(layout: Layout) -> int:
        """Steps after a forecast by which the outcomes at all its leads, ramps included, are known."""
        rules = RampRules(layout)
        return layout.horizon + 2 * rules.window + rules.tolerance

    def update(self, index: int, truth: np.ndarray, channels: np.ndarray) -> None:
        self._blank[:, :SIGNAL] = truth
        self.recent.put(index, self._blank)
        ended = np.zeros(self.runs.shape)
        slots = self.recent.slots(index + self._span)
        _follow_runs(self.runs, ended, self.recent.values, slots, channels, self.rules.thresholds, index)
        self.ended = []
        for row in ended[:, SIDE].nonzero()[0].tolist():
            side, first, last, peak = ended[row].tolist()
            ramp = Ramp(row, int(side < 0), (first + last) / 2, peak)
            self.ended.append(ramp)
            for near in range(ceil(ramp.centre - self.rules.tolerance), floor(ramp.centre + self.rules.tolerance) + 1):
                if self.recent.indices[near % self.recent.length] == near:
                    self.recent.values[near % self.recent.length, row, NEAR + ramp.kind] = 1

    def last_window(self, index: int, channels: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Each row's ramp channel over the last window, [row, step], with the present level in its holes."""
        window = np.empty((len(channels), self.rules.window))
        _read_window(
            window, self.recent.values, self.recent.slots(index + self._span[self.rules.window :]), channels, level
        )
        return window


@kernel
def _read_window(
    out: np.ndarray, values: np.ndarray, slots: np.ndarray, channels: np.ndarray, level: np.ndarray
) -> None:
    for row in range(len(channels)):
        for i in range(len(slots)):
            value = values[slots[i], row, channels[row]]
            out[row, i] = level[row, channels[row]] if np.isnan(value) else value


@kernel
def _follow_runs(
    runs: np.ndarray,
    ended: np.ndarray,
    values: np.ndarray,
    slots: np.ndarray,
    channels: np.ndarray,
    thresholds: np.ndarray,
    index: int,
) -> None:
    window = len(slots) // 2
    centre = index - window
    for row in range(len(channels)):
        signal = 0.0
        for half in range(2):
            total, count = 0.0, 0
            for i in range(half * window, (half + 1) * window):
                value = values[slots[i], row, channels[row]]
                if not np.isnan(value):
                    total, count = total + value, count + 1
            signal += (2 * half - 1) * total / count if count >= LEAST_COVERED * window else np.nan
        signal /= thresholds[channels[row]]
        if slots[window - 1] < len(values) - 1:
            values[slots[window - 1], row, SIGNAL] = signal
        side = 1.0 if signal > 1 else -1.0 if signal < -1 else 0.0
        if side != runs[row, SIDE] or centre - runs[row, LAST] > 1 + (1 - LEAST_COVERED) * window:
            for i in range(4):
                ended[row, i] = runs[row, i]
            runs[row, SIDE], runs[row, FIRST], runs[row, PEAK] = side, centre, 0.0
        runs[row, LAST] = centre
        if side != 0:
            runs[row, PEAK] = max(runs[row, PEAK], abs(signal))
