"""Publishes a history to the input topics."""

from collections.abc import AsyncIterator

from adapters.intake.records.restrictions import Addressed
from adapters.intake.records.wire import kind_of, to_json
from adapters.kafka.client.appender import outgoing
from adapters.kafka.client.clients import Clients, Outgoing, send_all, started
from adapters.kafka.topics.survey import create, partition_counts
from adapters.kafka_config import INPUTS, RESTRICTIONS, KafkaConfig
from adapters.service.cues import Cue
from adapters.service.feed import Item, line_of
from streamer.records import Message


async def publish(config: KafkaConfig, batches: AsyncIterator[list[Item]], with_restrictions: bool = False) -> None:
    """Each batch is acknowledged before the next is sent, so that no step closes ahead of its weather-model run."""
    clients = Clients(config)
    await clients.reach()
    async with started(clients.admin()) as admin:
        counts = await partition_counts(admin)
        roles = (*INPUTS, "rejected", *[RESTRICTIONS] * with_restrictions)
        if missing := [role for role in roles if config.topic(role) not in counts]:
            await create(config, admin, missing)
    async with started(clients.producer(compression_type="gzip")) as producer:
        async for batch in batches:
            await send_all(producer, (_outgoing(config, item) for item in batch))


def _outgoing(config: KafkaConfig, item: Item) -> Outgoing:
    assert not isinstance(item, Cue), "on Kafka the wall clock rules"
    if isinstance(item, Message):
        return outgoing(config, item)
    if isinstance(item, Addressed):  # keyed by id, so that its versions keep their order
        return Outgoing(config.topic(RESTRICTIONS), item.restriction.id.encode(), line_of(item))
    return Outgoing(config.topic(kind_of(item)), getattr(item, "site", "pressure").encode(), to_json(item))
