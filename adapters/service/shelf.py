"""Input that is far ahead of its group's closes stays in the log, and is read again when its time comes.

The shelf holds three numbers for each such log record. It is part of the group's fold: what goes on it and what comes
off depends on the log alone. Before a tick is applied, all that could bear on it is recalled, in the log's order, so
the engine gives what it would have given with everything in memory.
"""

from array import array
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from adapters.intake.steps.closing import NEVER, StepClock
from adapters.intake.steps.holds import Change
from adapters.service.entries import Entry, Logged, Recall
from streamer.records import Close, Issue, PressureField, Reissue, Sample, WeatherWind
from streamer.times import DAY, step_of

FOREVER = -NEVER
# A window of input is about 0.2 MB per site, and a group holds three at most.
WINDOW_STEPS = 432
LONGEST_WINDOW = 7 * DAY
# No weather model's run reaches further, so an issue that overtakes a backlog has no use for older ones.
RUNS_LAST = 16 * DAY


class Wish(NamedTuple):
    """All input up to one time, and the weather runs from another."""

    until: int
    runs_since: int = FOREVER


class Shelf:
    def __init__(self, clock: StepClock) -> None:
        self._clock = clock
        self.window = min(WINDOW_STEPS * clock.step, LONGEST_WINDOW)
        # Per log record. What still waits in it is all from its earliest time on, except runs after its newest.
        self._offsets, self._earliest, self._newest_runs = array("q"), array("q"), array("q")
        self._repeats: dict[int, list[int]] = {}
        """The positions of a record's entries that were redeliveries."""
        self._span: list[int] = []
        """The first and last time of the input that has gone straight to the engine since the last tick."""
        self.earliest, self._newest_run = FOREVER, NEVER

    def __bool__(self) -> bool:
        return bool(self._offsets)

    @property
    def first_offset(self) -> int | None:
        """The log must be kept from here."""
        return self._offsets[0] if self else None

    def put(self, offset: int, entries: Sequence[Entry], repeats: list[int]) -> tuple[Sequence[Entry], list[Entry]]:
        """Parts a log record's new entries into what is to be applied now and what has been shelved."""
        closed = self._clock.last_closed
        times = [self._time(record) for entry in entries for record in entry.records]
        if not (ahead := [time for time in times if time > closed]):
            if not any(entry.source for entry in entries):
                self._span = []
            return entries, []
        span = [min(ahead + self._span), max(ahead + self._span)]
        # Once anything is shelved, all that follows is, since of two values for one time the first stands.
        if not self and max(span[1] - span[0], len(self._clock.open) * self._clock.step) <= self.window:
            self._span = span
            return entries, []
        goes = iter([time > closed for time in times])
        now, later = _parted(entries, goes)
        earliest, newest_run = min(ahead), _newest_run(later)
        self._offsets.append(offset)
        self._earliest.append(earliest)
        self._newest_runs.append(newest_run)
        self.earliest, self._newest_run = min(self.earliest, earliest), max(self._newest_run, newest_run)
        if repeats:
            self._repeats[offset] = repeats
        return now, later

    def wish(self, entries: Iterable[Entry]) -> Wish | None:
        """What must be recalled before these entries are applied."""
        if not self:
            return None
        ticks = [record for entry in entries if not entry.source for record in entry.records]
        until = max((tick.time for tick in ticks if isinstance(tick, Close | Recall)), default=NEVER)
        since = min((tick.time - RUNS_LAST for tick in ticks if isinstance(tick, Issue | Reissue)), default=FOREVER)
        return Wish(until, since) if self.earliest <= until or self._newest_run >= since else None

    def offsets(self, wish: Wish) -> list[int]:
        wanted = (np.array(self._earliest) <= wish.until) | (np.array(self._newest_runs) >= wish.runs_since)
        return list(map(int, np.array(self._offsets)[wanted]))

    def take(self, offset: int, entries: Sequence[Entry], wish: Wish) -> list[Entry]:
        """What is wished for in a log record that has been read again. Call `tidy` after the last."""
        at, repeats = bisect_left(self._offsets, offset), set(self._repeats.get(offset, ()))
        earliest, newest_run = self._earliest[at], self._newest_runs[at]
        self._earliest[at], self._newest_runs[at] = FOREVER, NEVER
        taken = []
        for position, entry in enumerate(entries):
            records = []
            for record in () if position in repeats else entry.records:
                time, is_run = self._time(record), type(record) is WeatherWind
                if time < earliest or (is_run and time > newest_run):
                    continue
                if time <= wish.until or (is_run and time >= wish.runs_since):
                    records.append(record)
                    continue
                self._earliest[at] = min(self._earliest[at], time)
                if is_run:
                    self._newest_runs[at] = max(self._newest_runs[at], time)
            if records:
                taken.append(entry if len(records) == len(entry.records) else entry._replace(records=records))
        return taken

    def tidy(self) -> None:
        table = self._table()
        self._fill(table[:, table[1] != FOREVER])
        if self._repeats:
            self._repeats = {offset: self._repeats[offset] for offset in self._offsets if offset in self._repeats}

    def export_state(self) -> dict[str, Any]:
        state: dict[str, Any] = {"span": self._span} if self._span else {}
        return state | {"shelf": self._table(), "repeats": list(self._repeats.items())} if self else state

    def load_state(self, state: dict[str, Any]) -> None:
        self._span, self._repeats = state.get("span", []), dict(state.get("repeats", ()))
        if "shelf" in state:
            self._fill(state["shelf"])

    def _table(self) -> np.ndarray:
        return np.array([self._offsets, self._earliest, self._newest_runs], dtype=np.int64)

    def _fill(self, table: np.ndarray) -> None:
        self._offsets, self._earliest, self._newest_runs = (array("q", row.tobytes()) for row in table)
        self.earliest, self._newest_run = int(table[1].min(initial=FOREVER)), int(table[2].max(initial=NEVER))

    def _time(self, record: Logged) -> int:
        """No close before this time depends on it. Restrictions are few and hold for long, so they never wait."""
        if type(record) is Sample:
            return step_of(record.time, self._clock.step)
        if isinstance(record, WeatherWind | PressureField):
            return record.issued
        return record.time if isinstance(record, Change) else NEVER


def _parted(entries: Iterable[Entry], goes: Iterator[bool]) -> tuple[list[Entry], list[Entry]]:
    """The entries with the records that stay, and with those that go. `goes` tells for each record in turn."""
    parts: tuple[list[Entry], list[Entry]] = [], []
    for entry in entries:
        marks = [mark for _, mark in zip(entry.records, goes, strict=False)]
        if all(marks):
            parts[True].append(entry)
            continue
        for side in False, True:
            records = [record for record, mark in zip(entry.records, marks, strict=True) if mark == side]
            parts[side].append(entry._replace(records=records))
    return parts


def _newest_run(entries: Iterable[Entry]) -> int:
    runs = (record.issued for entry in entries for record in entry.records if type(record) is WeatherWind)
    return max(runs, default=NEVER)
