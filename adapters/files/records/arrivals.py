"""When the steps of samples with a time of arrival close. This follows the daemon.

A step closes once every site has reported at or past it, or once its grace has run out. Nothing here looks ahead:
what happens at a time depends only on the samples that had arrived by then.
"""

from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from adapters.intake.steps.closing import NEVER, StepClock, issue_wait
from streamer.config import GroupConfig, seconds
from streamer.records import Sample
from streamer.times import step_of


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
        self._clock, self._now = StepClock(config), NEVER
        self._awaited: dict[str, int] = {}
        """For a site whose samples come a little after their time, the step of its next one."""

    def follow(self, samples: Iterable[tuple[int, int, Sample]]) -> list[Closing]:
        """Each sample comes with its place in the history, and when it arrived."""
        batch, given = (NEVER, NEVER), 0
        for place, arrived, sample in samples:
            step = step_of(sample.time, self.step)
            if (arrived, step) != batch:
                self._close(min(self._now, self._clock.reported()), given)
                self._wait(arrived)
                batch = arrived, step
            self._take(sample, arrived, step)
            given = place + 1
        self._close(min(self._now, self._clock.reported()), given)
        self._wait(inf)
        return self.closings

    def _take(self, sample: Sample, arrived: int, step: int) -> None:
        self._clock.parts.hear(sample)
        self._awaited[sample.site] = step + self.step if 0 < arrived - step <= self.grace else NEVER
        if step <= self._clock.last_closed:
            self.late += 1
        else:
            self._clock.saw(sample, arrived)

    def _wait(self, until: float) -> None:
        """Let time pass up to the next arrival."""
        clock = self._clock
        while clock.open:
            step = clock.open[0]
            due = step if step <= clock.reported() else int(clock.next_deadline())
            # An issue waits a moment for a grace that is about to end. A replay cannot, for that would look ahead,
            # so it ends the grace at the issue, unless more is on its way: a batch, or a site that is always behind.
            issues = self.config.issue_times(max(due - issue_wait(self.config), self._now, step) - 1, due)
            if issues and step not in self._awaited.values() and not clock.is_held_by_a_batch(step):
                due = issues[0]
            if max(due, self._now) >= until:
                break
            self._now = max(due, self._now)
            self._close(step, inf)
        if until < inf:
            self._now = int(until)

    def _close(self, until: int, samples: float) -> None:
        for step in self._clock.open_until(until):
            self.closings.append(Closing(self._now, samples, step))
            self._clock.closed(step)
