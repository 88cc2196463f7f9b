"""Writes outside transactions: the router's records and rejections, and the workers' closes."""

import asyncio
from collections.abc import Iterable

from adapters.kafka.client.clients import DEADLINE, Clients, Outgoing, send_all
from adapters.kafka.client.insides.closing import discard
from adapters.kafka.client.insides.producer import Producer
from adapters.kafka_config import KafkaConfig
from streamer.records import Message


def outgoing(config: KafkaConfig, message: Message) -> Outgoing:
    """Keyed by site, or else by group or a rejection's reason. A compacted topic would refuse a record with no key."""
    key = message.body.get("site") or message.body.get("group") or message.body["reason"]
    movable = message.stream == "rejected"  # its order is not worth holding up forecasts for
    return Outgoing(config.topic(message.stream), key.encode(errors="replace"), message.to_json(), movable=movable)


class Appender:
    """A failed write leaves a gap in a producer's sequence numbers, so the next write gets a new producer."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._producer: Producer | None = None
        self._starting = asyncio.Lock()

    async def write(self, records: Iterable[Outgoing]) -> None:
        producer = None
        try:
            async with asyncio.timeout(DEADLINE):
                producer = await self._started()
            await send_all(producer, records)
        except Exception:
            if producer is self._producer:
                await self.close()
            raise

    async def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            await discard(producer)

    async def _started(self) -> Producer:
        async with self._starting:
            if not self._producer:
                producer = self._clients.producer()
                try:
                    await producer.start()
                except BaseException:
                    await discard(producer)
                    raise
                self._producer = producer
            return self._producer
