"""When the steps of samples with a time of arrival close, and when a group issues. Both follow the daemon.

A step closes once every site has reported at or past it, or once its grace has run out. Nothing here looks ahead:
what happens at a time depends only on the samples that had arrived by then.
"""

from bisect import bisect_right, insort
from collections.abc import Iterable, Iterator
from math import inf
from typing import NamedTuple

from streamer.config import GroupConfig, seconds
from streamer.times import DAY, MINUTE, stamp_tolerance, step_of

LONGEST_SILENCE = 100 * DAY
"""Issues pause this long after the last input, so that a gap of decades costs no more than one of months."""
_LONGEST_WAIT = 2 * MINUTE  # of an issue for its own step
_NEVER = -(2**62)


class Closing(NamedTuple):
    at: int
    """When the step closes."""
    samples: float
    """How many of the history's samples come before that; infinite for all that have arrived."""
    step: int


class Arrivals:
    """Follows one group's samples in their order of arrival."""

    def __init__(self, config: GroupConfig) -> None:
        self.config, self.step, self.grace = config, seconds(config.step), seconds(config.grace)
        self.closings: list[Closing] = []
        self.late = 0
        """Samples that arrive after their step has closed."""
        self._open: list[int] = []
        self._deadlines: dict[int, int] = {}
        self._now = self._closed = _NEVER
        sites = [site.site for site in config.sites]
        self._stamps, self._finished = dict.fromkeys(sites, _NEVER), dict.fromkeys(sites, _NEVER)
        self._awaited: dict[str, int] = {}
        """For a site whose samples come a little after their time, the step of its next one."""

    def follow(self, samples: Iterable[tuple[int, int, int, str]]) -> list[Closing]:
        """Each sample is its place in the history, when it arrived, its time and its site."""
        batch, given = (_NEVER, _NEVER), 0
        for place, arrived, time, site in samples:
            step = step_of(time, self.step)
            if (arrived, step) != batch:
                self._close(min(self._now, *self._finished.values()), given)
                self._wait(arrived)
                batch = arrived, step
            self._take(arrived, time, step, site)
            given = place + 1
        self._close(min(self._now, *self._finished.values()), given)
        self._wait(inf)
        return self.closings

    def _take(self, arrived: int, time: int, step: int, site: str) -> None:
        self._awaited[site] = step + self.step if 0 < arrived - step <= self.grace else _NEVER
        if step <= self._closed:
            self.late += 1
            return
        if step not in self._deadlines:
            insort(self._open, step)
            self._deadlines[step] = max(arrived + max(step - time, 0), step) + self.grace
        if time > (previous := self._stamps[site]):
            last_of_step = time >= step - stamp_tolerance(self.step) and step_of(2 * time - previous, self.step) > step
            self._stamps[site], self._finished[site] = time, step if last_of_step else step - self.step

    def _wait(self, until: float) -> None:
        """Let time pass up to the next arrival."""
        while self._open:
            step = self._open[0]
            due = step if step <= min(self._finished.values()) else self._deadlines[step]
            # An issue waits a moment for a grace that is about to end. A replay cannot, for that would look ahead,
            # so it ends the grace at the issue, unless a site that is always a little behind has yet to report.
            issues = self.config.issue_times(max(due - min(self.grace, _LONGEST_WAIT), self._now, step) - 1, due)
            due = max(issues[0] if issues and step not in self._awaited.values() else due, self._now)
            if due >= until:
                break
            self._now = due
            self._close(step, inf)
        if until < inf:
            self._now = int(until)

    def _close(self, until: int, samples: float) -> None:
        count = bisect_right(self._open, until)
        for step in self._open[:count]:
            self.closings.append(Closing(self._now, samples, step))
            self._closed = step
            del self._deadlines[step]
        del self._open[:count]


class IssueTimes:
    """A group's issue times, from the first input to the last."""

    def __init__(self, config: GroupConfig) -> None:
        self.config = config
        self._first, self._latest, self._given = -_NEVER, _NEVER, _NEVER

    def saw(self, known: int) -> None:
        """Take note of an input that the group may use from this time on."""
        self._first, self._latest = min(self._first, known), max(self._latest, known)

    def before(self, now: int) -> Iterator[int]:
        """Those that were not given yet."""
        after, self._given = max(self._given, self._first - 1), max(self._given, now - 1)
        return iter(self.config.issue_times(after, min(now - 1, self._latest + LONGEST_SILENCE)))

    def remaining(self) -> Iterator[int]:
        return self.before(self._latest + 1)
