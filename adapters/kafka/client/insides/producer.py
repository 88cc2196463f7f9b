"""A producer that keeps to a quota.

A broker that throttles a client says for how long, and reads nothing from that connection meanwhile. aiokafka ignores
this, sends on, and takes the silence for a fault.

A quota that is set far too low earns a throttle of minutes, which the broker keeps up even when the quota is put right.
So a long one is waited out only while the cluster's quotas stay the same. After a change, the broker judges anew.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from aiokafka import AIOKafkaProducer, errors
from aiokafka.client import ConnectionGroup
from aiokafka.conn import CloseReason
from aiokafka.partitioner import DefaultPartitioner
from aiokafka.protocol.admin import DescribeClientQuotasRequest
from aiokafka.protocol.produce import ProduceRequest

QUOTA_INTERVAL = 3.0
_WRITE_RATE = "producer_byte_rate"


class Producer(AIOKafkaProducer):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._throttled: dict[int, float] = {}
        """Until when each broker will not listen."""
        self._quotas: dict[int, set[str] | None] = {}
        """Those that were in force when each began to throttle."""
        self._send_at_once, self.client.send = self.client.send, self._send_in_turn

    def fatal_error(self) -> BaseException | None:
        """Why it has stopped for good. Its futures say only "Unexpected error during batch delivery"."""
        sender = self._sender.sender_task
        error = sender.exception() if sender.done() and not sender.cancelled() else None
        return error and error.__cause__

    async def led_partition(self, topic: str, key: bytes | None) -> int:
        """The key's own, unless only others have a leader."""
        everywhere = sorted(await self.partitions_for(topic))
        led = sorted(self.client.cluster.available_partitions_for_topic(topic) or everywhere)
        return own if (own := DefaultPartitioner()(key, everywhere, led)) in led else led[0]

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
        await self._wait_out_throttle(node)
        response = await self._send_at_once(node, request, **options)
        if throttle := getattr(response, "throttle_time_ms", 0) / 1000:
            self._throttled[node] = asyncio.get_running_loop().time() + throttle
            self._quotas[node] = await self._write_quotas(node) if throttle > QUOTA_INTERVAL else None
        return response

    async def _wait_out_throttle(self, node: int) -> None:
        loop = asyncio.get_running_loop()
        while (wait := self._throttled.get(node, 0.0) - loop.time()) > 0:
            await asyncio.sleep(min(wait, QUOTA_INTERVAL))
            if self._closed:
                raise errors.ProducerClosed
            if not (before := self._quotas.get(node)) or wait <= QUOTA_INTERVAL:
                continue
            if (now := await self._write_quotas(node)) is not None and before - now:
                self._throttled[node] = loop.time()
                if muted := self.client._conns.get((node, ConnectionGroup.DEFAULT)):
                    muted.close(CloseReason.IDLE_DROP)

    async def _write_quotas(self, node: int) -> set[str] | None:
        """None where the cluster does not tell: it takes DescribeConfigs on the cluster."""
        with suppress(errors.KafkaError, OSError, NotImplementedError):
            async with asyncio.timeout(QUOTA_INTERVAL):
                question = DescribeClientQuotasRequest([], False)
                answer = await self._send_at_once(node, question, group=ConnectionGroup.COORDINATION)
            if not answer.error_code:
                return {f"{who} {rate}" for who, rates in answer.entries for key, rate in rates if key == _WRITE_RATE}
        return None
