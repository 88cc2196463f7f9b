"""When a group with `reissue` forecasts between its usual times.

Which news is waiting is part of the group's fold, so a `Reissue` that is in the log twice gives its forecasts once.
When to write one is only advice.
"""

from math import ceil, inf
from typing import Any

from adapters.intake.steps.closing import NEVER
from streamer.config import seconds
from streamer.engine import Engine
from streamer.records import Record, Reissue, Restriction, WeatherWind

# A run comes in many messages, so news must pause for a moment, though a steady stream may not put a reissue off.
PAUSE, LONGEST_WAIT = 3.0, 30.0
LEAST_APART = 10


class News:
    def __init__(self, engine: Engine, state: dict[str, Any] | None) -> None:
        self._engine, self._is_wanted = engine, engine.config.reissue
        self._delay = seconds(engine.config.nwp_delay)
        if not self._is_wanted or state is None:
            # A warm start brings runs that no forecast of this group has used.
            state = {"waiting": [0] if self._is_wanted and engine.health()["sources"] else [], "reissued": NEVER}
        self._waiting: set[int] = set(state["waiting"])
        """The times from which restrictions and runs count that no forecast has used yet."""
        self._reissued: int = state["reissued"]
        self._first_heard = self._last_heard = self._asked = 0.0

    def hear(self, record: Record, now: float) -> None:
        """Take note of a record that the engine has accepted."""
        if self._is_wanted and isinstance(record, Restriction | WeatherWind):
            if now > self._last_heard + PAUSE or self._first_heard <= self._asked:
                self._first_heard = now
            self._last_heard = now
            self._waiting.add(record.issued + (self._delay if isinstance(record, WeatherWind) else 0))

    def published(self, time: int) -> None:
        """Forecasts have gone out with this `issued`. If they follow a reissue that knew more, that is made again."""
        if self._is_wanted:
            self._waiting = {known for known in (*self._waiting, self._reissued) if known > time}

    def take(self, reissue: Reissue) -> bool:
        """Whether it would tell anything new. If so, it counts as published."""
        if reissue.time < self._earliest():
            return False
        self._reissued = reissue.time
        self.published(reissue.time)
        return True

    def next_deadline(self) -> float:
        settled = min(self._last_heard + PAUSE, self._first_heard + LONGEST_WAIT)
        return max(self._earliest(), ceil(max(settled, self._asked + LEAST_APART)))

    def ask(self, now: float) -> Reissue | None:
        """The record to write, if one is due. It is never on a step, whose own forecast may yet have that `issued`."""
        if now < self.next_deadline() or int(now) % seconds(self._engine.config.step) == 0:
            return None
        self._asked = now
        return Reissue(int(now))

    def export_state(self) -> dict[str, Any]:
        return {"waiting": sorted(self._waiting), "reissued": self._reissued}

    def _earliest(self) -> float:
        """A reissue is later than every forecast before it, or a schedule would pass it over."""
        if not self._waiting:
            return inf
        lasts = self._engine.issued, self._engine.measured_until, self._reissued
        return max(min(self._waiting), *(last + 1 for last in lasts if last is not None))
