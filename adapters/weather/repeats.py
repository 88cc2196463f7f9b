"""Open-Meteo's metadata can announce runs for a day or more while its values stand still, at all points or at some."""

from typing import NamedTuple

import numpy as np

from adapters.weather.client import ModelRun, Point

# Two real runs never agree on so many values, to the last decimal.
FEWEST_COMPARED = 6


class PointSeries(NamedTuple):
    times: np.ndarray
    values: np.ndarray


class Repeats:
    """What one source last gave for one group."""

    def __init__(self) -> None:
        self._last: dict[Point, tuple[int, PointSeries]] = {}
        """The start of the run that first had the values, and the values."""
        self.stuck: dict[Point, int] = {}
        """The points at which the newest run only repeated an older one, with the start of that."""

    def note(self, run: ModelRun, point: Point, series: PointSeries) -> None:
        start, before = self._last.get(point, (run.start, series))
        if start < run.start and _same(before, series, run.start):
            self.stuck[point] = start
        else:
            self.stuck.pop(point, None)
        self._last[point] = self.stuck.get(point, run.start), series


def _same(one: PointSeries, other: PointSeries, after: int) -> bool:
    """A reply's hours up to its run's start are those of older runs, so they agree anyway."""
    times, own, theirs = np.intersect1d(one.times, other.times, return_indices=True)
    equal = (one.values[own] == other.values[theirs])[times > after]
    return len(equal) >= FEWEST_COMPARED and bool(equal.all())
