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
_LAGS, _AVERAGES, _GUSTINESSES = 3, 5, 2
# So many of the quickest averages start afresh after a jump.
_QUICK_AVERAGES = 2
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
        _update(self.memory, self.seen, values, estimated, jumped, self.keep, float(elapsed))
        out = np.empty(self.memory.shape)
        _read(out, self.memory, values)
        return out


@kernel
def _update(
    memory: np.ndarray,
    seen: np.ndarray,
    values: np.ndarray,
    estimated: np.ndarray,
    jumped: np.ndarray,
    keep: np.ndarray,
    elapsed: float,
) -> None:
    """Takes `values[row, series]` into the level, the changes, and the running means: mean = x + keep · (mean − x)."""
    for row in range(values.shape[0]):
        for series in range(values.shape[1]):
            value, past = values[row, series] * _UNITS[series], memory[row, series]
            if np.isnan(value):
                continue
            seen[row, series] += 1
            young = 1 - 1 / seen[row, series]  # makes a young average a plain mean
            broken = jumped[row, series] or young == 0
            change = 0.0 if broken else (value - past[LEVEL]) / np.sqrt(elapsed)
            for lag in range(_LAGS - 1, 0, -1):
                past[CHANGE + lag] = 0.0 if broken else past[CHANGE + lag - 1]
            past[LEVEL], past[CHANGE] = value, change
            for span in range(_AVERAGES):
                kept = keep[span] if elapsed == 1 else keep[span] ** elapsed
                kept = 0.0 if broken and span < _QUICK_AVERAGES else min(kept, young)
                past[PAST + span] = value + kept * (past[PAST + span] - value)
            for span in range(_GUSTINESSES):
                if young == 0:
                    past[GUSTY + span] = _FIRST_GUSTINESS
                if not (broken or estimated[row, series]):  # estimates are smoother than the wind
                    kept = min(keep[_AVERAGES + span], young)
                    past[GUSTY + span] = abs(change) + kept * (past[GUSTY + span] - abs(change))


@kernel
def _read(out: np.ndarray, memory: np.ndarray, values: np.ndarray) -> None:
    """The `TRENDS` of each row and series, with gustiness as a logarithm. NaN where there is no value."""
    for row in range(values.shape[0]):
        for series in range(values.shape[1]):
            past, trends = memory[row, series], out[row, series]
            if np.isnan(values[row, series]):
                for trend in range(len(TRENDS)):
                    trends[trend] = np.nan
                continue
            for trend in range(PAST):
                trends[trend] = past[trend]
            for trend in range(PAST, GUSTY):
                trends[trend] = past[LEVEL] - past[trend]
            for trend in range(GUSTY, len(TRENDS)):
                trends[trend] = np.log(past[trend] + _LEAST_GUSTINESS)
