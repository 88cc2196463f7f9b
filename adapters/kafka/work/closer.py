"""Writes the `Close`, `Issue`, `Reissue` and `Recall` records of one log partition.

One that is due is written only after the routers have put into the log all the input that the broker held when it
fell due. So a backlog loses nothing, however unevenly its partitions drain. That stays true ever after, so none
needs a transaction: one that is repeated, or written by a worker that has lost its partition, does no harm.
"""

import asyncio
import time
from collections.abc import Mapping
from math import inf

from aiokafka import TopicPartition

from adapters.kafka.client.clients import Outgoing
from adapters.kafka.instance import Instance
from adapters.kafka.routing.progress import CaughtUp
from adapters.kafka.work.agenda import Agenda
from adapters.service import entries
from adapters.service.group import Group
from adapters.service.issuing import Tick
from streamer.records import Reissue


class Closer:
    def __init__(self, instance: Instance, place: TopicPartition, groups: Mapping[str, Group]) -> None:
        """A group that leaves `groups` is no longer served."""
        self._instance, self._place, self._groups = instance, place, groups
        self._agendas = {
            name: Agenda(group, time.time(), on_the_clock=name in instance.settings.groups)
            for name, group in groups.items()
        }
        self._rounds: dict[str, asyncio.Task[CaughtUp]] = {}

    @property
    def pending(self) -> list[asyncio.Task[CaughtUp]]:
        return [task for task in self._rounds.values() if not task.done()]

    @property
    def waiting(self) -> bool:
        return any(agenda.busy for agenda in self._agendas.values())

    def ready(self, position: int) -> bool:
        """Whether a round is over, so that `advance` has work to do."""
        return any(self._is_over(name, position) for name in self._rounds)

    async def advance(self, position: int) -> float:
        """Write what can be written, the log having been read to `position`. Gives the next deadline."""
        now, deadline = time.time(), inf
        records = []
        for name in self._agendas.keys() - self._groups.keys():
            del self._agendas[name]
            if task := self._rounds.pop(name, None):
                task.cancel()
        for name, agenda in self._agendas.items():
            begun = None
            if self._is_over(name, position):
                begun = agenda.end_round(now, self._rounds.pop(name).result().before)
            if begun := begun or agenda.begin_round(now):
                self._rounds[name] = asyncio.create_task(self._round(begun.pause))
            # A record for each, so that a backlog's output is spread over many transactions.
            records += [self._record(name, tick, now) for tick in agenda.portion(now)]
            deadline = min(deadline, agenda.next_deadline(now))
        if records:
            await self._instance.appender.write(records)
        return deadline

    def cancel(self) -> None:
        for task in self.pending:
            task.cancel()

    def _is_over(self, name: str, position: int) -> bool:
        task = self._rounds.get(name)
        return task is not None and task.done() and position >= task.result().log_ends[self._place]

    async def _round(self, pause: float) -> CaughtUp:
        await asyncio.sleep(pause)
        while self._place not in (caught_up := await self._instance.progress.caught_up()).log_ends:  # noqa: ASYNC110
            await asyncio.sleep(0.5)
        return caught_up

    def _record(self, group: str, tick: Tick | entries.Recall | Reissue, now: float) -> Outgoing:
        value = entries.encode([entries.own(tick, now)])
        return Outgoing(self._place.topic, group.encode(), value, self._place.partition)
