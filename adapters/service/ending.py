"""Ends tasks in bounded time, whatever they do with their cancellation.

One cancellation is not enough. Python 3.11's `asyncio.wait_for` swallows it if the wait ends in the same turn of the
loop, and aiokafka does in several places. `TaskGroup` and `asyncio.run` would then wait for ever.
"""

import asyncio
import logging
from collections.abc import Callable, Collection, Coroutine
from contextlib import closing, suppress
from typing import Any, TypeVar

log = logging.getLogger(__name__)

TIDYING = 2.5
"""The seconds that a cancelled task has to itself, enough to close a client."""
REMINDERS, REMINDER_INTERVAL = 20, 0.05

T = TypeVar("T")


async def end(tasks: Collection[asyncio.Task[Any]]) -> None:
    """Cancel them, then do so again and again, and at last go on without them."""
    for patience in TIDYING, *[REMINDER_INTERVAL] * REMINDERS:
        if not (tasks := [task for task in tasks if task.cancel()]):
            return
        await asyncio.wait(tasks, timeout=patience)
    if left := [repr(task.get_coro()) for task in tasks if not task.done()]:
        log.warning("Going on without tasks that do not end", extra={"tasks": left})


async def unless_stopped(work: Coroutine[Any, Any, T], stop: asyncio.Event) -> T | None:
    """The work's result, or None if `stop` is set first."""
    working, stopping = asyncio.create_task(work), asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
        return None if stop.is_set() else working.result()
    finally:
        await end([working, stopping])


async def wait_at_most(seconds: float, event: asyncio.Event) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()


def run_to_the_end(
    work: Coroutine[Any, Any, T], new_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.new_event_loop
) -> T:
    """As `asyncio.run`, but no task that is left over can hold it up."""
    with closing(new_loop()) as loop:
        try:
            return loop.run_until_complete(work)
        finally:
            loop.run_until_complete(end(asyncio.all_tasks(loop)))
