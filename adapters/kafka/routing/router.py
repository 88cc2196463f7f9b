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

from aiokafka import ConsumerRebalanceListener, ConsumerRecord, TopicPartition, errors

from adapters.formats.decoders import decode, without_registry
from adapters.formats.framing import Frame, read_frame
from adapters.intake.records.rejections import rejected
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import Kind
from adapters.intake.steps.closing import NEVER
from adapters.intake.values.pressure import Cropper
from adapters.kafka.client.appender import outgoing
from adapters.kafka.client.clients import DEADLINE, Outgoing, started
from adapters.kafka.client.insides.batches import Delivered, Unreadable
from adapters.kafka.instance import Instance
from adapters.kafka.routing.bookmark import reached
from adapters.kafka.routing.registry import Decoders, Registry
from adapters.kafka.routing.share import Share
from adapters.kafka.routing.start import from_start, start_of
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
        self.assigned: set[TopicPartition] = set()
        self.working = False
        self._share: Share
        self._start = start_of(self._config)
        self._croppers = {name: Cropper(group) for name, group in instance.settings.groups.items()}
        self.registry = Registry(self._config.schema_registry) if self._config.schema_registry else None

    async def run(self) -> None:
        await self._instance.keep_running("The router", self._route)

    def on_partitions_revoked(self, revoked: list[TopicPartition]) -> None:
        """A batch under way needs no care: at worst it is delivered again."""

    def on_partitions_assigned(self, assigned: list[TopicPartition]) -> None:
        self._share = self._share.successor()
        self.assigned, self.working = set(assigned), True
        self._instance.changed.set()

    async def _route(self) -> None:
        availability = self._instance.availability
        consumer = self._instance.clients.consumer(
            group_id=self._config.router_group,
            fetch_max_wait_ms=2000,
            metadata_max_age_ms=5000,
            max_poll_interval_ms=_NO_LIMIT,  # or a batch that a quota slows would lose its partitions and come again
        )
        subscribed: list[str] = []
        try:
            async with started(consumer):
                async with asyncio.timeout(DEADLINE):
                    found = await self._instance.admin.leaderships(self.kinds)
                self._share = Share(self._instance, consumer, {p.topic: each.topic_id for p, each in found.items()})
                while True:
                    if (topics := availability.input_topics()) != subscribed:
                        consumer.subscribe(subscribed := topics, listener=self)
                    # A position that moves over transaction markers alone is noticed only when this wait ends.
                    await self._pass_on(await consumer.getmany(timeout_ms=500, max_records=BATCH_RECORDS))
        except errors.TopicAuthorizationFailedError as error:
            for topic in availability.optional:
                topic.refused(error)
            raise
        finally:
            self.working = False

    async def _pass_on(self, batch: dict[TopicPartition, list[Delivered]]) -> None:
        share = self._share
        async with asyncio.timeout(DEADLINE):
            messages = await share.vouch_for(batch)
        if messages:
            await self._forward(messages, share)
        with suppress(errors.CommitFailedError, errors.IllegalStateError):  # a rebalance has begun
            async with asyncio.timeout(DEADLINE):
                await share.commit()

    async def _forward(self, messages: list[Delivered], share: Share) -> None:
        screening = Screening(self._screen)
        # Before the registry is asked, so that waiting for it makes no sample later than it was.
        now, frames = time.time(), [read_frame(one.value, one.headers, one.topic) for one in messages]
        ids = (frame.schema for frame in frames if isinstance(frame, Frame))
        decoders = await self.registry.decoders(ids, self._instance.changed.set) if self.registry else None
        contents = map(partial(content_of, decoders), messages, frames)
        waves = await self._instance.compute(self._sort, zip(messages, contents, strict=True), now, screening, share)
        for wave in waves:
            await self._instance.appender.write(wave)
        if screening.rejections:
            await self._instance.appender.write(outgoing(self._config, each) for each in screening.rejections)
        screening.report(self._instance.monitor)

    def _sort(
        self, messages: Iterable[tuple[Delivered, Any]], now: float, screening: Screening, share: Share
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
                share.reached[place] = max([share.reached.get(place, NEVER), *map(reached, taken.values())])
            for name, records in from_start(taken, self._start).items():
                if self.kinds[message.topic] == "pressure":
                    records = [self._croppers[name].crop(r) if isinstance(r, PressureField) else r for r in records]
                origin = share.topic_id(message), message.epoch
                entry = entries.encode_entry(entries.Entry(source, _stamp(message, now), arrived, records, *origin))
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


def _stamp(message: ConsumerRecord, now: float) -> int:
    """Where brokers tell no topic ids, a time far ahead would make a new topic's records pass for redeliveries."""
    return message.timestamp if message.timestamp < 1000 * (now + DAY) else 0


def content_of(decoders: Decoders | None, message: ConsumerRecord, frame: Frame | Refusal | None) -> Any:
    if isinstance(message, Unreadable):
        return message.refusal
    if not isinstance(frame, Frame):
        return frame or message.value
    return decode(frame, without_registry(frame) if decoders is None else decoders[frame.schema])
