"""A history as batches to send, at once or paced."""

import asyncio
import time
from collections import Counter
from collections.abc import AsyncIterator, Container, Iterable

from adapters.files.records.history import Entry
from adapters.intake.records.restrictions import Addressed
from adapters.intake.records.wire import kind_of, restriction_json, to_json
from adapters.service.cues import Cue
from streamer.records import Close, Issue, Message, PressureField, Record, Restriction

BATCH_RECORDS = 2000

Item = Record | Message | Cue | Addressed


def line_of(item: Item) -> bytes:
    if isinstance(item, Message | Cue):
        return item.to_json()
    return restriction_json(*item) if isinstance(item, Addressed) else to_json(item)


async def feed(
    history: Iterable[Entry | Message], speed: float | None, tally: Counter[str], cued: Container[str] = ()
) -> AsyncIterator[list[Item]]:
    """A batch holds one kind of input. With `speed`, steps follow each other at so many times their real pace.

    The closes and issues of the groups in `cued` become cues. Any others only set the pace.
    """
    batch: list[Item] = []
    batch_kind, origin = "", None
    for entry in history:
        item: Item = entry if isinstance(entry, Message) else entry.record
        if isinstance(entry, Entry) and isinstance(item, Close | Issue):
            batch += [Cue.of(item, group) for group in entry.groups if group in cued]
            if speed:
                origin = origin or time.monotonic() - item.time / speed
                await asyncio.sleep(origin + item.time / speed - time.monotonic())
                yield batch
                batch = []
            continue
        kind = "rejected" if isinstance(item, Message) else kind_of(item)
        if isinstance(entry, Entry) and isinstance(item, Restriction):
            if entry.file is None:  # the screen withdraws it from the other groups itself
                continue
            item = Addressed(item, entry.groups)
        if batch and (kind != batch_kind or len(batch) >= BATCH_RECORDS or isinstance(item, PressureField)):
            yield batch
            batch = []
        batch.append(item)
        batch_kind = kind
        tally[kind] += 1
    yield batch
