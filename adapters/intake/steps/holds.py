"""Feeds that report only changes. A value holds until the next, for a bounded time, and a step is its mean over time.

The step at T covers the time from T − step up to T, so it holds nothing from its own future.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Collection, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from adapters.intake.values.rules import FLAGS
from streamer.inputs.grid import CORRECTING
from streamer.records import Refusal, Sample
from streamer.times import format_time

LEAST_COVER = 0.5
"""The share of a step for which a field must be known."""


class Change(NamedTuple):
    """One field's new value, good for at most `hold` seconds. NaN ends the last one, as bad quality does."""

    time: int
    site: str
    field: str
    value: float
    hold: int

    def steps(self, step: int) -> range:
        """The steps that it may count for."""
        reach = self.time + (1 if math.isnan(self.value) else self.hold)
        return range(self.time // step * step + step, reach + step, step)

    def as_sample(self) -> Sample:
        value: Any = self.value == 1 if self.field in FLAGS and not math.isnan(self.value) else self.value
        return Sample(self.time, self.site, **{self.field: value})


class Holds:
    """One group's changes that still count. The samples depend on the changes alone, and not on their order."""

    def __init__(self, step: int, closed: int | None = None) -> None:
        self.step, self.closed = step, closed
        self._series: dict[tuple[str, str], list[Change]] = {}

    def __bool__(self) -> bool:
        return bool(self._series)

    def add(self, change: Change) -> Refusal | None:
        """A late change is refused for the steps that have closed, but holds from then on."""
        series = self._series.setdefault((change.site, change.field), [])
        at = bisect_left(series, change.time, key=itemgetter(0))
        if at < len(series) and series[at].time == change.time:
            if repr(series[at].value) == repr(change.value):
                return None
            return Refusal("conflict", f"Another value for {format_time(change.time)} arrived first, and it stands.")
        series.insert(at, change)
        if self.closed is not None and change.time < self.closed:
            detail = f"The step at {format_time(self.closed)} had closed before this change arrived. {CORRECTING}"
            return Refusal("late", detail)
        return None

    def open_steps(self) -> list[int]:
        making = (series for (_, field), series in self._series.items() if field != "temperature")
        spans = {change.steps(self.step) for series in making for change in series}
        return sorted({time for span in spans for time in span if self.closed is None or time > self.closed})

    def close(self, until: int) -> Iterator[Sample]:
        """The samples of the steps up to `until`."""
        until -= until % self.step
        found: dict[tuple[int, str], dict[str, Any]] = {}
        for (site, field), series in sorted(self._series.items()):
            count = bisect_right(series, until, key=itemgetter(0))
            for time, spells in self._spells(series[:count], until).items():
                if (mean := _mean(field, spells, self.step)) is not None:
                    found.setdefault((time, site), {})[field] = mean
            standing = count > 0 and series[count - 1].time + series[count - 1].hold > until
            del series[: count - standing]
            if not series:
                del self._series[site, field]
        self.closed = until if self.closed is None else max(self.closed, until)
        for (time, site), values in sorted(found.items()):
            if not values.keys() <= set(FLAGS) or values.get("curtailed") or values.get("available") is False:
                yield Sample(time, site, **values)

    def export_state(self) -> list[list[Any]]:
        changes = (change for _, series in sorted(self._series.items()) for change in series)
        return [[*change[:3], None if math.isnan(change.value) else change.value, change.hold] for change in changes]

    def load_state(self, state: list[list[Any]], sites: Collection[str]) -> None:
        for time, site, field, value, hold in state:
            if site in sites:
                self.add(Change(time, site, field, math.nan if value is None else value, hold))

    def _spells(self, series: list[Change], until: int) -> dict[int, list[tuple[float, int]]]:
        """Per step, each value that held in it, and for how many seconds."""
        spells: dict[int, list[tuple[float, int]]] = {}
        for change, following in zip(series, [*(later.time for later in series[1:]), until], strict=False):
            start = change.time if self.closed is None else max(change.time, self.closed)
            end = min(following, change.time + change.hold)
            while start < end and not math.isnan(change.value):
                time = start // self.step * self.step + self.step
                spells.setdefault(time, []).append((change.value, min(end, time) - start))
                start = time
        return spells


def _mean(field: str, spells: list[tuple[float, int]], step: int) -> float | bool | None:
    values = [value for value, _ in spells]
    if field in FLAGS:
        return any(values) if field == "curtailed" else all(values)
    covered = sum(seconds for _, seconds in spells)
    if covered < LEAST_COVER * step:
        return None
    if len(set(values)) == 1:
        return values[0]
    if field == "direction":
        east, north = (sum(part(math.radians(v)) * seconds for v, seconds in spells) for part in (math.sin, math.cos))
        return round(math.degrees(math.atan2(east, north)) % 360, 9) % 360
    if field == "speed_std":
        return math.sqrt(sum(value**2 * seconds for value, seconds in spells) / covered)
    return sum(value * seconds for value, seconds in spells) / covered
