"""Reads stretches of a partition, for restores and schedules."""

import asyncio
import random
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition, errors
from aiokafka.protocol.metadata import MetadataRequest

from adapters.kafka.client.clients import DEADLINE, Clients, started


class Scanner:
    def __init__(self, clients: Clients, consumer: AIOKafkaConsumer) -> None:
        self.clients, self._consumer = clients, consumer

    @staticmethod
    @asynccontextmanager
    async def open(clients: Clients) -> AsyncIterator["Scanner"]:
        # A fetch that waits at the end of a partition holds up every request behind it, so it must not wait long.
        consumer = clients.consumer(auto_offset_reset="none", fetch_max_wait_ms=10, max_partition_fetch_bytes=2 << 20)
        async with started(consumer):
            yield Scanner(clients, consumer)

    async def ends(self, places: list[TopicPartition]) -> dict[TopicPartition, int]:
        """A broker that wakes from a hang believes for a while that it still leads, and tells of ends long passed.

        A takeover would then read an old ledger. aiokafka knows no leader epochs, so another broker must bear it out.
        """
        client = self._consumer._client
        async with asyncio.timeout(DEADLINE):
            await asyncio.gather(*(client.add_topic(place.topic) for place in places))
            while True:
                leaders = self._leaders(places)
                ends = await self._consumer.end_offsets(places)
                if await self._still_lead(leaders, places):
                    return ends
                await asyncio.sleep(0.1)

    async def bounds(self, place: TopicPartition) -> tuple[int, int]:
        """The first offset, and the one after the last that no open transaction hides."""
        return (await self._consumer.beginning_offsets([place]))[place], (await self.ends([place]))[place]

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

    def _leaders(self, places: list[TopicPartition]) -> list[int | None]:
        return list(map(self._consumer._client.cluster.leader_for_partition, places))

    async def _still_lead(self, leaders: list[int | None], places: list[TopicPartition]) -> bool:
        client = self._consumer._client
        for leader in set(leaders):
            if self._leaders(places) != leaders:
                return False
            if witnesses := [broker.nodeId for broker in client.cluster.brokers() if broker.nodeId != leader]:
                try:
                    answer = await client.send(random.choice(witnesses), MetadataRequest(list(client._topics)))
                except errors.KafkaError as error:
                    if not error.retriable:
                        raise
                    return False
                client.cluster.update_metadata(answer)
        return self._leaders(places) == leaders
