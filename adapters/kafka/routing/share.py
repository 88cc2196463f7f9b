"""The input partitions that a router holds from one rebalance to the next, and its place in each.

An offset names a record only within one topic id and one leader epoch, and aiokafka knows neither. So after each
fetch, the broker that served it is asked for both. If one has changed, what was fetched is thrown away, and reading
goes on from the last offset that still holds: the start of a new topic, or the place where the log was cut.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Collection, Mapping
from time import monotonic

from aiokafka import TopicPartition

from adapters.intake.steps.closing import NEVER
from adapters.kafka.client.clients import TROUBLE, describe
from adapters.kafka.client.insides.admin import NO_LEADER, Leadership
from adapters.kafka.client.insides.batches import Delivered
from adapters.kafka.client.insides.consumer import Consumer
from adapters.kafka.instance import Instance
from adapters.kafka.routing.availability import ANSWER_PATIENCE
from adapters.kafka.routing.bookmark import Bookmark
from adapters.kafka.routing.progress import Offsets
from adapters.kafka.routing.start import SENT_AHEAD, start_of
from adapters.service.breaks import report_break

log = logging.getLogger(__name__)

IDLE_CHECK = 2.0
"""A partition that is replaced by one of the same length gives nothing to fetch, so the quiet ones are asked too."""


class Share:
    def __init__(self, instance: Instance, consumer: Consumer, topic_ids: dict[str, str]) -> None:
        """`topic_ids` are those last known, and are kept up to date. Deleting a topic deletes its commits too."""
        self._instance, self._consumer, self._topic_ids = instance, consumer, topic_ids
        self._committed: dict[TopicPartition, Bookmark | None] = {}
        self._marks: dict[TopicPartition, Bookmark] = {}
        self._ends: Offsets = {}
        self._next_idle_check = 0.0
        self.reached: Offsets = {}
        """The latest time in each partition's input, which the router notes."""
        self._over = False

    def successor(self) -> "Share":
        """After a rebalance, all is read again from the commits, and this one does nothing more."""
        self._over = True
        return Share(self._instance, self._consumer, self._topic_ids)

    async def vouch_for(self, batch: Mapping[TopicPartition, list[Delivered]]) -> list[Delivered]:
        """Call it straight after each poll. It gives the records that follow on those before, and rewinds the rest."""
        positions = self._consumer.positions()
        firsts = positions | {place: records[0].offset for place, records in batch.items()}
        await self._read_commits(positions.keys() - self._committed.keys())
        places = [p for p in positions if p not in self._marks or self._marks[p].offset != positions[p] or p in batch]
        if monotonic() >= self._next_idle_check:
            places, self._next_idle_check = list(positions), monotonic() + IDLE_CHECK
        answers, sound = await self._ask_leaders(places), list[Delivered]()
        for place in places:
            if self._over:
                break
            mark = self._marks.get(place) or Bookmark(firsts[place], topic_id=self._topic_ids.get(place.topic, ""))
            if place not in answers:
                self._seek(place, mark.offset, positions[place])
            elif anew := await self._after_a_change(place, mark, answers[place]):
                self._marks[place] = anew
                self._seek(place, anew.offset, positions[place])
            else:
                sound += batch.get(place, ())
                await self._move_on(place, mark, firsts[place], positions[place], answers[place])
        return [] if self._over else sound

    def topic_id(self, record: Delivered) -> str:
        return self._marks[TopicPartition(record.topic, record.partition)].topic_id

    async def commit(self) -> None:
        """Once the records are in the log. Positions and not last offsets, since workers compare them with the ends."""
        marks = {p: m._replace(reached=max(m.reached, self.reached.get(p, NEVER))) for p, m in self._marks.items()}
        if not self._over and (moved := {p: mark for p, mark in marks.items() if mark != self._committed[p]}):
            await self._consumer.commit({place: mark.as_commit() for place, mark in moved.items()})
            self._committed |= moved

    async def _read_commits(self, places: Collection[TopicPartition]) -> None:
        marks = {place: Bookmark.of(commit) for place, commit in (await self._consumer.commits(places)).items()}
        self._marks |= marks
        self._committed |= dict.fromkeys(places) | marks

    async def _ask_leaders(self, places: list[TopicPartition]) -> dict[TopicPartition, Leadership]:
        """Left out are those whose leader does not answer, or has been deposed."""
        led, answers = defaultdict(list), {}
        for place in places:
            led[self._consumer.leader_of(place)].append(place)

        async def ask(leader: int) -> None:
            try:
                async with asyncio.timeout(ANSWER_PATIENCE):
                    found = await self._instance.admin.leaderships({place.topic for place in led[leader]}, leader)
            except TROUBLE as error:
                return log.debug(f"Cannot ask broker {leader} for its partitions: {describe(error)}")
            for place in found.keys() & led[leader]:
                now, mark = found[place], self._marks.get(place)
                if now.leader == leader and not (mark and mark.topic_id == now.topic_id and mark.epoch > now.epoch):
                    answers[place] = now
            return None

        await asyncio.gather(*(ask(leader) for leader in led if leader not in (None, NO_LEADER)))
        return answers

    async def _after_a_change(self, place: TopicPartition, mark: Bookmark, now: Leadership) -> Bookmark | None:
        """Where to go on from, if the topic or its leader is another."""
        offset, reached = mark.offset, mark.reached
        if not mark.is_in(now.topic_id):
            cause, offset = "replaced", 0
        elif 0 <= mark.epoch < now.epoch:
            try:
                async with asyncio.timeout(ANSWER_PATIENCE):
                    end = await self._instance.admin.end_of_epoch(place, mark.epoch, now)
            except TROUBLE:  # it will be asked again
                return mark
            cause, offset = "truncated", offset if end is None else min(offset, end)
        else:
            return None
        if cause == "replaced" or offset < mark.offset:
            unread, reached = max(0, self._ends.pop(place, 0) - mark.offset), NEVER
            facts = {"partition": place.partition, "read_up_to": mark.offset, "going_on_from": offset}
            report_break(self._instance.monitor, cause, place.topic, now.topic_id, unread, facts)
            self.reached.pop(place, None)
        self._topic_ids[place.topic] = now.topic_id
        return Bookmark(offset, reached, now.topic_id, now.epoch)

    def _seek(self, place: TopicPartition, offset: int, position: int) -> None:
        if offset != position and not self._over and place in self._consumer.assignment():
            self._consumer.seek(place, offset)

    async def _move_on(self, place: TopicPartition, mark: Bookmark, first: int, position: int, now: Leadership) -> None:
        progress = self._instance.progress
        self._topic_ids[place.topic] = now.topic_id
        if place in self._consumer.assignment():
            self._ends[place] = self._consumer.highwater(place) or 0
        if place not in self._marks:
            position = await self._skip_to_start(place, position)
        elif first > mark.offset and (lost := await progress.beginning(place) - mark.offset) > 0:
            report_break(self._instance.monitor, "expired", place.topic, "", lost, {"partition": place.partition})
        self._marks[place] = Bookmark(position, mark.reached, now.topic_id, now.epoch)

    async def _skip_to_start(self, place: TopicPartition, position: int) -> int:
        """For a partition that has never been read. Gives the new position."""
        config = self._instance.config
        ahead = next((ahead for kind, ahead in SENT_AHEAD.items() if config.topic(kind) == place.topic), None)
        if (start := start_of(config)) is None or ahead is None:
            return position
        offset = max(position, await self._instance.progress.offset_at(place, start - ahead))
        self._seek(place, offset, position)
        return offset
