"""Reads fetched batches in place of aiokafka, so that whatever the broker has accepted costs one record at most.

aiokafka raises at a record that it cannot parse, and so again after every restart. It also unpacks a batch whole
however large it gets, and believes offsets that the broker has never checked. Here a record that cannot be used is
delivered as `Unreadable`. Only a wrong checksum raises: those are not the bytes that the broker took, and another
fetch or another replica may have the right ones.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from aiokafka import ConsumerRecord, TopicPartition, errors
from aiokafka.consumer import fetcher
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from adapters.kafka.client.compression import FAULTS, unpacked
from streamer.records import Refusal

MAX_UNPACKED_RECORD = 32 << 20
MAX_UNPACKED_BATCH = 2_500_000_000
"""Enough to step over the largest record that Kafka can frame, which holds up the event loop for seconds."""
MAX_HEADERS = 1000
POLL_BYTES = 32 << 20
"""One poll stops taking records from a partition when it has unpacked so much."""

_PREFIX = struct.Struct(">qiib")
_HEADER = struct.Struct(">q9xIhiqqq6xi")
_CHECKED_FROM = 21
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_ABORT = b"\0\0"
_HEAD_BYTES = 32


class Delivered(ConsumerRecord):
    epoch = -1
    """That of the leader that took it. With its offset, this tells it from any that a truncation has removed."""


@dataclass
class Unreadable(Delivered):
    """Stands for one record, or for all that is left of a batch. It has no key and no value."""

    refusal: Refusal


class _Header(NamedTuple):
    base: int
    checksum: int
    attributes: int
    last_delta: int
    first_time: int
    latest_time: int
    producer: int
    records: int


class _TooLargeError(ValueError):
    pass


class Fetched:
    """The whole batches in one partition's part of an answer."""

    def __init__(self, data: bytes | None) -> None:
        self._data = data or b""

    def __iter__(self) -> Iterator[bytes]:
        data, at = self._data, 0
        while at + _PREFIX.size <= len(data):
            if (end := at + 12 + max(_PREFIX.unpack_from(data, at)[1], _PREFIX.size - 12)) > len(data):
                return
            yield data[at:end]
            at = end

    def has_next(self) -> bool:
        return any(self)

    def size_in_bytes(self) -> int:
        """Told of a batch that was cut short, aiokafka would skip a record. A later fetch brings it whole."""
        return 0


class LenientRecords:
    """One partition's records from `next_fetch_offset` on, which moves as they are taken."""

    def __init__(
        self, place: TopicPartition, fetched: Fetched, aborted: list[tuple[int, int]] | None, offset: int, *_: Any
    ) -> None:
        self._place, self.next_fetch_offset = place, offset
        self._aborted = sorted(aborted or (), key=lambda transaction: -transaction[1])
        self._aborting: set[int] = set()
        self.unpacked_bytes = 0
        self._records = self._read(fetched)

    def __iter__(self) -> Iterator[Delivered]:
        return self._records

    def __next__(self) -> Delivered:
        return next(self._records)

    def _read(self, fetched: Fetched) -> Iterator[Delivered]:
        for batch in fetched:
            last, _, epoch, magic = _PREFIX.unpack_from(batch)
            if magic < 2:
                records, epoch = self._of_old_format(batch, last), -1
            else:
                header = self._checked(batch)
                last = header.base + header.last_delta
                records = self._of_batch(batch, header) if self._is_wanted(batch, header) else iter(())
            for record in records:
                if record.offset >= self.next_fetch_offset:
                    self.next_fetch_offset, record.epoch = record.offset + 1, epoch
                    yield record
            self.next_fetch_offset = max(self.next_fetch_offset, last + 1)

    def _checked(self, batch: bytes) -> _Header:
        header = _Header._make(_HEADER.unpack_from(batch.ljust(_HEADER.size)))
        if header.checksum != calc_crc32c(memoryview(batch)[_CHECKED_FROM:]):
            raise self._damage()
        return header

    def _damage(self) -> errors.KafkaError:
        where = f"offset {self.next_fetch_offset} of partition {self._place.partition} of {self._place.topic}"
        return errors.CorruptRecordException(f"the batch at {where} does not match its checksum")

    def _is_wanted(self, batch: bytes, header: _Header) -> bool:
        """Not a marker, nor part of an aborted transaction. The broker lists those only to `read_committed`."""
        while self._aborted and self._aborted[-1][1] <= header.base + header.last_delta:
            self._aborting.add(self._aborted.pop()[0])
        if not header.attributes & _CONTROL:
            return not (header.attributes & _TRANSACTIONAL and header.producer in self._aborting)
        # Compaction can leave a marker's batch empty.
        if header.producer in self._aborting and any(
            (marker.key or b"")[2:4] == _ABORT for marker in self._of_batch(batch, header)
        ):
            self._aborting.remove(header.producer)
        return False

    def _of_batch(self, batch: bytes, header: _Header) -> Iterator[Delivered]:
        appended, delta = int(bool(header.attributes & _LOG_APPEND_TIME)), -1
        # In a batch with no codec, the broker checks the number of records but not the offsets that they claim.
        compacted = header.records <= header.last_delta
        try:
            bodies = self._bodies(batch, header.attributes & _CODEC)
            for left in range(header.records - 1, -1, -1):
                body, size = next(bodies)
                since_first, at = _varint(body, 1, 64)
                claimed, at = _varint(body, at)
                delta = min(max(claimed, delta + 1), header.last_delta - left) if compacted else delta + 1
                if header.base + delta >= self.next_fetch_offset:
                    time = header.latest_time if appended else (header.first_time + since_first + 2**63) % 2**64 - 2**63
                    yield self._record(header.base + delta, time, appended, body, at, size)
        except FAULTS as error:
            first, last = max(header.base + delta + 1, self.next_fetch_offset), header.base + header.last_delta
            if first <= last:
                yield self._unreadable(first, header.latest_time, appended, _of_the_rest(error, last))

    def _bodies(self, batch: bytes, codec: int) -> Iterator[tuple[bytes, int]]:
        """Each record and its size. Of one that is too large to hold, only the head."""
        data, at = (b"", 0) if codec else (batch, _HEADER.size)
        pieces = self._counted(unpacked(codec, batch[_HEADER.size :]) if codec else iter(()))
        while True:
            try:
                size, start = _varint(data, at)
            except IndexError:
                data, at = data[at:] + next(pieces), 0
                continue
            if size < 0:
                raise ValueError("a record has a negative size")
            if (at := start + size) <= len(data):
                yield data[start:at], size
                continue
            wanted = size if size <= MAX_UNPACKED_RECORD else _HEAD_BYTES
            body = bytearray(data[start : start + wanted])
            while at > len(data):
                at, data = at - len(data), next(pieces)
                body += data[: wanted - len(body)]
            yield bytes(body), size

    def _counted(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        limit = self.unpacked_bytes + MAX_UNPACKED_BATCH
        for piece in pieces:
            self.unpacked_bytes += len(piece)
            if self.unpacked_bytes > limit:
                raise _TooLargeError(f"it unpacks to over {MAX_UNPACKED_BATCH:,} bytes")
            yield piece
        raise ValueError("it ends before its last record")

    def _record(self, offset: int, time: int, appended: int, body: bytes, at: int, size: int) -> Delivered:
        if len(body) < size:
            return self._unreadable(offset, time, appended, Refusal("too_large", f"It unpacks to {size:,} bytes."))
        try:
            key, at = _field(body, at)
            value, at = _field(body, at)
            count, at = _varint(body, at)
            headers = []
            for _ in range(min(count, MAX_HEADERS)):
                name, at = _field(body, at)
                content, at = _field(body, at)
                headers.append(((name or b"").decode(errors="replace"), content))
        except (IndexError, ValueError):
            return self._unreadable(offset, time, appended, Refusal("unreadable", "The Kafka record is malformed."))
        sizes = -1 if key is None else len(key), -1 if value is None else len(value)
        return Delivered(*self._place, offset, time, appended, key, value, None, *sizes, headers)

    def _of_old_format(self, batch: bytes, last: int) -> Iterator[Delivered]:
        """From before Kafka 0.11. Kafka 4 takes no more of them, but serves those it has."""
        try:
            old = MemoryRecords(batch).next_batch()
            records = list(old) if old.validate_crc() else None
        except (*FAULTS, struct.error, errors.KafkaError) as error:
            yield self._unreadable(last, -1, 0, _of_the_rest(error, last))
            return
        if records is None:
            raise self._damage()
        for each in records:
            stamp = each.timestamp or 0, each.timestamp_type or 0
            yield Delivered(*self._place, each.offset, *stamp, each.key, each.value, None, -1, -1, ())

    def _unreadable(self, offset: int, time: int, appended: int, refusal: Refusal) -> Unreadable:
        return Unreadable(*self._place, offset, time, appended, None, None, None, -1, -1, (), refusal)


class BoundedResult(fetcher.FetchResult):
    _partition_records: Any

    def getall(self, max_records: int | None = None) -> list[Delivered]:
        """As aiokafka's, but bounded in bytes too."""
        if not self.check_assignment(self._topic_partition) or not self.has_more():
            return []
        records, taken = self._partition_records, []
        enough = records.unpacked_bytes + POLL_BYTES
        for record in records:
            taken.append(record)
            if len(taken) == max_records or records.unpacked_bytes > enough:
                self._update_position()
                return taken
        self._update_position()
        self._partition_records = None
        return taken


def _of_the_rest(error: Exception, last: int) -> Refusal:
    reason = "too_large" if isinstance(error, _TooLargeError) else "unreadable"
    return Refusal(reason, f"Its batch cannot be read from here up to offset {last}: {error}.")


def _varint(data: bytes, at: int, bits: int = 32) -> tuple[int, int]:
    """A zigzag number, and the place after it. Like Java, it drops the bits that do not fit."""
    if (byte := data[at]) < 0x80:
        return (byte >> 1) ^ -(byte & 1), at + 1
    number = 0
    for shift in range(0, bits, 7):
        byte, at = data[at], at + 1
        number |= (byte & 0x7F) << shift
        if byte < 0x80:
            number &= (1 << bits) - 1
            return (number >> 1) ^ -(number & 1), at
    raise ValueError("a number never ends")


def _field(body: bytes, at: int) -> tuple[bytes | None, int]:
    size, at = _varint(body, at)
    if size < 0:
        return None, at
    if at + size > len(body):
        raise IndexError
    return body[at : at + size], at + size
