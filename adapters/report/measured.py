"""A group's measurements in bounded memory: the whole period coarsely, and its end step by step."""

from collections import deque

import numpy as np

from streamer.config import GroupConfig, seconds
from streamer.records import Sample
from streamer.times import stamp_tolerance

BATCH = 2048
BINS = 512


class Measured:
    """Samples come in time order. They wait in `pending` and are folded in by the batch, which keeps each cheap."""

    def __init__(self, config: GroupConfig, recent_steps: int) -> None:
        self.step, self.recent_steps = seconds(config.step), recent_steps
        self.row_of = {site.site: row for row, site in enumerate(config.sites)}
        self.pending: list[Sample] = []
        self.first: int | None = None
        self.last = 0
        self.bin_steps = 1
        self.highest_power = np.full(len(config.sites), np.nan)
        self._steps_heard = np.zeros(len(config.sites))
        self._last_heard = np.full(len(config.sites), np.iinfo(np.int64).min)
        # [speed or power, sum or count, site, bin]
        self._bins = np.zeros((2, 2, len(config.sites), BINS))
        self._batches: deque[tuple[np.ndarray, np.ndarray, np.ndarray]] = deque()

    def fold(self) -> None:
        if not self.pending:
            return
        times, sites, speed, _, _, power, _, curtailed, available, _ = zip(*self.pending, strict=True)
        self.pending.clear()
        indices = -((stamp_tolerance(self.step) - np.fromiter(times, np.int64)) // self.step)
        rows = np.fromiter(map(self.row_of.__getitem__, sites), np.int64)
        held_back = np.fromiter(curtailed, bool) | ~np.fromiter(available, bool)
        values = np.array([np.fromiter(speed, float), np.fromiter(power, float), held_back])
        if self.first is None:
            self.first = self.last = int(indices.min())
        self.last = max(self.last, int(indices.max()))
        np.fmax.at(self.highest_power, rows, values[1])
        heard_at, heard = np.divmod(np.unique(indices * len(self.row_of) + rows), len(self.row_of))
        np.add.at(self._steps_heard, heard, heard_at > self._last_heard[heard])
        np.maximum.at(self._last_heard, heard, heard_at)

        while (self.last - self.first) // self.bin_steps >= BINS:
            halved = self._bins[..., 0::2] + self._bins[..., 1::2]
            self._bins, self.bin_steps = np.concatenate([halved, np.zeros_like(halved)], axis=-1), 2 * self.bin_steps
        self._bins += self._sums(rows, np.maximum(indices - self.first, 0) // self.bin_steps, values[:2], BINS)

        self._batches.append((indices, rows, values))
        while self._batches[0][0].max() <= self.last - self.recent_steps:
            self._batches.popleft()

    def completeness(self) -> np.ndarray:
        """Per site, the share of the period's steps that have a sample."""
        return self._steps_heard / (1 if self.first is None else self.last - self.first + 1)

    def overview(self) -> np.ndarray:
        """Means over `bin_steps` steps from step `first` on, as [speed or power, site, bin]."""
        used = 0 if self.first is None else (self.last - self.first) // self.bin_steps + 1
        return _means(self._bins[..., :used])

    def recent(self) -> tuple[int, np.ndarray]:
        """The index of the first recent step, and [speed or power or held back, site, step] from there on."""
        if self.first is None:
            return 0, np.empty((3, len(self.row_of), 0))
        start = max(self.first, self.last - self.recent_steps + 1)
        indices, rows, values = (np.concatenate(parts, axis=-1) for parts in zip(*self._batches, strict=True))
        kept = indices >= start
        return start, _means(self._sums(rows[kept], indices[kept] - start, values[:, kept], self.last - start + 1))

    def _sums(self, rows: np.ndarray, columns: np.ndarray, values: np.ndarray, width: int) -> np.ndarray:
        cells, size = rows * width + columns, len(self.row_of) * width
        known = np.isfinite(values)
        weights = np.stack([np.where(known, values, 0), known], axis=1).reshape(2 * len(values), -1)
        return np.array([np.bincount(cells, weight, size) for weight in weights]).reshape(len(values), 2, -1, width)


def _means(sums: np.ndarray) -> np.ndarray:
    return sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.nan)
