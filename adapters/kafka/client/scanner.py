"""Reads stretches of a partition, for restores and schedules."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager

from aiokafka import ConsumerRecord, TopicPartition, errors

from adapters.kafka.client.clients import DEADLINE, Clients, in_words, started
from adapters.kafka.client.insides.admin import NO_LEADER
from adapters.kafka.client.insides.consumer import Consumer


class Scanner:
    def __init__(self, clients: Clients, consumer: Consumer) -> None:
        self.clients, self._consumer = clients, consumer

    @staticmethod
    @asynccontextmanager
    async def open(clients: Clients) -> AsyncIterator["Scanner"]:
        # A fetch that waits at the end of a partition holds up every request behind it, so it must not wait long.
        consumer = clients.consumer(auto_offset_reset="none", fetch_max_wait_ms=10, max_partition_fetch_bytes=2 << 20)
        async with started(consumer):
            yield Scanner(clients, consumer)

    async def ends(self, places: list[TopicPartition]) -> dict[TopicPartition, int]:
        try:
            async with asyncio.timeout(DEADLINE):
                return await self._consumer.confirmed_ends(places)
        except TimeoutError:
            if leaderless := [place for place in places if self._consumer.leader_of(place) == NO_LEADER]:
                raise errors.KafkaError(f"there is no leader for {in_words(leaderless)}") from None
            raise

    async def bounds(self, place: TopicPartition) -> tuple[int, int]:
        """The first offset, and the one after the last that no open transaction hides."""
        end = (await self.ends([place]))[place]
        return min((await self._consumer.beginning_offsets([place]))[place], end), end

    async def offset_at(self, place: TopicPartition, time: int) -> int | None:
        """Of the first record stamped at or after a time in seconds, if there is one."""
        found = (await self._consumer.offsets_for_times({place: 1000 * max(time, 0)}))[place]
        return found and found.offset

    async def read(self, place: TopicPartition, start: int, end: int) -> AsyncGenerator[list[ConsumerRecord], None]:
        """The committed records from `start` up to `end`. The last offset is often a marker, which is never given."""
        if start >= end:
            return
        consumer = self._consumer
        consumer.assign([place])
        consumer.seek(place, start)
        while start < end:
            async with asyncio.timeout(DEADLINE):
                while True:
                    records = (await consumer.getmany(timeout_ms=20, max_records=200)).get(place, [])
                    if (position := await consumer.position(place)) > start:
                        break
            start = position
            yield [record for record in records if record.offset < end]
        consumer.pause(place)
