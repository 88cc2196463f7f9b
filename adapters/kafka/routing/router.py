"""Screens the input topics and appends each message to its group's partition of the log.

It is at-least-once: an offset is committed only after its records are in the log. Within one source partition, a
group's records reach the log in order and without gaps, which lets the worker drop redeliveries by offset.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import zip_longest
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, ConsumerRecord, TopicPartition, errors

from adapters.formats.decoders import decode, without_registry
from adapters.formats.framing import Frame, read_frame
from adapters.intake.records.rejections import rejected
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import Kind
from adapters.intake.steps.closing import NEVER
from adapters.intake.values.pressure import Cropper
from adapters.kafka.client.appender import outgoing
from adapters.kafka.client.batches import Unreadable
from adapters.kafka.client.clients import DEADLINE, Outgoing, started
from adapters.kafka.instance import Instance
from adapters.kafka.routing.progress import Offsets
from adapters.kafka.routing.reach import reached, write_mark
from adapters.kafka.routing.registry import Decoders, Registry
from adapters.kafka.routing.start import SENT_AHEAD, from_start, start_of
from adapters.service import entries
from adapters.service.screening import Screening
from streamer.records import PressureField, Refusal
from streamer.times import DAY

log = logging.getLogger(__name__)

BATCH_RECORDS = 2000
PACKED_BYTES = 128 << 10
_RECORD_OVERHEAD = 1024
_LOG_APPEND_TIME = 1
_NO_LIMIT = 2**31 - 1


class Router(ConsumerRebalanceListener):
    def __init__(self, instance: Instance) -> None:
        self._instance, self._config = instance, instance.config
        self._limit = instance.topics.log_record_bytes - _RECORD_OVERHEAD
        self._screen = Screen(instance.settings.groups, instance.settings.input)
        kinds: tuple[Kind, ...] = ("measurements", "nwp", "pressure", "restrictions")
        self.kinds = {self._config.topic(kind): kind for kind in kinds}
        self.committed: dict[TopicPartition, int | None] = {}
        self.assigned: set[TopicPartition] = set()
        self.working = False
        self._reached: Offsets = {}
        self._start = start_of(self._config)
        self._croppers = {name: Cropper(group) for name, group in instance.settings.groups.items()}
        self.registry = Registry(self._config.schema_registry) if self._config.schema_registry else None

    async def run(self) -> None:
        await self._instance.keep_running("The router", self._route)

    def on_partitions_revoked(self, revoked: list[TopicPartition]) -> None:
        """A batch under way needs no care: at worst it is delivered again."""

    def on_partitions_assigned(self, assigned: list[TopicPartition]) -> None:
        self.committed, self._reached = {}, {}
        self.assigned, self.working = set(assigned), True
        self._instance.changed.set()

    async def _route(self) -> None:
        consumer = self._instance.clients.consumer(
            group_id=self._config.router_group,
            fetch_max_wait_ms=2000,
            metadata_max_age_ms=15_000,
            max_poll_interval_ms=_NO_LIMIT,  # or a batch that a quota slows would lose its partitions and come again
        )
        subscribed: list[str] = []
        self._reached = {}
        try:
            async with started(consumer):
                while True:
                    if (topics := self._instance.progress.input_topics()) != subscribed:
                        consumer.subscribe(subscribed := topics, listener=self)
                    # A position that moves over transaction markers alone is noticed only when this wait ends.
                    batch = await consumer.getmany(timeout_ms=500, max_records=BATCH_RECORDS)
                    if batch:
                        await self._forward([message for messages in batch.values() for message in messages])
                    with suppress(errors.CommitFailedError, errors.IllegalStateError):  # a rebalance has begun
                        async with asyncio.timeout(DEADLINE):
                            await self._commit(consumer, {place: found[0].offset for place, found in batch.items()})
        except errors.TopicAuthorizationFailedError as error:
            self._instance.progress.restrictions.refused(error)
            raise
        finally:
            self.working = False

    async def _forward(self, messages: list[ConsumerRecord]) -> None:
        screening, marks = Screening(self._screen), self._reached  # a rebalance meanwhile makes these void
        # Before the registry is asked, so that waiting for it makes no sample later than it was.
        now, frames = time.time(), [read_frame(message.value, message.headers) for message in messages]
        ids = (frame.schema for frame in frames if isinstance(frame, Frame))
        decoders = await self.registry.decoders(ids, self._instance.changed.set) if self.registry else None
        contents = map(partial(content_of, decoders), messages, frames)
        waves = await self._instance.compute(self._sort, zip(messages, contents, strict=True), now, screening, marks)
        for wave in waves:
            await self._instance.appender.write(wave)
        if screening.rejections:
            await self._instance.appender.write(outgoing(self._config, each) for each in screening.rejections)
        screening.report(self._instance.monitor)

    def _sort(
        self, messages: Iterable[tuple[ConsumerRecord, Any]], now: float, screening: Screening, marks: Offsets
    ) -> list[list[Outgoing]]:
        """Log records in waves, each with at most one per group, so that a failed write is never overtaken."""
        encoded: defaultdict[str, list[entries.Encoded]] = defaultdict(list)
        for message, content in messages:
            source = {"topic": message.topic, "partition": message.partition, "offset": message.offset}
            # A producer's own timestamp may be the time of measurement, or plain wrong, so then our clock stands in.
            arrived = message.timestamp / 1000 if message.timestamp_type == _LOG_APPEND_TIME else now
            # What is shown of a message that is refused: its values if it could be decoded, and otherwise its bytes.
            original = message.value if isinstance(content, Refusal) else content
            taken = screening.take(self.kinds[message.topic], content, original, source, arrived, message.key)
            if self._config.backlog_disorder is not None:
                place = TopicPartition(message.topic, message.partition)
                marks[place] = max([marks.get(place, NEVER), *map(reached, taken.values())])
            for name, records in from_start(taken, self._start).items():
                if self.kinds[message.topic] == "pressure":
                    records = [self._croppers[name].crop(r) if isinstance(r, PressureField) else r for r in records]
                entry = entries.encode_entry(entries.Entry(source, _stamp(message, now), arrived, records))
                if (size := len(entry.data)) <= self._limit:
                    encoded[name].append(entry)
                else:
                    detail = f"It needs {size:,} bytes, over max.message.bytes of {self._config.topic('log')}."
                    screening.rejections.append(rejected(Refusal("too_large", detail), source, message.value, name))
        packed = [self._pack(name, group_entries) for name, group_entries in encoded.items()]
        return [[record for record in wave if record] for wave in zip_longest(*packed)]

    def _pack(self, group: str, encoded: list[entries.Encoded]) -> Iterator[Outgoing]:
        start = size = 0
        for end, entry in enumerate(encoded, 1):
            size += len(entry.data) + 1
            if end == len(encoded) or size + len(encoded[end].data) > PACKED_BYTES:
                value = entries.join(encoded[start:end])
                yield Outgoing(self._config.topic("log"), group.encode(), value, self._config.partition_of(group))
                start, size = end, 0

    async def _commit(self, consumer: AIOKafkaConsumer, firsts: dict[TopicPartition, int]) -> None:
        """Positions and not last offsets, since the workers compare them with the partitions' ends."""
        committed, moved = self.committed, {}
        for place in consumer.assignment():
            if place not in committed:
                committed[place] = await consumer.committed(place)
            position, before = await consumer.position(place), committed[place]
            if before is None:
                position = await self._skip_to_start(consumer, place, position)
            if position != before:
                moved[place] = position
            if before is not None and firsts.get(place, position) > before:
                await self._report_expired(place, before)
        if moved:
            await consumer.commit({p: (offset, write_mark(self._reached.get(p, NEVER))) for p, offset in moved.items()})
            committed.update(moved)

    async def _skip_to_start(self, consumer: AIOKafkaConsumer, place: TopicPartition, position: int) -> int:
        """For a partition that has never been read. Gives the new position."""
        if self._start is None or (ahead := SENT_AHEAD.get(self.kinds[place.topic])) is None:
            return position
        if (offset := await self._instance.progress.offset_at(place, self._start - ahead)) > position:
            consumer.seek(place, offset)
        return max(offset, position)

    async def _report_expired(self, place: TopicPartition, offset: int) -> None:
        if (lost := await self._instance.progress.beginning(place) - offset) > 0:
            facts = {"topic": place.topic, "partition": place.partition, "records": lost}
            log.error("Input expired before it was read; going on from the oldest that is left", extra=facts)


def _stamp(message: ConsumerRecord, now: float) -> int:
    """A time far ahead is left out, or the records of a topic that is made anew would pass for redeliveries."""
    return message.timestamp if message.timestamp < 1000 * (now + DAY) else 0


def content_of(decoders: Decoders | None, message: ConsumerRecord, frame: Frame | Refusal | None) -> Any:
    if isinstance(message, Unreadable):
        return message.refusal
    if not isinstance(frame, Frame):
        return frame or message.value
    return decode(frame, without_registry(frame) if decoders is None else decoders[frame.schema])
