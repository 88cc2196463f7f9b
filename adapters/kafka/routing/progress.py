"""How far the routers of all instances have got, read from their committed offsets."""

import asyncio
import logging
from time import monotonic
from typing import NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient

from adapters.kafka.client.clients import DEADLINE, TROUBLE, describe
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.routing.reach import read_mark
from adapters.kafka.topics.restrictions import RestrictionsTopic
from adapters.kafka_config import INPUTS, KafkaConfig
from adapters.service.shelf import FOREVER
from streamer.config import seconds

log = logging.getLogger(__name__)

# Seconds for which a round waits for all the input, before it settles for a part of an ordered backlog.
SETTLE_FOR_PART = 1.0

Offsets = dict[TopicPartition, int]


class CaughtUp(NamedTuple):
    log_ends: Offsets
    before: int = FOREVER
    """The input for earlier times is in the log."""


class Progress:
    """The consumers must fetch nothing, or these requests would queue behind their long polls.

    `consumer` reads committed records only, and `uncommitted` sees past open transactions.
    """

    def __init__(
        self,
        config: KafkaConfig,
        admin: AIOKafkaAdminClient,
        consumer: AIOKafkaConsumer,
        uncommitted: Scanner,
        restrictions: RestrictionsTopic,
    ) -> None:
        self._config, self._admin, self._consumer, self._uncommitted = config, admin, consumer, uncommitted
        self.restrictions = restrictions
        self._logs = [TopicPartition(config.topic("log"), partition) for partition in range(config.partitions)]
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

    def input_topics(self) -> list[str]:
        return [*map(self._config.topic, INPUTS), *[self.restrictions.name] * self.restrictions.readable]

    async def input_ends(self) -> Offsets:
        """As far as they can be read, which is up to the first open transaction."""
        return await self._consumer.end_offsets(await self._inputs())

    async def log_ends(self) -> Offsets:
        return await self._consumer.end_offsets(self._logs)

    async def beginning(self, place: TopicPartition) -> int:
        return (await self._consumer.beginning_offsets([place]))[place]

    async def offset_at(self, place: TopicPartition, time: int) -> int:
        """Of the first record stamped at or after a time in seconds. If none is, the stamps may be wrong, so 0."""
        found = (await self._consumer.offsets_for_times({place: 1000 * max(time, 0)}))[place]
        return found.offset if found else 0

    async def _inputs(self) -> list[TopicPartition]:
        """They are looked up every time, as their number may have grown."""
        topics = await self._admin.describe_topics(self.input_topics())
        return [TopicPartition(topic["topic"], each["partition"]) for topic in topics for each in topic["partitions"]]

    async def _round(self) -> CaughtUp:
        async with self._one_round_at_a_time:
            self._next_round = None
            began, ends = monotonic(), Offsets()
            while True:
                try:
                    async with asyncio.timeout(DEADLINE):
                        written = await self._uncommitted.ends(await self._inputs())
                        # A retry keeps the first ends, unless a topic has been made anew and will never reach them.
                        ends = {place: min(end, ends.get(place, end)) for place, end in written.items()}
                        before = await self._wait_for(ends, began)
                        return CaughtUp(await self.log_ends(), before)
                except TimeoutError:
                    log.info("Steps are waiting for the router to catch up")
                except TROUBLE as error:
                    log.debug(f"Cannot read the router's progress: {describe(error)}")
                    await asyncio.sleep(0.5)

    async def _wait_for(self, ends: Offsets, began: float) -> int:
        """Gives the time before which the input is in the log. Kafka cannot notify, so it asks again and again."""
        pause, disorder, hidden = 0.01, self._config.backlog_disorder, list(ends)
        slow_since = began
        while behind := await self._behind(ends):
            if hidden := [place for place in hidden if place in behind]:
                hidden = await self._look_at_transactions(hidden, ends, began)
            # Open transactions are no backlog. Where they always overlap, no round would ever see all the input.
            if behind.keys() <= set(hidden):
                slow_since = monotonic()
            marks = [mark for mark in behind.values() if mark is not None]
            if disorder is not None and len(marks) == len(behind) and monotonic() > slow_since + SETTLE_FOR_PART:
                return min(marks) - seconds(disorder)
            await asyncio.sleep(pause := min(1.3 * pause, 0.5))
        return FOREVER

    async def _behind(self, ends: Offsets) -> dict[TopicPartition, int | None]:
        """The partitions that have not been routed to their ends, and the time that each has reached."""
        committed = await self._admin.list_consumer_group_offsets(self._config.router_group)
        topics = self.input_topics()
        return {
            place: read_mark(committed[place].metadata) if place in committed else None
            for place, end in ends.items()
            if place.topic in topics and end > (committed[place].offset if place in committed else 0)
        }

    async def _look_at_transactions(
        self, places: list[TopicPartition], ends: Offsets, began: float
    ) -> list[TopicPartition]:
        """Gives those whose ends an open transaction hides. Where it has had its time, the end is moved before it."""
        hidden = []
        for place, readable in (await self._consumer.end_offsets(places)).items():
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
