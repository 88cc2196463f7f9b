"""The state topic's format.

Each partition holds snapshots, cut into chunks, and a ledger that says where they are and how far the log's output
has been published. Every transaction ends with the ledger, so a restore reads it from the end of the partition and
then only the chunks it needs. A group's snapshots take turns at two sets of keys, so compaction keeps the last two.

Version 2 adds an account's `issued` and a snapshot's `shelved`. A ledger with neither is written as version 1.
"""

import io
from collections.abc import Iterable, Iterator
from typing import Any

import orjson
from aiokafka import TopicPartition
from pydantic import BaseModel

from adapters.errors import UserError
from adapters.kafka.client.clients import Outgoing
from adapters.kafka.client.scanner import Scanner

VERSION = 2
LEDGER_KEY = b"ledger"
CHUNK_BYTES = 512 << 10


class Saved(BaseModel):
    """One snapshot. Its chunks lie between the offsets `first` and `last` of the state topic."""

    slot: int
    first: int
    last: int
    size: int
    time: float
    resume: int
    """The log offset from which its group's records are not in it."""
    shelved: int | None = None
    """The offset of the first log record on its shelf."""


class Account(BaseModel):
    """One group. Each has its own place in the log, so that one can wait while the others go on."""

    published: int
    """The log offset below which all its output is committed."""
    closed: int | None = None
    issued: int | None = None
    snapshots: list[Saved] = []
    """Newest first."""
    chunks: int = 0
    """The most chunks that one of its snapshots has had."""

    @property
    def needed(self) -> int:
        return min([self.published, *(saved.resume for saved in self.snapshots), *self.shelved])

    @property
    def shelved(self) -> list[int]:
        return [saved.shelved for saved in self.snapshots if saved.shelved is not None]

    @property
    def has_log_to_replay(self) -> bool:
        return bool(self.snapshots) and self.snapshots[0].resume < self.published

    def pass_over(self, start: int, end: int, own: Iterable[int], applied: bool) -> None:
        """Move on over the log from `start` to `end`, of which the offsets `own` are this group's.

        A mark that meets none of its group's records moves for free, so a quiet group holds no log back.
        """

        def moved(mark: int) -> int:
            return next((offset for offset in own if offset >= mark), end) if start <= mark < end else mark

        self.published = max(self.published, end) if applied else moved(self.published)
        for saved in self.snapshots:
            saved.resume = moved(saved.resume)


class PartitionLedger(BaseModel):
    partitions: int
    position: int
    """How far the log has been read."""
    groups: dict[str, Account] = {}

    @property
    def needed(self) -> int:
        """No restore needs the log below this offset."""
        return min([self.position, *(account.needed for account in self.groups.values())])

    def record(self, place: TopicPartition) -> Outgoing:
        accounts = self.groups.values()
        unused: dict[str, Any] = {} if any(a.shelved for a in accounts) else {"snapshots": {"__all__": {"shelved"}}}
        if unused and all(account.issued is None for account in accounts):
            content = {"version": 1} | self.model_dump(exclude={"groups": {"__all__": unused | {"issued": True}}})
        else:
            content = {"version": VERSION} | self.model_dump(exclude={"groups": {"__all__": unused}})
        return Outgoing(place.topic, LEDGER_KEY, orjson.dumps(content), place.partition)


def chunk_key(group: str, slot: int, index: int) -> bytes:
    return f"{group}/{slot}/{index}".encode()


def chunks(place: TopicPartition, group: str, slot: int, checkpoint: bytes) -> Iterator[Outgoing]:
    for index, start in enumerate(range(0, len(checkpoint), CHUNK_BYTES)):
        chunk = checkpoint[start : start + CHUNK_BYTES]
        yield Outgoing(place.topic, chunk_key(group, slot, index), chunk, place.partition)


async def read_snapshot(scanner: Scanner, place: TopicPartition, group: str, saved: Saved) -> bytes:
    """Whatever is left of its chunks. The snapshot's own checksums tell whether that is all of them."""
    joined, count = io.BytesIO(), 0
    start, end = await scanner.bounds(place)
    async for records in scanner.read(place, max(start, saved.first), min(end, saved.last + 1)):
        for record in records:
            if record.key == chunk_key(group, saved.slot, count):
                joined.write(record.value or b"")
                count += 1
    return joined.getvalue()


async def find_ledger(scanner: Scanner, place: TopicPartition) -> PartitionLedger | None:
    """The last committed ledger. It is sure to be the newest only after the partition's producer has been fenced."""
    first, end = await scanner.bounds(place)
    span = 2
    while end > first:
        start, found = max(first, end - span), None
        async for records in scanner.read(place, start, end):
            found = next((record for record in reversed(records) if record.key == LEDGER_KEY), found)
        if found:
            return parse_ledger(found.value or b"", place)
        end, span = start, 4 * span
    return None


def parse_ledger(data: bytes, place: TopicPartition) -> PartitionLedger:
    where = f"Partition {place.partition} of {place.topic}"
    try:
        content = orjson.loads(data)
        if content["version"] <= VERSION:
            return PartitionLedger.model_validate(content)
    except (ValueError, TypeError, KeyError):
        raise UserError(f"{where} holds a ledger that windstreamer did not write.") from None
    raise UserError(f"{where} was written by a newer windstreamer; run the newer version.")
