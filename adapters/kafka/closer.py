"""Writes the `Close` records of one log partition.

A due step is closed only after the routers have put into the log all the input that the broker held when it fell
due. So a backlog loses nothing, however unevenly its partitions drain. That stays true ever after, so a close needs
no transaction: one that is repeated, or written by a worker that has lost its partition, does no harm.
"""

import asyncio
import time
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from aiokafka import TopicPartition

from adapters.kafka.clients import Outgoing
from adapters.kafka.instance import Instance
from adapters.service import entries
from adapters.service.closing import NEVER
from adapters.service.group import Group
from streamer.records import Close

# Where a site seems to have skipped a step, its sample may still be on its way to another partition.
SETTLE = 1.0


class _Wait(NamedTuple):
    until: int
    log_end: asyncio.Task[int]

    def is_over(self, position: int) -> bool:
        return self.log_end.done() and position >= self.log_end.result()


class Closer:
    def __init__(self, instance: Instance, place: TopicPartition) -> None:
        self._instance, self._place = instance, place
        self._waits: dict[str, _Wait] = {}
        self._written: dict[str, int] = {}

    @property
    def pending(self) -> list[asyncio.Task[int]]:
        return [wait.log_end for wait in self._waits.values() if not wait.log_end.done()]

    @property
    def waiting(self) -> bool:
        return bool(self._waits)

    def ready(self, position: int) -> bool:
        """Whether `advance` has closes to write."""
        return any(wait.is_over(position) for wait in self._waits.values())

    async def advance(self, groups: Mapping[str, Group], position: int) -> float:
        """Close what can be closed, the log having been read to `position`. Gives the next deadline of a grace."""
        now, deadline = time.time(), inf
        closes = []
        for name in self._waits.keys() - groups.keys():
            self._waits.pop(name).log_end.cancel()
        for name, group in groups.items():
            clock = group.clock
            expired = clock.expired(now)
            due = max(expired, clock.reported())
            written = self._written.get(name, NEVER)
            wait = self._waits.get(name)
            if wait and wait.is_over(position):
                # One for each step, so that a backlog's output is spread over many transactions.
                steps = [step for step in clock.open_until(min(due, wait.until)) if step > written]
                closes += [self._record(name, step) for step in steps]
                self._written[name] = written = max(steps, default=written)
                del self._waits[name]
            if name in self._waits:
                continue
            if (steps := clock.open_until(due)) and steps[-1] > written:
                pause = 0 if expired >= steps[-1] or clock.is_whole(due) else min(SETTLE, clock.grace)
                self._waits[name] = _Wait(steps[-1], asyncio.create_task(self._log_end(pause)))
            elif not steps:
                deadline = min(deadline, clock.next_deadline())
        if closes:
            await self._instance.appender.write(closes)
        return deadline

    def cancel(self) -> None:
        for task in self.pending:
            task.cancel()

    async def _log_end(self, pause: float) -> int:
        await asyncio.sleep(pause)
        return (await self._instance.progress.caught_up())[self._place]

    def _record(self, group: str, step: int) -> Outgoing:
        value = entries.encode([entries.own(Close(step))])
        return Outgoing(self._place.topic, group.encode(), value, self._place.partition)
