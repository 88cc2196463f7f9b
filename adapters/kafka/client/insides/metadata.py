"""Keeps a client's picture of the cluster true, without changing the cluster."""

import asyncio
from collections.abc import Collection
from math import inf
from time import monotonic
from typing import Any

from aiokafka import errors
from aiokafka.client import AIOKafkaClient
from aiokafka.cluster import ClusterMetadata
from aiokafka.conn import CloseReason
from aiokafka.protocol.metadata import MetadataRequest

REPEAT_AFTER = 0.1
"""While a partition has no leader, a consumer would ask again the moment that it is answered."""

_build, _update = MetadataRequest.build, AIOKafkaClient._metadata_update


def build_creating_nothing(request: MetadataRequest, version: type) -> Any:
    request._allow_auto_topic_creation = False
    return _build(request, version)


async def update_or_bootstrap(client: AIOKafkaClient, cluster: ClusterMetadata, topics: Collection[str] | None) -> bool:
    """If no known broker answers, the bootstrap servers are asked for their addresses, as at the start."""
    asked, at = getattr(client, "last_asked", (None, -inf))
    if asked == set(topics or ()):
        await asyncio.sleep(at + REPEAT_AFTER - monotonic())
    client.last_asked = set(topics or ()), monotonic()
    if not await _update(client, cluster, topics):
        try:
            await client.bootstrap()
        except errors.KafkaError:
            return False
        if not await _update(client, cluster, topics):
            return False
    _leave_old_addresses(client)
    return True


def _leave_old_addresses(client: AIOKafkaClient) -> None:
    """Another broker may be there now, which would turn down every request and never close the connection."""
    for (node, _), connection in list(client._conns.items()):
        broker = client.cluster.broker_metadata(node)
        if broker and (broker.host, broker.port) != (connection.host, connection.port):
            connection.close(CloseReason.IDLE_DROP)
