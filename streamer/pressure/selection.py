"""Chooses features by their Spearman correlation with a target (Li et al. 2017, section 4.3), as data comes in."""

import numpy as np

from streamer.state.stateful import Stateful

MIN_ROWS = 30


class SpearmanRanking(Stateful):
    """Ranks columns on a bounded, evenly thinned sample of the rows so far.

    When the sample is full, every other row is dropped and rows are taken half as often. Once one row in `max_stride`
    is taken, the newest replaces the oldest, so the ranking follows a site that changes.
    """

    stored = {"sample": "", "size": "", "stride": "", "wait": "", "oldest": ""}

    def __init__(self, columns: int, capacity: int = 1024, max_stride: int = 16) -> None:
        self.max_stride = max_stride
        self.sample = np.zeros((capacity + capacity % 2, columns + 1), dtype=np.float32)
        """The target is the last column."""
        self.size, self.stride, self.wait, self.oldest = 0, 1, 0, 0

    def add(self, features: np.ndarray, target: np.ndarray) -> None:
        """Take `features[row, column]` with `target[row]`. Rows without a target or any feature are passed over."""
        for row in (np.isfinite(target) & np.isfinite(features).any(axis=1)).nonzero()[0].tolist():
            if self.wait:
                self.wait -= 1
                continue
            if self.size == len(self.sample) and self.stride < self.max_stride:
                self.size //= 2
                self.sample[: self.size] = self.sample[::2]
                self.stride *= 2
            if self.size < len(self.sample):
                slot = self.size
                self.size += 1
            else:
                slot = self.oldest
                self.oldest = (slot + 1) % self.size
            self.sample[slot, :-1], self.sample[slot, -1] = features[row], target[row]
            # An odd stride visits every site and hour in turn, where an even one would keep meeting the same few.
            self.wait = self.stride if self.stride > 1 else 0

    def correlations(self) -> np.ndarray:
        """Spearman's ρ per column, over the rows where it is known; 0 if it is constant or has too few."""
        features, target = self.sample[: self.size, :-1], self.sample[: self.size, -1]
        result = np.zeros(features.shape[1])
        target_ranks: dict[bytes, np.ndarray] = {}
        for column, values in enumerate(features.T):
            known = np.isfinite(values)
            if known.sum() < MIN_ROWS:
                continue
            if (rows := known.tobytes()) not in target_ranks:
                target_ranks[rows] = _centred_ranks(target[known])
            x, y = _centred_ranks(values[known]), target_ranks[rows]
            if spread := float((x * x).sum() * (y * y).sum()):
                result[column] = (x * y).sum() / np.sqrt(spread)
        return result

    def best(self, count: int) -> np.ndarray:
        """The columns with the largest |ρ|, strongest first. This sorts the sample: call it daily, not every step."""
        return np.argsort(-np.abs(self.correlations()), kind="stable")[:count]


def _centred_ranks(values: np.ndarray) -> np.ndarray:
    """Ranks less their mean. Equal values share the mean of their ranks."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts + len(values)) / 2)[group]
