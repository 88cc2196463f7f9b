"""What one group's closer is to write, from when it falls due until it is in the log.

Ticks that are due wait for a round of the routers, and are then cleared: safe to write at any later time.
A backlog on the group's shelf goes a window at a time: a recall, a round, that window's closes, and the next recall.
"""

from bisect import bisect_right
from collections import deque
from itertools import islice
from math import inf
from typing import NamedTuple

from adapters.intake.steps.closing import NEVER
from adapters.service.entries import Recall
from adapters.service.group import Group
from adapters.service.issuing import Tick, in_order
from adapters.service.shelf import FOREVER
from streamer.records import Close, Issue, Reissue

# Where a site seems to have skipped a step, its sample may still be on its way to another partition.
SETTLE = 1.0
# The log is worked off in order, so an issue can wait behind this many ticks of each group.
PORTION = 200


class Round(NamedTuple):
    """A wait for the routers. It vouches for the input that the broker held when it began."""

    began: float
    until: int
    """The last step that was due then."""
    pause: float
    second: bool = False


class Agenda:
    """With `on_the_clock` false, the group issues only at the times that its closes reach."""

    def __init__(self, group: Group, now: float, on_the_clock: bool = True) -> None:
        self._clock, self._issues, self._shelf = group.clock, group.issues, group.shelf
        self._news = group.news
        self._taken_over, self._on_the_clock = now, on_the_clock
        self.round: Round | None = None
        self.cleared: deque[Tick] = deque()
        self._last_cleared = {Close: NEVER, Issue: NEVER}
        self._last_written = {Close: NEVER, Issue: NEVER}
        self._recall: Recall | None = None
        self._report_missed, self._missed_until = group.report_missed_issues, group.issues.owed_after(now)
        self._backlog_from = FOREVER
        """From this time on, a backlog has closes to come that are not cleared yet."""

    @property
    def busy(self) -> bool:
        return bool(self.round or self.cleared or self._recall)

    def begin_round(self, now: float) -> Round | None:
        """A new round, if anything is due that has not been cleared."""
        draining = not self._recall and (self._backlog_from != FOREVER or self._next_recall())
        if self.round is None and (draining or self._due(self._last_due_step(now), now)):
            self.round = self._new_round(now)
            return self.round
        return None

    def end_round(self, now: float, before: int = FOREVER) -> Round | None:
        """Call it once the round's input has been applied: all of it, or that for the times `before`.

        Gives a second round, if one is needed.
        """
        assert self.round
        ended, self.round = self.round, None
        # Grace is judged as of the round's start, since the rest of a late batch may have come meanwhile.
        vouched = before - self._clock.step  # a stamp just after a step's time still belongs to it
        last_due = min(self._last_due_step(ended.began), vouched)
        ticks = [tick for tick in self._due(min(last_due, ended.until), ended.began) if tick.time <= vouched]
        last_issue = max((tick.time for tick in ticks if isinstance(tick, Issue)), default=NEVER)
        steps = self._clock.open_until(min(last_due, last_issue))
        if not ended.second and steps and steps[-1] > max(ended.until, self._last_cleared[Close]):
            # The round has brought steps that belong before an issue. Only one more, or a busy topic would starve it.
            self.round = self._new_round(now)._replace(second=True)
            return self.round
        if self._on_the_clock and last_issue != NEVER:  # a round may have been held up for longer than a horizon
            self._report_missed(self._issues.missed(ended.began, max(self._missed_until, self._last_cleared[Issue])))
        self._last_cleared |= {type(tick): tick.time for tick in ticks}
        self.cleared = deque(in_order(self.cleared, ticks))
        self._recall = self._next_recall() if self._shelf.earliest <= vouched else None
        if self._shelf or self._backlog_from != FOREVER:
            step = self._first_uncleared_step()
            if self._recall and self._shelf.earliest <= step:
                self._backlog_from = self._shelf.earliest
            else:  # a step that is not due may wait for days, and no issue waits with it
                self._backlog_from = step if step <= min(last_due, now) else FOREVER
        return None

    def portion(self, now: float) -> list[Tick | Recall | Reissue]:
        """What to write now: nothing, until the last portion has been applied."""
        if self._clock.last_closed < self._last_written[Close] or self._issues.last < self._last_written[Issue]:
            return []
        ticks: list[Tick] = []
        while len(ticks) < PORTION and self._has_a_tick_to_write():
            ticks.append(self.cleared.popleft())
        recalls = [self._recall] if self._recall and not self._has_a_tick_to_write() else []
        if recalls:
            self._recall = None
        waiting = [tick for tick in self.cleared if isinstance(tick, Issue)]
        # An issue that has waited long enough overtakes the rest of a late batch. One that is made up keeps its place.
        if waiting and waiting[0].time > self._taken_over:
            overdue = list(islice((tick for tick in waiting if tick.time + self._issues.wait <= now), PORTION))
            for tick in overdue:
                self.cleared.remove(tick)
            ticks += overdue
        self._last_written |= {type(tick): tick.time for tick in ticks}
        # A reissue needs no round, since whatever comes after it is news again.
        reissue = self._news.ask(now) if self._on_the_clock else None
        return [*ticks, *recalls, *([reissue] if reissue else [])]

    def next_deadline(self, now: float) -> float:
        """When something may fall due with no new input."""
        deadlines = [self._clock.next_deadline()]
        if self._on_the_clock:
            deadlines += self._issues.next_deadline(now), max(self._news.next_deadline(), now + 1)
        return min((deadline for deadline in deadlines if deadline > now), default=inf)

    def _has_a_tick_to_write(self) -> bool:
        return bool(self.cleared) and (isinstance(self.cleared[0], Close) or self.cleared[0].time < self._backlog_from)

    def _first_uncleared_step(self) -> int:
        steps = self._clock.open
        at = bisect_right(steps, self._last_cleared[Close])
        return steps[at] if at < len(steps) else FOREVER

    def _next_recall(self) -> Recall | None:
        """A window from the first step that is still to close, unless half of that is in memory already."""
        shelf = self._shelf
        start = min(self._first_uncleared_step(), shelf.earliest)
        return Recall(start + shelf.window) if shelf and shelf.earliest <= start + shelf.window // 2 else None

    def _last_due_step(self, now: float) -> int:
        clock, reported = self._clock, self._clock.reported()
        due = reported if clock.open and clock.open[-1] <= reported else max(clock.expired(now), reported)
        return min(due, self._shelf.earliest - 1)

    def _due(self, until: int, now: float) -> list[Tick]:
        after = max(self._issues.owed_after(now), self._last_cleared[Issue])
        steps = self._clock.open_until(until)
        del steps[: max(bisect_right(steps, self._last_cleared[Close]) - 1, 0)]
        ticks = self._issues.timetable(steps, after, now, now - self._issues.wait if self._on_the_clock else NEVER)
        return [tick for tick in ticks if tick.time > self._last_cleared[type(tick)]]

    def _new_round(self, now: float) -> Round:
        clock, due = self._clock, self._last_due_step(now)
        until = max(clock.open_until(due), default=NEVER)
        settled = until <= max(self._last_cleared[Close], clock.expired(now)) or clock.is_whole(due)
        return Round(now, until, 0 if settled else min(SETTLE, clock.grace))
