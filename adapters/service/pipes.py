"""Standard input and output, without blocking the event loop."""

import asyncio
import os
import select
from collections.abc import AsyncIterator
from contextlib import suppress

from adapters.errors import UserError
from adapters.intake.limits import MAX_PRESSURE_BYTES
from streamer.records import Message

_READ_BYTES = 1 << 16


async def read_lines(descriptor: int = 0) -> AsyncIterator[list[bytes]]:
    """Whole lines, as they come. It reads nothing ahead, and keeps only enough of an endless line to refuse it."""
    unfinished = bytearray()
    while True:
        await _readable(descriptor)
        data = os.read(descriptor, _READ_BYTES)
        if not data:
            break
        first, *others = data.split(b"\n")
        unfinished += first[: MAX_PRESSURE_BYTES + 1 - len(unfinished)]
        if others:
            yield [bytes(unfinished), *others[:-1]]
            unfinished = bytearray(others[-1])
    if unfinished:
        yield [bytes(unfinished)]


async def _readable(descriptor: int) -> None:
    if select.select([descriptor], [], [], 0)[0]:  # always so for a file, which the loop cannot watch
        return await asyncio.sleep(0)
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        with suppress(OSError):
            loop.remove_reader(descriptor)
    return None


async def write_messages(messages: list[Message], descriptor: int = 1) -> None:
    def write() -> None:
        data = memoryview(b"".join(message.to_json() + b"\n" for message in messages))
        while data:
            data = data[os.write(descriptor, data) :]

    try:
        await asyncio.to_thread(write)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise UserError(f"Cannot write to stdout: {error.strerror}. The next start writes what was held up.") from error
