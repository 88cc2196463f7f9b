"""Reads shelved input from the log again, and gives it to its group."""

import asyncio
import logging
from bisect import bisect_left
from collections.abc import Iterable

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition

from adapters.kafka.client.clients import DEADLINE, Clients, started
from adapters.service import entries
from adapters.service.compute import Compute
from adapters.service.group import Group, Outcome
from adapters.service.shelf import Wish

log = logging.getLogger(__name__)

# The records may lie far apart, so little is fetched beyond the one that is wanted.
FETCH_BYTES = 256 << 10


async def recall(
    clients: Clients, compute: Compute, place: TopicPartition, group: Group, wish: Wish, outcome: Outcome
) -> None:
    def apply(records: Iterable[ConsumerRecord]) -> None:
        for record in records:
            group.recall(record.offset, entries.decode(record.value), wish, outcome)

    offsets = group.shelf.offsets(wish)
    consumer = clients.consumer(auto_offset_reset="none", fetch_max_wait_ms=10, max_partition_fetch_bytes=FETCH_BYTES)
    async with started(consumer):
        consumer.assign([place])
        async with asyncio.timeout(DEADLINE):
            done = bisect_left(offsets, (await consumer.beginning_offsets([place]))[place])
        if done:
            log.error("The log has lost input that waited in it", extra={"group": group.name, "records": done})
        for offset in offsets[:done]:
            group.recall(offset, [], wish, outcome)
        while done < len(offsets):
            fetched = await _fetch(consumer, place, offsets[done])
            wanted = set(offsets[done : (done := bisect_left(offsets, fetched[-1].offset + 1))])
            await compute(apply, [record for record in fetched if record.offset in wanted])
    group.shelf.tidy()


async def _fetch(consumer: AIOKafkaConsumer, place: TopicPartition, offset: int) -> list[ConsumerRecord]:
    consumer.seek(place, offset)
    async with asyncio.timeout(DEADLINE):
        while not (fetched := await consumer.getmany(timeout_ms=1000)):
            pass
    return list(fetched[place])
