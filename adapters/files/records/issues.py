"""When the groups with a clock issue their forecasts in a replay. This follows the daemon."""

import heapq
from collections.abc import Iterator, Mapping
from itertools import repeat

import numpy as np

from adapters.files.values.reading import RowsRead
from adapters.intake.steps.closing import NEVER
from streamer.config import GroupConfig, seconds
from streamer.records import Close, PressureField, Record, Restriction, Sample, WeatherWind
from streamer.times import DAY

LONGEST_SILENCE = 100 * DAY
"""Issues pause this long after the last input, so that a gap of decades costs no more than one of months."""


class IssueClocks:
    """Follows the records as they become known, and gives each issue as its time and its group."""

    def __init__(
        self, groups: Mapping[str, GroupConfig], until: int | None = None, states: Mapping[str, list[int]] | None = None
    ) -> None:
        """For a part of a history: the issues end at `until`, and go on from the `states` after the part before."""
        self._until = until
        self.clocks = {
            name: IssueTimes(config, *(states or {}).get(name, ()))
            for name, config in groups.items()
            if config.issue_every
        }
        self._last: tuple[int, type] | None = None

    def before(self, record: Record, now: int) -> Iterator[tuple[int, str]] | None:
        """Take note of a record that becomes known `now`, and give the issues that come before it, if any can."""
        if (now, type(record)) == self._last or not _keeps_clocks_going(record):
            return None
        self._last = now, type(record)
        end = now if self._until is None else min(now, self._until + 1)
        due = _merged({name: clock.before(end) for name, clock in self.clocks.items()})
        for clock in self.clocks.values():
            clock.saw(_usable_from(record, now, clock.config))
        return due

    def remaining(self) -> Iterator[tuple[int, str]]:
        return _merged({name: clock.remaining(self._until) for name, clock in self.clocks.items()})

    def states(self) -> dict[str, list[int]]:
        return {name: clock.state() for name, clock in self.clocks.items()}


class IssueTimes:
    """A group's issue times, from the first input to the last."""

    def __init__(self, config: GroupConfig, first: int = -NEVER, latest: int = NEVER, given: int = NEVER) -> None:
        self.config = config
        self._first, self._latest, self._given = first, latest, given

    def state(self) -> list[int]:
        return [self._first, self._latest, self._given]

    def saw(self, known: int) -> None:
        """Take note of an input that the group may use from this time on."""
        self._first, self._latest = min(self._first, known), max(self._latest, known)

    def before(self, now: int) -> Iterator[int]:
        """Those that were not given yet."""
        after, self._given = max(self._given, self._first - 1), max(self._given, now - 1)
        return iter(self.config.issue_times(after, min(now - 1, self._latest + LONGEST_SILENCE)))

    def remaining(self, until: int | None) -> Iterator[int]:
        return self.before((self._latest if until is None else until) + 1)


def check_silence(measurements: RowsRead, nwp: RowsRead | None, groups: Mapping[str, GroupConfig]) -> list[str]:
    known = [measurements.rows["known"], *([nwp.rows["issued"]] if nwp else [])]
    clocked = any(config.issue_every for config in groups.values())
    if not clocked or np.diff(np.unique(np.concatenate(known))).max(initial=0) <= LONGEST_SILENCE:
        return []
    return [f"The input has a gap of over {LONGEST_SILENCE // DAY} days; issues pause from then until it ends."]


def _keeps_clocks_going(record: Record) -> bool:
    return not (isinstance(record, Restriction) or (isinstance(record, Sample) and record.is_only_temperature))


def _usable_from(record: Record, now: int, config: GroupConfig) -> int:
    if isinstance(record, WeatherWind | PressureField):
        return now + seconds(config.nwp_delay if isinstance(record, WeatherWind) else config.pressure_delay)
    return record.time if isinstance(record, Close) else now


def _merged(times: Mapping[str, Iterator[int]]) -> Iterator[tuple[int, str]]:
    return heapq.merge(*(zip(own, repeat(name), strict=False) for name, own in times.items()))
