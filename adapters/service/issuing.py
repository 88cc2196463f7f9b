"""When a group with `issue_every` issues, and in what order its closes and issues enter the log."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from math import floor, inf
from typing import Any

from adapters.intake.steps.closing import NEVER, StepClock, issue_wait
from streamer.config import GroupConfig, seconds
from streamer.records import Close, Issue

Tick = Close | Issue


def in_order(*ticks: Iterable[Tick]) -> Iterator[Tick]:
    """Merge by time. An issue follows the close of its own step."""
    return heapq.merge(*ticks, key=lambda tick: (tick.time, isinstance(tick, Issue)))


class IssueClock:
    """Like the step clock it only advises. For a group without `issue_every`, no issue is ever due."""

    def __init__(self, config: GroupConfig, steps: StepClock) -> None:
        self._config, self._steps = config, steps
        self.every = seconds(config.issue_every) if config.issue_every else 0
        self.horizon = seconds(config.horizon)
        self.wait = issue_wait(config)
        self.last = NEVER
        """The time of the group's last forecasts."""
        self.since = NEVER
        """The wall clock owes no issue up to this time."""
        self.live = False
        """Whether the wall clock has ever made an issue for this group."""

    def begin(self, last_forecast: int | None, now: float) -> None:
        """For a group that is new to the clock. It has missed nothing, unless it forecast within the last horizon."""
        self.last = NEVER if last_forecast is None else last_forecast
        self.since = self.last if self.last >= now - self.horizon else floor(now)

    def saw(self, issue: Issue, by_wall_clock: bool) -> None:
        if self._config.issue_times(issue.time - 1, issue.time):
            self.last = max(self.last, issue.time)
            self.live |= by_wall_clock

    def done(self) -> int:
        """The time up to which no issue is possible any more."""
        return max(self.last, self._steps.last_closed - 1)

    def owed_after(self, now: float) -> int:
        """The time after which the wall clock owes issues."""
        # A very short horizon must not pass while an issue is still waiting.
        return max(self.done(), self.since, floor(now) - max(self.horizon, 2 * self.wait))

    def missed(self, now: float, after: int = NEVER) -> range:
        """The issue times that are too old to be made up."""
        return self._config.issue_times(max(self.done(), self.since, after), self.owed_after(now))

    def following(self, time: int) -> float:
        """The first issue time after `time`."""
        return self._config.issue_times(time, time).start if self.every else inf

    def timetable(self, steps: Sequence[int], after: int, now: float, waited_until: float) -> Iterator[Tick]:
        """The closes of the due `steps`, and among them the issues later than `after` that are due at `now`.

        An issue is due once its time has come and its step closes. Those up to `waited_until` no longer wait for
        their step. A step beyond an issue whose time has not come is held back.
        """
        reached = steps[-1] if steps else self._steps.last_closed
        until = floor(min(now, max(reached, waited_until)))
        limit = self.following(max(after, until))
        closes = map(Close, takewhile(lambda step: step <= limit, steps))
        return in_order(closes, map(Issue, self._config.issue_times(after, until)))

    def next_deadline(self, now: float) -> float:
        """When the timetable may next change, with no new input."""
        time = self.following(self.owed_after(now))
        return time if now < time else time + self.wait

    def export_state(self) -> dict[str, Any]:
        return {"last": self.last, "since": self.since, "live": self.live}

    def load_state(self, state: dict[str, Any]) -> None:
        self.last, self.since, self.live = state["last"], state["since"], state["live"]
