"""A producer that keeps to a quota.

A broker that throttles a client says for how long, and reads nothing from that connection meanwhile. aiokafka ignores
this, sends on, and takes the silence for a fault.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer, errors
from aiokafka.protocol.produce import ProduceRequest


class Producer(AIOKafkaProducer):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._throttled: dict[int, float] = {}
        """Until when each broker will not listen."""
        self._send_at_once, self.client.send = self.client.send, self._send_in_turn

    async def enqueue(self, *record: Any) -> asyncio.Future[Any]:
        """`send`, which however gives up when the queue stays full for a while."""
        while True:
            with suppress(errors.KafkaTimeoutError):
                return await self.send(*record)

    @asynccontextmanager
    async def making_progress(self, patience: float) -> AsyncIterator[Callable[[asyncio.Future[Any]], None]]:
        """Times out `patience` after the last answer and the last throttle. Gives the callback for the receipts."""
        loop = asyncio.get_running_loop()
        answered = loop.time()
        timer: asyncio.TimerHandle

        def note_answer(receipt: asyncio.Future[Any]) -> None:
            nonlocal answered
            if not receipt.cancelled() and not receipt.exception():
                answered = loop.time()

        def look() -> None:
            nonlocal timer
            if (due := max([answered, *self._throttled.values()]) + patience) > loop.time():
                timer = loop.call_at(due, look)
            else:
                deadline.reschedule(due)

        async with asyncio.timeout(None) as deadline:
            timer = loop.call_later(patience, look)
            try:
                yield note_answer
            finally:
                timer.cancel()

    async def _send_in_turn(self, node: int, request: Any, **options: Any) -> Any:
        if not isinstance(request, ProduceRequest):
            return await self._send_at_once(node, request, **options)
        loop = asyncio.get_running_loop()
        if (wait := self._throttled.get(node, 0.0) - loop.time()) > 0:
            await asyncio.sleep(wait)
            if self._closed:
                raise errors.ProducerClosed
        response = await self._send_at_once(node, request, **options)
        if throttle := getattr(response, "throttle_time_ms", 0):
            self._throttled[node] = loop.time() + throttle / 1000
        return response
