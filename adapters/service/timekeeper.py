"""Which clock times a group on stdin, where the input may be a live feed or a history.

- Between the cues `begin` and `end`, only cues close and issue.
- While the input is catching up, the data's own time does: an issue goes out when a close reaches or passes it.
- Otherwise the wall clock does. Once it has made an issue, it alone does for good, as on Kafka.
"""

from collections.abc import Iterable
from math import inf

from adapters.files.records.issues import LONGEST_SILENCE
from adapters.intake.records.wire import kind_of
from adapters.intake.steps.catching_up import CatchUp
from adapters.intake.steps.closing import NEVER
from adapters.service.cues import Cue
from adapters.service.entries import Entry, Logged, own
from adapters.service.group import Group
from adapters.service.unsaved import LULL
from streamer.config import seconds
from streamer.records import Close, Restriction, WeatherWind

# However short the grace, a history may stall this long without being taken for a live feed.
LEAST_PATIENCE = 10.0


class InputPace:
    """What the lines of all groups show. It changes only between batches, so slow work is never taken for silence."""

    def __init__(self, now: float) -> None:
        self.started = self._heard = self._gained = now
        self._senders = CatchUp()
        self.steady_for = 0.0
        """For how long no line has gained on the clock."""
        self.has_rested = False
        """Whether the input has paused yet, which ends any backlog that was waiting at the start."""

    def gains(self, records: Iterable[Logged], now: float) -> bool:
        """Each site's measurements have their own pace, and so have its runs and the pressure fields."""
        gained = False
        for record in records:
            if isinstance(record, Restriction):  # it tells nothing of how far a history has come
                continue
            sender = f"{kind_of(record)} {getattr(record, 'site', '')}"
            gained |= self._senders.gains(sender, getattr(record, "issued", record.time), now)
        return gained

    def heard(self, now: float, gained: bool) -> None:
        self._heard, self._gained = now, now if gained else self._gained
        self.steady_for = now - self._gained

    def waited(self, now: float) -> None:
        self.steady_for = now - self._gained
        self.has_rested |= now - self._heard >= LULL


class Timekeeper:
    """One group's. It lasts for one start, since the next may be fed differently."""

    def __init__(self, pace: InputPace) -> None:
        self._pace, self._cued = pace, False
        self._first_run, self._last_run = -NEVER, NEVER
        self._history_after: int | None = None

    def admit(self, item: Entry | Cue, group: Group) -> Entry | None:
        """What to log and apply for an item of the input."""
        if isinstance(item, Cue):
            self._cued = item.kind != "end" and not group.issues.live
            return own(item.tick) if self._cued and item.tick else None
        for record in () if item.is_fetched else item.records:  # the feed says nothing of how far a history has come
            if isinstance(record, WeatherWind) and not self._cued:
                known = record.issued + seconds(group.engine.config.nwp_delay)
                self._first_run, self._last_run = min(self._first_run, known), max(self._last_run, known)
        return item

    def due(self, group: Group, close_until: float, now: float, more_input: bool) -> Entry | None:
        """The next close or issue. `close_until` is infinite at the end of the input."""
        clock, issues, pace, ended = group.clock, group.issues, self._pace, close_until == inf
        close_until = min(close_until, clock.last_with_input()) if ended else close_until
        steps = clock.open[:1] if clock.open and clock.open[0] <= max(close_until, clock.reported()) else []
        if not issues.every:
            return own(Close(steps[0])) if steps else None
        if self._cued and not ended:
            return None
        if ended:  # no step can be held back until an issue's time has come
            now = max(now, clock.last_closed, *steps)
        steady = pace.steady_for >= max(issues.wait, LEAST_PATIENCE)
        if issues.live or (steady and not self._cued):
            # Missed times let a backlog go first, but no longer than until the first new one is overdue.
            ready = ended or steady or pace.has_rested or issues.following(int(pace.started)) + issues.wait <= now
            waited_until = now - issues.wait if ready and not more_input else NEVER
            tick = next(issues.timetable(steps, issues.owed_after(now), now, waited_until), None)
            return own(tick, now) if tick else None
        # Runs may come far ahead of the samples, so they tell the time only once no sample can follow.
        last_run = self._last_run if ended and not steps else NEVER
        after = min(self._in_history(group, steps[0] if steps else last_run), issues.owed_after(now))
        tick = next(issues.timetable(steps, after, now, last_run), None)
        return own(tick) if tick else None

    def reissue(self, group: Group, now: float) -> Entry | None:
        """A history's news is none."""
        is_live = group.issues.live or (self._pace.steady_for >= LEAST_PATIENCE and not self._cued)
        return own(record) if is_live and (record := group.news.ask(now)) else None

    def _in_history(self, group: Group, reached: int) -> int:
        """The time after which a history that has come so far still owes issues, as a replay would count them."""
        issues = group.issues
        if reached == NEVER:
            return issues.done()
        if self._history_after is None:
            # It goes on from the last forecast only if that is near. A warm start may be years old.
            start = min(reached, self._first_run)
            self._history_after = NEVER if issues.last >= start - issues.horizon else start - 1
        after = max(issues.done(), self._history_after)
        heard = max(group.clock.last_closed, self._history_after, self._last_run if self._first_run <= after else NEVER)
        if issues.following(after) > heard + LONGEST_SILENCE:
            return max(after, min(reached, self._first_run if self._first_run > after else reached) - 1)
        return after
