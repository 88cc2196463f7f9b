"""A history as batches to send, at once or paced."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable

from adapters.files.history import Entry
from adapters.intake.wire import kind_of
from streamer.records import Close, Message, PressureField, Record

BATCH_RECORDS = 2000


async def feed(
    history: Iterable[Entry | Message], speed: float | None, tally: Counter[str]
) -> AsyncIterator[list[Record | Message]]:
    """A batch holds one kind of input. With `speed`, steps follow each other at so many times their real pace."""
    batch: list[Record | Message] = []
    batch_kind, origin = "", None
    for entry in history:
        item = entry if isinstance(entry, Message) else entry.record
        if isinstance(item, Close):
            if speed:
                origin = origin or time.monotonic() - item.time / speed
                await asyncio.sleep(origin + item.time / speed - time.monotonic())
                yield batch
                batch = []
            continue
        kind = "rejected" if isinstance(item, Message) else kind_of(item)
        if batch and (kind != batch_kind or len(batch) >= BATCH_RECORDS or isinstance(item, PressureField)):
            yield batch
            batch = []
        batch.append(item)
        batch_kind = kind
        tally[kind] += 1
    yield batch
