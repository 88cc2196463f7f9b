"""Running mean and spread per column, to bring a learner's inputs or targets to one scale."""

import numpy as np

from streamer.compiled import kernel
from streamer.state.stateful import Stateful

# Columns are in units where 1 is a modest change (1 m/s, a tenth of capacity, 1 hPa). The floor keeps a column that
# has hardly varied from being blown up, and the limit keeps a wild value from throwing a learner.
_SPREAD_FLOOR = 0.1
_LIMIT = 8.0


class Scaler(Stateful):
    def __init__(self, columns: int, axis: str = "input") -> None:
        self.stored = dict.fromkeys(("moments", "mean", "spread"), axis)
        self.moments = np.zeros((columns, 3))
        self.mean = np.zeros(columns, dtype=np.float32)
        self.spread = np.ones(columns, dtype=np.float32)

    def update(self, rows: np.ndarray) -> None:
        _update(self.moments, self.mean, self.spread, rows)

    def standardise(self, rows: np.ndarray) -> np.ndarray:
        """Distance from the mean in spreads; an unknown value counts as the mean."""
        out = np.empty(rows.shape, rows.dtype)
        _standardise(out, rows, self.mean, self.spread)
        return out


@kernel
def _update(moments: np.ndarray, mean: np.ndarray, spread: np.ndarray, rows: np.ndarray) -> None:
    """Adds `rows[case, column]` to each column's count, sum and sum of squares, and renews its mean and spread."""
    for column in range(rows.shape[1]):
        count, total, squares = moments[column, 0], moments[column, 1], moments[column, 2]
        for case in range(rows.shape[0]):
            value = np.float64(rows[case, column])
            if not np.isnan(value):
                count, total, squares = count + 1, total + value, squares + value * value
        moments[column, 0], moments[column, 1], moments[column, 2] = count, total, squares
        if count > 0:
            mean[column] = total / count
            # One imagined sample of unit variance steadies the first few.
            spread[column] = np.sqrt(max(squares - total * total / count + 1, 0.0) / count + _SPREAD_FLOOR**2)


@kernel
def standard_score(value: np.float32, mean: np.float32, spread: np.float32) -> np.float32:
    """(value − mean) / spread, within ±`_LIMIT`; zero for an unknown value."""
    limit, score = np.float32(_LIMIT), (value - mean) / spread
    score = np.float32(0) if np.isnan(score) else score
    score = limit if score > limit else score
    return -limit if score < -limit else score


@kernel
def _standardise(out: np.ndarray, rows: np.ndarray, mean: np.ndarray, spread: np.ndarray) -> None:
    """`standard_score` for each of `rows[case, column]`."""
    for case in range(rows.shape[0]):
        for column in range(rows.shape[1]):
            out[case, column] = standard_score(rows[case, column], mean[column], spread[column])
