"""Each series' recent past in a few numbers, for the learners."""

import numpy as np

from streamer.channels import LEARNING_UNITS, SERIES
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY, WEEK

# The level; the last three changes; the level less five ever slower averages; the mean size of recent changes.
TRENDS = ("level", "change1", "change2", "change3", "past1", "past2", "past3", "past4", "past5", "gusty1", "gusty2")
LEVEL, CHANGE, PAST, GUSTY = 0, 1, 4, 9
_LAGS, _AVERAGES = 3, 5
# The mean size of changes, in learning units: before any is seen, and what keeps its logarithm finite in a calm.
_FIRST_GUSTINESS, _LEAST_GUSTINESS = 0.5, 0.03
_UNITS = np.append(LEARNING_UNITS, 1.0)


class Trends(Stateful):
    stored = {"memory": "row", "seen": "row"}

    def __init__(self, layout: Layout) -> None:
        rows = len(layout.sites) + 1
        self.memory = np.zeros((rows, len(SERIES), len(TRENDS)))
        self.seen = np.zeros((rows, len(SERIES)))
        # Half-lives in steps: evenly spaced in ratio from two steps to a day, then a week.
        day = max(layout.steps(DAY), 4)
        averages = [*np.geomspace(2, day, _AVERAGES - 1), max(layout.steps(WEEK), 8)]
        self.keep = 0.5 ** (1 / np.array([*averages, 3, np.sqrt(12 * day)]))

    def update(self, values: np.ndarray, elapsed: int, estimated: np.ndarray, jumped: np.ndarray) -> np.ndarray:
        """[row, series, trend], in learning units. Where `jumped`, the change since the last step is not weather."""
        out = np.empty(self.memory.shape)
        _update(out, self.memory, self.seen, values, estimated, jumped, self.keep, float(elapsed))
        return out


@kernel
def _update(
    out: np.ndarray,
    memory: np.ndarray,
    seen: np.ndarray,
    values: np.ndarray,
    estimated: np.ndarray,
    jumped: np.ndarray,
    keep: np.ndarray,
    elapsed: float,
) -> None:
    for row in range(values.shape[0]):
        for series in range(values.shape[1]):
            value, past, trends = values[row, series] * _UNITS[series], memory[row, series], out[row, series]
            if np.isnan(value):
                for i in range(len(trends)):
                    trends[i] = np.nan
                continue
            seen[row, series] += 1
            young = 1 - 1 / seen[row, series]  # makes a young average a plain mean
            broken = jumped[row, series] or young == 0
            change = 0.0 if broken else (value - past[LEVEL]) / np.sqrt(elapsed)
            for lag in range(_LAGS - 1, 0, -1):
                past[CHANGE + lag] = 0.0 if broken else past[CHANGE + lag - 1]
            past[LEVEL], past[CHANGE] = value, change
            for i in range(PAST):
                trends[i] = past[i]
            for i in range(_AVERAGES):
                kept = keep[i] if elapsed == 1 else keep[i] ** elapsed
                kept = 0.0 if broken and i < 2 else min(kept, young)
                past[PAST + i] = value + kept * (past[PAST + i] - value)
                trends[PAST + i] = value - past[PAST + i]
            for i in range(2):
                if young == 0:
                    past[GUSTY + i] = _FIRST_GUSTINESS
                if not (broken or estimated[row, series]):  # estimates are smoother than the wind
                    past[GUSTY + i] = abs(change) + min(keep[_AVERAGES + i], young) * (past[GUSTY + i] - abs(change))
                trends[GUSTY + i] = np.log(past[GUSTY + i] + _LEAST_GUSTINESS)
