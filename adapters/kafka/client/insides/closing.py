"""Gets rid of a client, whatever state it and the broker are in."""

import asyncio
from typing import Any, TypeAlias

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, errors
from aiokafka.admin import AIOKafkaAdminClient

CLOSE_DEADLINE = 2.0

AnyClient: TypeAlias = AIOKafkaConsumer | AIOKafkaProducer | AIOKafkaAdminClient


async def discard(client: AnyClient) -> None:
    closing = asyncio.create_task(client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop())
    closing.add_done_callback(_ignore_error)
    try:
        await asyncio.wait([closing], timeout=CLOSE_DEADLINE)
    finally:
        if not closing.done() or closing.cancelled() or closing.exception():
            closing.cancel()
            await _tear_down(client)


async def _tear_down(client: AnyClient) -> None:
    """`stop` has hung, and aiokafka has no public way to give up. Its tasks would reconnect and carry on."""
    owners = [getattr(client, part, None) for part in ("_sender", "_fetcher", "_coordinator")]
    tasks = [task for owner in filter(None, owners) for task in vars(owner).values() if isinstance(task, asyncio.Task)]
    for _ in range(2):  # the sender meets its first cancellation by waiting for its requests
        for task in tasks:
            task.cancel()
            task.add_done_callback(_ignore_error)
        await asyncio.sleep(0)
    if isinstance(client, AIOKafkaProducer):  # or whatever waits for its writes would wait for ever
        client._message_accumulator.fail_all(errors.ProducerClosed())
    # In a task of its own: the connections' futures were cancelled with `stop`, and would pass that on to the caller.
    closing = asyncio.create_task((client.client if isinstance(client, AIOKafkaProducer) else client._client).close())
    closing.add_done_callback(_ignore_error)
    await asyncio.wait([closing], timeout=0.1)


def _ignore_error(future: asyncio.Future[Any]) -> None:
    if not future.cancelled():
        future.exception()
