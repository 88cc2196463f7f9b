"""Reads from the forecasts topic what schedules need: their partitions, newest first, until the days are covered."""

import asyncio
from collections import defaultdict
from contextlib import aclosing, suppress

import orjson
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.partitioner import DefaultPartitioner

from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, TROUBLE, Clients, describe, started
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.topics.survey import partition_counts
from adapters.kafka_config import KafkaConfig
from adapters.schedule.periods import Schedule, offer_to
from streamer.times import DAY

LONGEST_STRETCH = 4096


async def read_forecasts(config: KafkaConfig, *schedules: Schedule) -> None:
    """They are of one group, and for the same days."""
    clients, topic = Clients(config), config.topic("forecasts")
    try:
        await clients.reach()
        async with asyncio.timeout(DEADLINE), started(clients.admin()) as admin:
            partitions = list(range((await partition_counts(admin)).get(topic, 0)))
        if not partitions:
            raise UserError(f"The topic {topic} is missing, or hidden from this user; `run` creates it.")
        homes: defaultdict[int, list[Schedule]] = defaultdict(list)
        for schedule in schedules:
            homes[DefaultPartitioner()(_key(schedule), partitions, partitions)].append(schedule)
        async with Scanner.open(clients) as scanner:
            for home, waiting in homes.items():
                # The others matter only if the topic has gained partitions, which moves a key.
                for partition in sorted(partitions, key=lambda partition: partition != home):
                    waiting = waiting and await _search(scanner, TopicPartition(topic, partition), waiting)
    except TROUBLE as error:
        raise UserError(f"Cannot read {topic}: {describe(error)}.") from error


def _key(schedule: Schedule) -> bytes:
    return (schedule.request.site or schedule.request.group).encode(errors="replace")


async def _search(scanner: Scanner, place: TopicPartition, schedules: list[Schedule]) -> list[Schedule]:
    """Gives those that need more. A forecast is published at about its issue time or, from a backlog, later."""
    schedule, offer_one = schedules[0], offer_to(schedules)
    oldest = dict.fromkeys(map(_key, schedules), schedule.latest + 1)

    def offer(records: list[ConsumerRecord]) -> list[tuple[bytes, int]]:
        issues = []
        for record in reversed(records):
            with suppress(AttributeError, LookupError, TypeError, ValueError):  # not one of ours
                if record.key in oldest and (issued := offer_one(orjson.loads(record.value))) is not None:
                    issues.append((record.key, issued))
        return issues

    async def offset_at(time: int) -> int:
        found = await scanner.offset_at(place, time)
        return end if found is None else min(found, end)

    _, end = await scanner.bounds(place)
    floor, middle = await offset_at(min(schedule.earliest, schedule.latest) - DAY), await offset_at(schedule.latest)
    ahead = set(oldest)
    async with aclosing(scanner.read(place, middle, end)) as batches:
        async for records in batches:
            ahead -= {key for key, issued in await asyncio.to_thread(offer, records) if issued > schedule.latest}
            if not ahead:
                break
    stretch = 64
    while schedules and middle > floor:
        start = max(floor, middle - stretch)
        found = [one async for records in scanner.read(place, start, middle) for one in records if one.key in oldest]
        for key, issued in await asyncio.to_thread(offer, found):
            oldest[key] = min(oldest[key], issued)
        seen = {record.key for record in found}
        schedules = [each for each in schedules if _key(each) not in seen or each.needs_older(oldest[_key(each)])]
        middle, stretch = start, min(4 * stretch, LONGEST_STRETCH)
    return schedules
