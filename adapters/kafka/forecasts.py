"""Reads from the forecasts topic what one schedule needs: one partition, newest first, until the day is covered."""

import asyncio
from contextlib import aclosing, suppress

import orjson
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.partitioner import DefaultPartitioner

from adapters.errors import UserError
from adapters.kafka.clients import DEADLINE, TROUBLE, Clients, describe, started
from adapters.kafka.scanner import Scanner
from adapters.kafka.topics import partition_counts
from adapters.kafka_config import KafkaConfig
from adapters.schedule.periods import Schedule
from streamer.times import DAY

LONGEST_STRETCH = 4096


async def read_forecasts(config: KafkaConfig, schedule: Schedule) -> None:
    clients, topic, request = Clients(config), config.topic("forecasts"), schedule.request
    key = (request.site or request.group).encode(errors="replace")
    try:
        await clients.reach()
        async with asyncio.timeout(DEADLINE), started(clients.admin()) as admin:
            partitions = list(range((await partition_counts(admin)).get(topic, 0)))
        if not partitions:
            raise UserError(f"The topic {topic} is missing, or hidden from this user; `run` creates it.")
        home = DefaultPartitioner()(key, partitions, partitions)
        async with Scanner.open(clients) as scanner:
            # The others matter only if the topic has gained partitions, which moves a key.
            for partition in sorted(partitions, key=lambda partition: partition != home):
                if await _search(scanner, TopicPartition(topic, partition), key, schedule):
                    return
    except TROUBLE as error:
        raise UserError(f"Cannot read {topic}: {describe(error)}.") from error


async def _search(scanner: Scanner, place: TopicPartition, key: bytes, schedule: Schedule) -> bool:
    """Whether nothing older is needed. A forecast is published at about its issue time or, from a backlog, later."""

    def offer(records: list[ConsumerRecord]) -> list[int]:
        issues = []
        for record in reversed(records):
            with suppress(AttributeError, LookupError, TypeError, ValueError):  # not one of ours
                if record.key == key and (issued := schedule.offer(orjson.loads(record.value))) is not None:
                    issues.append(issued)
        return issues

    async def offset_at(time: int) -> int:
        found = await scanner.offset_at(place, time)
        return end if found is None else min(found, end)

    _, end = await scanner.bounds(place)
    floor, middle = await offset_at(min(schedule.earliest, schedule.latest) - DAY), await offset_at(schedule.latest)
    oldest = schedule.latest + 1
    async with aclosing(scanner.read(place, middle, end)) as batches:
        async for records in batches:
            if max(await asyncio.to_thread(offer, records), default=0) > schedule.latest:
                break
    stretch = 64
    while middle > floor:
        start = max(floor, middle - stretch)
        found = [
            record async for records in scanner.read(place, start, middle) for record in records if record.key == key
        ]
        oldest = min([oldest, *await asyncio.to_thread(offer, found)])
        if found and not schedule.needs_older(oldest):
            return True
        middle, stretch = start, min(4 * stretch, LONGEST_STRETCH)
    return False
