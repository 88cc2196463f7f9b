"""Temperatures that come by themselves. They make no step, and serve the steps of the next hour that have none."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from streamer.reading import TEMPERATURE
from streamer.records import Refusal
from streamer.times import HOUR, format_time, step_of


class LoneTemperatures:
    def __init__(self, step: int) -> None:
        self.step, self.lasts = step, max(HOUR, step)
        self._steps: defaultdict[int, dict[tuple[int, int], float]] = defaultdict(dict)

    def __iter__(self) -> Iterator[tuple[int, int, float]]:
        """Each as its site's row, its stamp and its value."""
        return ((*key, value) for time in sorted(self._steps) for key, value in sorted(self._steps[time].items()))

    def add(self, row: int, stamp: int, value: float, closed: int | None) -> Refusal | None:
        time = step_of(stamp, self.step)
        if closed is not None and time <= closed - self.lasts:
            return Refusal("late", f"The temperature of {format_time(stamp)} is too old for any open step.")
        if self._steps[time].setdefault((row, stamp), value) != value:
            return Refusal("conflict", f"Another temperature for {format_time(stamp)} arrived first, and it stands.")
        return None

    def fill(self, time: int, readings: np.ndarray) -> None:
        """Give each site that lacks one the mean of its latest step up to `time`."""
        if not self._steps:
            return
        temperatures = readings[:, TEMPERATURE]
        self.forget(time - self.step)
        for step in sorted((step for step in self._steps if step <= time), reverse=True):
            keys, values = zip(*sorted(self._steps[step].items()), strict=True)
            rows = [row for row, _ in keys]
            sums, counts = (np.bincount(rows, weights, len(temperatures)) for weights in (values, None))
            lacking = np.isnan(temperatures) & (counts > 0)
            temperatures[lacking] = sums[lacking] / counts[lacking]

    def forget(self, closed: int) -> None:
        for step in list(self._steps):
            if step <= closed - self.lasts:
                del self._steps[step]
