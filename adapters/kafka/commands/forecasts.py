"""Reads from the output topics what schedules need: forecasts until the days are covered, and then their paths."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import aclosing, suppress
from itertools import product

import orjson
from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.partitioner import DefaultPartitioner

from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, TROUBLE, Clients, describe, started
from adapters.kafka.client.scanner import Scanner
from adapters.kafka_config import KafkaConfig
from adapters.schedule.files import issue_of
from adapters.schedule.periods import Schedule, offer_to
from streamer.times import DAY, MINUTE

LONGEST_STRETCH = 4096
# In seconds. Paths are written with their forecast, and stamped within this long before or after it.
STAMPED_BEFORE, STAMPED_AFTER = 5, 10 * MINUTE
# A commit reaches its partitions one by one, so the paths of a forecast this fresh are waited for, this long.
FRESH, COMMIT_WAIT = MINUTE, 3.0

_NOT_OURS = (AttributeError, LookupError, TypeError, ValueError)
Search = Callable[[TopicPartition, list[Schedule]], Awaitable[list[Schedule]]]
"""Offers schedules what one partition has for them, and gives those that need more."""


async def read_forecasts(config: KafkaConfig, *schedules: Schedule) -> None:
    """They are for the same days."""
    clients, topic = Clients(config), config.topic("forecasts")
    try:
        await clients.reach()
        async with asyncio.timeout(DEADLINE), started(clients.admin()) as admin:
            listed = await admin.describe_topics()  # all, since asking for one by name can make the broker create it
        counts = {each["topic"]: len(each["partitions"]) for each in listed if not each["error_code"]}
        if topic not in counts:
            raise UserError(f"The topic {topic} is missing, or hidden from this user; `run` creates it.")
        async with Scanner.open(clients) as scanner:
            reader = _Reader(scanner, counts)
            await reader.search(topic, reader.forecasts, schedules)
            if (topic := config.topic("scenarios")) in counts:
                await reader.paths(topic, [each for each in schedules if each.request.config.scenarios])
            with suppress(*TROUBLE):  # a page can do without them, and says so
                unknown = [each for each in schedules if each.request.ahead_only and each.ramps is None]
                await reader.search(config.topic("ramps"), reader.ramps, unknown)
    except TROUBLE as error:
        raise UserError(f"Cannot read {topic}: {describe(error)}.") from error


class _Reader:
    def __init__(self, scanner: Scanner, partition_counts: Mapping[str, int]) -> None:
        self._scanner, self._counts = scanner, partition_counts
        self._written: dict[tuple[bytes, int], int] = {}
        """By key and issue, when a forecast was published."""

    async def search(self, topic: str, search: Search, schedules: Sequence[Schedule]) -> list[Schedule]:
        """Each in its key's partition first. The others matter only if the topic has grown, which moves a key."""
        partitions = list(range(self._counts.get(topic, 0)))
        waiting = {each: DefaultPartitioner()(_key(each), partitions, partitions) for each in schedules if partitions}
        for at_home, partition in product((True, False), partitions):
            if here := [each for each, home in waiting.items() if (home == partition) == at_home]:
                for done in set(here).difference(await search(TopicPartition(topic, partition), here)):
                    del waiting[done]
        return list(waiting)

    async def forecasts(self, place: TopicPartition, schedules: list[Schedule]) -> list[Schedule]:
        """Newest first. A forecast is published at about its issue time or, from a backlog, later."""
        scanner, offer_one, latest = self._scanner, offer_to(schedules), schedules[0].latest
        oldest = dict.fromkeys(map(_key, schedules), latest + 1)

        def offer(records: list[ConsumerRecord]) -> list[tuple[bytes, int]]:
            issues = []
            for record in reversed(records):
                with suppress(*_NOT_OURS):
                    if record.key in oldest and (issued := offer_one(orjson.loads(record.value))) is not None:
                        issues.append((record.key, issued))
                        self._written[record.key, issued] = record.timestamp // 1000
            return issues

        (end,) = (await scanner.ends([place])).values()
        floor = await self._offset_at(place, min(latest, *(each.earliest for each in schedules)) - DAY, end)
        middle, ahead = await self._offset_at(place, latest, end), set(oldest)
        async with aclosing(scanner.read(place, middle, end)) as batches:
            async for records in batches:
                ahead -= {key for key, issued in await asyncio.to_thread(offer, records) if issued > latest}
                if not ahead:
                    break
        stretch = 64
        while schedules and middle > floor:
            start = max(floor, middle - stretch)
            found = [one async for batch in scanner.read(place, start, middle) for one in batch if one.key in oldest]
            for key, issued in await asyncio.to_thread(offer, found):
                oldest[key] = min(oldest[key], issued)
            seen = {record.key for record in found}
            schedules = [each for each in schedules if _key(each) not in seen or each.needs_older(oldest[_key(each)])]
            middle, stretch = start, min(4 * stretch, LONGEST_STRETCH)
        return schedules

    async def paths(self, topic: str, schedules: list[Schedule]) -> None:
        deadline, schedules = None, [each for each in schedules if each.issues_without_paths()]
        while lacking := await self.search(topic, self._paths_in, schedules):
            now = time.time()
            deadline = deadline or now + COMMIT_WAIT
            schedules = [each for each in lacking if now < deadline and max(self._wanted([each]))[0] > now - FRESH]
            await asyncio.sleep(0.1 * bool(schedules))

    async def _paths_in(self, place: TopicPartition, schedules: list[Schedule]) -> list[Schedule]:
        """They are long, so it reads only from where each issue was published, and parses only what it wants."""
        offer_one, wanted = offer_to(schedules), sorted(self._wanted(schedules))
        issues, newest = {(key, issued) for _, key, issued in wanted}, defaultdict[bytes, int](int)

        def offer(records: list[ConsumerRecord]) -> None:
            for record in records:
                with suppress(*_NOT_OURS):
                    if (record.key, issued := issue_of(record.value) or 0) in issues:
                        offer_one(orjson.loads(record.value))
                    newest[record.key] = issued

        position, (end,) = 0, (await self._scanner.ends([place])).values()
        for written, key, issued in wanted:
            if newest[key] < issued:
                position = max(position, await self._offset_at(place, written - STAMPED_BEFORE, end))
                async with aclosing(self._scanner.read(place, position, end)) as batches:
                    async for records in batches:
                        if records:
                            await asyncio.to_thread(offer, records)
                            position = records[-1].offset + 1
                            if newest[key] >= issued or records[0].timestamp > 1000 * (written + STAMPED_AFTER):
                                break
        return [each for each in schedules if each.issues_without_paths()]

    async def ramps(self, place: TopicPartition, schedules: list[Schedule]) -> list[Schedule]:
        """The last word on each warning. One that is open was raised within the horizon."""
        keys, warnings = set(map(_key, schedules)), {}
        (end,) = (await self._scanner.ends([place])).values()
        start = await self._offset_at(place, min(each.request.as_of - each.reach for each in schedules), end)
        async for records in self._scanner.read(place, start, end):
            for record in records:
                with suppress(*_NOT_OURS):
                    if record.key in keys and (body := orjson.loads(record.value)):
                        warnings[body["group"], body["id"]] = body if body["state"] in ("raised", "updated") else None
        for each in schedules:
            each.ramps = [body for (group, _), body in warnings.items() if body and group == each.request.group]
        return []

    def _wanted(self, schedules: list[Schedule]) -> Iterator[tuple[int, bytes, int]]:
        """For each issue that lacks its paths: when it was published, its key and its time."""
        for each in schedules:
            for issued in each.issues_without_paths():
                yield self._written[_key(each), issued], _key(each), issued

    async def _offset_at(self, place: TopicPartition, moment: int, end: int) -> int:
        found = await self._scanner.offset_at(place, moment)
        return end if found is None else min(found, end)


def _key(schedule: Schedule) -> bytes:
    return (schedule.request.site or schedule.request.group).encode(errors="replace")
