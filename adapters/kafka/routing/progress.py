"""How far the routers of all instances have got, read from their committed offsets."""

import asyncio
import logging
from time import monotonic
from typing import NamedTuple

from aiokafka import TopicPartition

from adapters.intake.steps.closing import NEVER
from adapters.kafka.client.clients import DEADLINE, TROUBLE, describe, in_words
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.client.insides.consumer import Consumer
from adapters.kafka.routing.availability import ANSWER_PATIENCE, Availability, Look
from adapters.kafka.routing.bookmark import Bookmark
from adapters.kafka_config import KafkaConfig
from adapters.service.shelf import FOREVER
from streamer.config import seconds

log = logging.getLogger(__name__)

# Seconds for which a round waits for all the input, before it settles for a part of an ordered backlog.
SETTLE_FOR_PART = 1.0
LOOK_INTERVAL = 1.0

Offsets = dict[TopicPartition, int]


class CaughtUp(NamedTuple):
    log_ends: Offsets
    """Of the partitions that answer."""
    before: int = FOREVER
    """The input for earlier times is in the log."""


class Progress:
    """`consumer` reads committed records only. It must fetch nothing, or these requests would queue behind that."""

    def __init__(self, config: KafkaConfig, admin: Admin, consumer: Consumer, availability: Availability) -> None:
        self._config, self._admin, self._consumer, self.availability = config, admin, consumer, availability
        self._waiting_for: list[TopicPartition] = []
        self._next_round: asyncio.Task[CaughtUp] | None = None
        self._one_round_at_a_time = asyncio.Lock()
        self._transactions: dict[TopicPartition, tuple[int, float]] = {}
        """The first offset of the last open transaction seen on each partition, and when it was first seen."""
        self._given_up: Offsets = {}

    async def caught_up(self) -> CaughtUp:
        """Wait until all input that has reached the broker by now is in the log, or a part of an ordered backlog.

        Callers share a round of requests, but only one that begins after they ask.
        """
        if not self._next_round or self._next_round.done():
            self._next_round = asyncio.create_task(self._round())
        return await asyncio.shield(self._next_round)

    async def beginning(self, place: TopicPartition) -> int:
        return (await self._consumer.beginning_offsets([place]))[place]

    async def offset_at(self, place: TopicPartition, time: int) -> int:
        """Of the first record stamped at or after a time in seconds. If none is, the stamps may be wrong, so 0."""
        found = (await self._consumer.offsets_for_times({place: 1000 * max(time, 0)}))[place]
        return found.offset if found else 0

    async def _round(self) -> CaughtUp:
        async with self._one_round_at_a_time:
            self._next_round, self._waiting_for = None, []
            began, ends = monotonic(), Offsets()
            while True:
                try:
                    async with asyncio.timeout(DEADLINE):
                        before, look = await self._wait_for(ends, began)
                        logs = {p: each for p, each in look.leaderships.items() if p.topic == self._config.topic("log")}
                        return CaughtUp(await self.availability.ends(logs), before)
                except TimeoutError:
                    log.info(f"Steps are waiting for {in_words(self._waiting_for) or 'the brokers'}")
                except TROUBLE as error:
                    log.debug(f"Cannot read the router's progress: {describe(error)}")
                    await asyncio.sleep(0.5)

    async def _wait_for(self, ends: Offsets, began: float) -> tuple[int, Look]:
        """Gives the time before which the input is in the log. Kafka cannot notify, so it asks again and again."""
        pause, disorder = 0.01, self._config.backlog_disorder
        slow_since, next_look = began, 0.0
        while True:
            if monotonic() >= next_look:
                look = await self.availability.look()
                next_look, hidden = monotonic() + LOOK_INTERVAL, list(look.inputs)
                _revise(ends, look)
            if not (behind := await self._behind(ends, look)):
                return FOREVER, look
            self._waiting_for = list(behind)
            if hidden := [place for place in hidden if place in behind]:
                hidden = await self._look_at_transactions(hidden, ends, began)
            # Open transactions are no backlog. Where they always overlap, no round would ever see all the input.
            if behind.keys() <= {*hidden, *look.awaited}:
                slow_since = monotonic()
            reached = min(behind.values())
            if disorder is not None and reached != NEVER and monotonic() > slow_since + SETTLE_FOR_PART:
                return reached - seconds(disorder), look
            await asyncio.sleep(pause := min(1.3 * pause, 0.5))

    async def _behind(self, ends: Offsets, look: Look) -> Offsets:
        """The partitions that have not been routed to their ends, and the time that each has reached."""
        committed = await self._admin.list_consumer_group_offsets(self._config.router_group)
        marks = dict.fromkeys(ends, Bookmark(0))
        for place in ends.keys() & committed.keys():
            if (mark := Bookmark.of(committed[place])).is_in(look.leaderships[place].topic_id):
                marks[place] = mark
        return {place: mark.reached for place, mark in marks.items() if mark.offset < ends[place]}

    async def _look_at_transactions(
        self, places: list[TopicPartition], ends: Offsets, began: float
    ) -> list[TopicPartition]:
        """Gives those whose ends an open transaction hides. Where it has had its time, the end is moved before it."""
        hidden = []
        async with asyncio.timeout(ANSWER_PATIENCE):
            readable_ends = await self._consumer.end_offsets(places)
        for place, readable in readable_ends.items():
            if readable >= ends[place]:
                continue
            if place not in self._transactions or self._transactions[place][0] != readable:
                self._transactions[place] = readable, monotonic()
            if monotonic() < min(began, self._transactions[place][1]) + seconds(self._config.transaction_wait):
                hidden.append(place)
                continue
            ends[place] = readable
            if self._given_up.get(place) != readable:
                self._given_up[place] = readable
                log.warning(
                    "A transaction has been open for longer than kafka.transaction_wait; steps close without the "
                    "input behind it",
                    extra={"topic": place.topic, "partition": place.partition, "offset": readable},
                )
        return hidden


def _revise(ends: Offsets, look: Look) -> None:
    """A round keeps the first end that it learns of, unless a partition has become shorter or is no longer awaited."""
    latest = dict.fromkeys(look.awaited, FOREVER) | look.inputs
    for place in ends.keys() - latest.keys():
        del ends[place]
    ends |= {place: min(end, ends.get(place, end)) for place, end in latest.items()}
