"""One group's way through the service without Kafka: apply, log, write out, mark as published."""

import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable
from datetime import timedelta
from math import inf

from adapters.intake.steps.closing import NEVER
from adapters.monitoring.monitor import Monitor, Origin
from adapters.service.compute import Compute
from adapters.service.cues import Cue
from adapters.service.directory import GroupFolder
from adapters.service.entries import Entry
from adapters.service.group import Group, Outcome, report_failure
from adapters.service.timekeeper import Timekeeper
from adapters.service.warm_start import Seeds
from streamer.records import Message

log = logging.getLogger(__name__)

Sink = Callable[[list[Message]], Awaitable[None]]

# A crash between writing and marking repeats one round's messages, so rounds are kept short.
ROUND_MESSAGES = 500
RETRY_SNAPSHOT_AFTER = 60.0


class Lane:
    """With no `folder` nothing is kept. A group that has failed only logs its input, for a later start to apply."""

    def __init__(
        self,
        name: str,
        folder: GroupFolder | None,
        sink: Sink,
        monitor: Monitor,
        compute: Compute,
        timekeeper: Timekeeper,
    ) -> None:
        self.name, self._folder, self._sink, self._monitor, self._compute = name, folder, sink, monitor, compute
        self._timekeeper = timekeeper
        self.group: Group | None = None
        self.failure: str | None = None
        self._saved = self._retry_at = 0.0
        self._has_tail = False

    async def open(self, seeds: Seeds) -> None:
        self._monitor.gained(self.name)
        try:
            group, origin, waiting = await self._compute(self._restore, seeds)
        except OSError:
            raise
        except Exception as error:
            return self._fail(error)
        self.group = group
        # Logged, but perhaps never written out. One mark covers it all, so it comes after the last round.
        queue = deque[Entry | Cue](waiting)
        while queue and self.group:
            await self._round(group, queue, NEVER, replaying=True)
        if not self.group:
            return None
        if waiting and self._folder:
            self._folder.mark_published()
        try:
            self.group = await self._compute(group.under, self._monitor.configs[self.name])
        except Exception as error:
            return self._fail(error)
        if origin != "snapshot" or self.group is not group:
            await self._save(self.group)
        if self.group.issues.live:
            self.group.report_missed_issues()
        self._monitor.restored(self.name, self.group.engine, origin)
        return None

    async def take(self, entries: Iterable[Entry | Cue], close_until: float = NEVER) -> None:
        """Apply entries, with each close and issue as soon as it is due, and close all steps up to `close_until`."""
        queue = deque(entries)
        while self.group and (queue or self._due(self.group, queue, close_until)):
            await self._round(self.group, queue, close_until)
        if self._folder and (left := [entry for entry in queue if isinstance(entry, Entry)]):
            await self._compute(self._folder.append, left)

    async def reissue_if_due(self) -> None:
        if self.group and (entry := self._timekeeper.reissue(self.group, time.time())):
            await self.take([entry])

    async def save_if_due(self, interval: timedelta, quiet_for: float = inf) -> None:
        if not (self.group and self._has_tail and self.group.unsaved.is_due(self._saved, interval, quiet_for)):
            return
        try:
            if time.monotonic() >= self._retry_at:
                await self._save(self.group)
        except OSError as error:
            self._retry_at = time.monotonic() + RETRY_SNAPSHOT_AFTER
            log.error(f"Cannot save a snapshot: {error.strerror}. The log covers it.", extra={"group": self.name})

    def _restore(self, seeds: Seeds) -> tuple[Group, Origin, list[Entry]]:
        if self._folder:
            self._folder.end_torn_line()
            if stored := self._folder.restore():
                newest = self._folder.checkpoints()[0].stat()
                self._saved, self._has_tail = newest.st_mtime, stored[0].unsaved.work > 0
                self._monitor.snapshot_saved(self.name, newest.st_size, newest.st_mtime)
                return stored
        return *seeds.start(self.name), []

    async def _round(
        self, group: Group, queue: deque[Entry | Cue], close_until: float, replaying: bool = False
    ) -> None:
        taken: list[Entry] = []
        outcome = Outcome()

        def fold() -> None:
            while len(outcome.messages) < ROUND_MESSAGES:
                due = None if replaying else self._due(group, queue, close_until)
                if due is None and not queue:
                    return
                if entry := due or self._timekeeper.admit(queue.popleft(), group):
                    taken.append(entry)
                    group.apply([entry], outcome)

        try:
            await self._compute(fold)
        except Exception as error:
            queue.extendleft(reversed(taken))
            return self._fail(error)
        if not taken:
            return None
        began = time.perf_counter()
        if self._folder and not replaying:
            await self._compute(self._folder.append, taken)
        if outcome.messages:
            await self._sink(outcome.messages)
        if self._folder and not replaying:
            self._folder.mark_published()
        self._has_tail = True
        self._monitor.commit_took(time.perf_counter() - began)
        return group.report(outcome, self._monitor)

    def _due(self, group: Group, queue: deque[Entry | Cue], close_until: float) -> Entry | None:
        return self._timekeeper.due(group, NEVER if queue else close_until, time.time(), more_input=bool(queue))

    async def _save(self, group: Group) -> None:
        if self._folder:
            checkpoint = await self._compute(group.checkpoint)
            await self._compute(self._folder.save, checkpoint)
            self._saved, self._has_tail = time.time(), False
            self._monitor.snapshot_saved(self.name, len(checkpoint))

    def _fail(self, error: Exception) -> None:
        self.group, self.failure = None, report_failure(self.name, error, self._monitor)
