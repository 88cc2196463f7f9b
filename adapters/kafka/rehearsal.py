"""Tries a config on every group's state and on the newest input. It only reads, so instances may be running."""

import asyncio
import time
from contextlib import suppress

from aiokafka import ConsumerRecord, TopicPartition, errors

from adapters.config import Settings
from adapters.errors import UserError
from adapters.formats.framing import Frame, read_frame
from adapters.intake.records.screen import Screen
from adapters.kafka.client.clients import Clients
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.routing.registry import TIMEOUT, Registry
from adapters.kafka.routing.router import content_of
from adapters.kafka.routing.start import from_start, start_of
from adapters.kafka.state.ledger import Account, find_ledger, read_snapshot
from adapters.kafka.topics.survey import led_partitions, partition_counts
from adapters.kafka_config import INPUTS, RESTRICTIONS
from adapters.service import entries
from adapters.service.compute import Compute, release_memory
from adapters.service.fitness import Fitness
from adapters.service.group import Group
from adapters.service.screening import Screening
from streamer.state.snapshot import DamagedSnapshotError

NEWEST_MESSAGES = 20
"""Of each partition of the measurements."""
NEWEST_LOG_RECORDS = 200


class Rehearsal:
    def __init__(self, settings: Settings, clients: Clients, admin: Admin, compute: Compute) -> None:
        self._settings, self._clients, self._admin, self._compute = settings, clients, admin, compute
        self._config = clients.config
        self.fitness = Fitness()
        self.halted: set[str] = set()
        """The groups that have stopped already, under whatever config is in force."""
        self.input_fault: str | None = None
        """Why no group would get measurements."""
        self.starves = False
        """Whether that is this config's doing, and not a producer's."""
        self._unopened: set[str] = set()
        self._tried: dict[str, int] = {}
        self._taken: dict[TopicPartition, int] = {}

    def unopened(self) -> dict[str, str]:
        """The groups that would stop under any config, since their state is damaged or of a newer version."""
        return {name: cause for name, cause in self.fitness.stopped.items() if name in self._unopened}

    async def run(self) -> None:
        """When repeated, it opens only the new snapshots of groups that have not passed."""
        counts = await partition_counts(self._admin)
        inputs, states, logs = [await self._led(role) for role in ("measurements", "state", "log")]
        async with Scanner.open(self._clients) as scanner:
            for place in states:
                await self._try_partition(scanner, place, inputs)
            for place in logs:
                await self._find_taken(scanner, place)
            self.input_fault, self.starves = await self._try_input(scanner, inputs, counts)
        await self._compute(release_memory)

    async def _led(self, role: str) -> list[TopicPartition]:
        return await led_partitions(self._admin, self._config.topic(role))

    def _groups_of(self, place: TopicPartition) -> set[str]:
        return {name for name in self._settings.groups if self._config.partition_of(name) == place.partition}

    async def _try_partition(self, scanner: Scanner, place: TopicPartition, inputs: list[TopicPartition]) -> None:
        names = self._groups_of(place)
        try:
            ledger = await find_ledger(scanner, place)
        except UserError as error:
            self.fitness.stopped |= dict.fromkeys(names, str(error).rstrip("."))
            self._unopened |= names
            return
        accounts = {name: account for name, account in ledger.groups.items() if account.snapshots} if ledger else {}
        self.fitness.left_out |= accounts.keys() - self._settings.groups.keys()
        self.halted -= names
        for name in sorted(names):
            if not (ledger and (account := accounts.get(name))):
                self.fitness.stopped.pop(name, None)
                continue
            if account.published < ledger.position:
                self.halted.add(name)
            if name not in self.fitness.changes and self._tried.get(name) != account.snapshots[0].first:
                await self._try_group(scanner, place, name, account, inputs)
                self._tried[name] = account.snapshots[0].first

    async def _find_taken(self, scanner: Scanner, place: TopicPartition) -> None:
        """A snapshot may be from before any input, or from longer ago than the input is kept. The log is newer."""
        if not (names := self._groups_of(place)):
            return
        start, end = await scanner.bounds(place)
        try:
            records = await _read(scanner, place, max(start, end - NEWEST_LOG_RECORDS), end)
        except errors.OffsetOutOfRangeError:  # it has been trimmed meanwhile
            return
        own = [record.value for record in records if (record.key or b"").decode(errors="replace") in names]
        self._taken |= await self._compute(_last_taken, own, self._config.topic("measurements"))

    async def _try_group(
        self, scanner: Scanner, place: TopicPartition, name: str, account: Account, inputs: list[TopicPartition]
    ) -> None:
        self._unopened.add(name)
        for saved in account.snapshots:
            checkpoint = await read_snapshot(scanner, place, name, saved)
            try:
                group = await self._compute(Group.from_checkpoint, checkpoint)
            except DamagedSnapshotError:
                continue
            except Exception as error:
                return self.fitness.refuse(name, error)
            self._unopened.remove(name)
            self._taken |= {source: seen[0] for source in inputs if (seen := group.last_seen(*source))}
            return await self._compute(self.fitness.judge, name, group.engine, self._settings.groups[name])
        return self.fitness.refuse(name, DamagedSnapshotError("all its snapshots are damaged"))

    async def _try_input(
        self, scanner: Scanner, inputs: list[TopicPartition], counts: dict[str, int]
    ) -> tuple[str | None, bool]:
        """Beside the newest messages, it screens some that a group has taken, to tell whose fault a rejection is."""
        newest, taken, written = [], [], False
        for place in inputs:
            start, end = await scanner.bounds(place)
            written |= end > 0
            newest += await _read(scanner, place, max(start, end - NEWEST_MESSAGES), end)
            if start <= (offset := self._taken.get(place, -1)) < end:
                taken += await _read(scanner, place, offset, offset + 1)
        whole = len(inputs) == counts.get(self._config.topic("measurements"), 0)
        if whole and not written and (former := await self._former_topic(scanner, counts)):
            topic = self._config.topic("measurements")
            return f"the topic {topic} has never had a message, and the input has come from {former}", True
        fault = await self._rejection(taken + newest)
        return fault, bool(fault and taken)

    async def _former_topic(self, scanner: Scanner, counts: dict[str, int]) -> str | None:
        """One that the routers have read and this config drops, unless a topic that it adds has something to give."""
        if self._config.topic("state") not in counts:  # a first start, perhaps on a cluster with no coordinator yet
            return None
        committed = await self._admin.list_consumer_group_offsets(self._config.router_group)
        read = {place.topic for place, entry in committed.items() if entry.offset > 0}
        named = set(map(self._config.topic, (*INPUTS, RESTRICTIONS)))
        added = [place for topic in named - read for place in await led_partitions(self._admin, topic)]
        if read <= named or any((await scanner.ends(added)).values()):
            return None
        return ", ".join(sorted(read - named))

    async def _rejection(self, messages: list[ConsumerRecord]) -> str | None:
        """Why none of these is accepted, if so."""
        frames, decoders = [read_frame(one.value, one.headers, one.topic) for one in messages], None
        if self._config.schema_registry:
            registry, answered = Registry(self._config.schema_registry), asyncio.Event()
            ids = (frame.schema for frame in frames if isinstance(frame, Frame))
            with suppress(TimeoutError):
                async with asyncio.timeout(TIMEOUT + 1):
                    decoders = await registry.decoders(ids, answered.set)
            if decoders is None:
                return registry.trouble or "the schema registry does not answer"
        screening, start = Screening(Screen(self._settings.groups, self._settings.input)), start_of(self._config)

        def any_accepted() -> bool:
            contents = (content_of(decoders, *pair) for pair in zip(messages, frames, strict=True))
            return any(
                from_start(screening.take("measurements", content, None, {}, time.time(), message.key), start)
                for message, content in zip(messages, contents, strict=True)
            )

        if await self._compute(any_accepted):
            return None
        if screening.taken:
            return f"the newest messages on {messages[0].topic} are all for times before kafka.start_at"
        if not screening.rejections:
            return None
        first = screening.rejections[0].body
        return f"the newest messages on {messages[0].topic} are all rejected, as {first['reason']}: {first['detail']}"


def _last_taken(logged: list[bytes], topic: str) -> dict[TopicPartition, int]:
    """The source of the last message from this topic in these log records."""
    for value in reversed(logged):
        with suppress(entries.LogError):
            for entry in reversed(entries.decode(value)):
                if entry.source.get("topic") == topic:
                    return {TopicPartition(topic, entry.source["partition"]): entry.source["offset"]}
    return {}


async def _read(scanner: Scanner, place: TopicPartition, start: int, end: int) -> list[ConsumerRecord]:
    return [record async for records in scanner.read(place, start, end) for record in records]
