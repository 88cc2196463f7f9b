"""The parts of aiokafka that are replaced, for all of its clients in this process."""

from typing import Any, NamedTuple

import aiokafka.client
from aiokafka.client import AIOKafkaClient
from aiokafka.conn import AIOKafkaConnection
from aiokafka.consumer import fetcher
from aiokafka.protocol.metadata import MetadataRequest

from adapters.kafka.client.insides import batches, connections, metadata, sessions


class Patch(NamedTuple):
    owner: Any
    name: str
    replacement: Any
    reason: str


PATCHES = (
    Patch(fetcher, "MemoryRecords", batches.Fetched, "It skips a record when a batch is cut short"),
    Patch(fetcher, "PartitionRecords", batches.LenientRecords, "It raises at a bad record, and drops leader epochs"),
    Patch(fetcher, "FetchResult", batches.BoundedResult, "A poll has no limit in bytes"),
    Patch(aiokafka.client, "create_conn", connections.connect, "It waits out its timeout for a broker that hangs"),
    Patch(AIOKafkaConnection, "send", sessions.send_noting_the_session, "It ignores when a session will end"),
    Patch(AIOKafkaConnection, "connected", sessions.connected_and_in_session, "It uses a session past its end"),
    Patch(AIOKafkaConnection, "authenticator_oauth", sessions.bearer, "It takes a refused token for a login"),
    Patch(MetadataRequest, "build", metadata.build_creating_nothing, "It has the broker make a deleted topic anew"),
    Patch(AIOKafkaClient, "_metadata_update", metadata.update_or_bootstrap, "It loses brokers that have all moved"),
)


def patch_aiokafka() -> None:
    for owner, name, replacement, _ in PATCHES:
        setattr(owner, name, replacement)
