"""The admin client, with the requests that aiokafka lacks."""

import random
from collections import defaultdict
from collections.abc import Iterable
from math import inf
from time import monotonic
from typing import Any, NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

SAME_BROKER_SECONDS = 10.0
NO_LEADER = -1
_UNSUPPORTED = errors.IncompatibleBrokerVersion, NotImplementedError


class Leadership(NamedTuple):
    """Of one partition. A broker from before Kafka 2.8 tells neither the epoch nor the id."""

    leader: int
    epoch: int
    """It rises with each change of leader, and only then can a log be truncated."""
    topic_id: str
    """A topic that is made anew has another."""


class Admin(AIOKafkaAdminClient):
    """aiokafka puts each general question to one broker at random, and fails if that one is away.

    This goes on to the next. It also stays with one for a while, since they do not learn of a new topic all at once.
    """

    _informant: int | None = None
    _chosen_at = -inf

    async def leaderships(self, topics: Iterable[str], node: int | None = None) -> dict[TopicPartition, Leadership]:
        """Of the partitions that exist and that this user may see, according to one broker."""
        answer = (await self._send_request(_Metadata(list(topics)), node)).to_object()
        return {
            TopicPartition(topic["topic"], each["partition"]): Leadership(
                each["leader"], each.get("leader_epoch", -1), _id_of(topic)
            )
            for topic in answer["topics"]
            for each in topic["partitions"]
        }

    async def end_of_epoch(self, place: TopicPartition, epoch: int, now: Leadership) -> int | None:
        """The offset up to which the present leader has what the leader of `epoch` had, if it can tell."""
        try:
            answer = await self._send_request(_OffsetForLeaderEpoch(place, now.epoch, epoch), now.leader)
        except _UNSUPPORTED:
            return None
        ((_, ((code, _, _, end),)),) = answer.topics
        if code:
            raise errors.for_code(code)(place)
        return end if end >= 0 else None

    async def partition_bytes(self, topic: str) -> dict[int, int]:
        """Of each leading replica. Empty where the cluster does not tell: it takes Describe on the cluster."""
        led = defaultdict(list)
        for place, leadership in (await self.leaderships([topic])).items():
            if leadership.leader != NO_LEADER:
                led[leadership.leader].append(place.partition)
        sizes: dict[int, int] = {}
        for leader, partitions in led.items():
            try:
                answer = await self._send_request(_DescribeLogDirs(topic, partitions), leader)
            except _UNSUPPORTED:
                break
            for _, _, topics in answer.folders:
                sizes |= {number: size for _, found in topics for number, size, _, is_future in found if not is_future}
        return sizes

    async def _send_request(self, request: Any, node_id: int | None = None) -> Any:
        if node_id is not None:
            return await self._client.send(node_id, request)
        if monotonic() > self._chosen_at + SAME_BROKER_SECONDS:
            self._informant = None
        nodes = [broker.nodeId for broker in self._client.cluster.brokers()]
        nodes.sort(key=lambda node: (node == self._informant, random.random()))
        while True:
            if (node := nodes.pop()) != self._informant:
                self._informant, self._chosen_at = node, monotonic()
            try:
                return await self._client.send(node, request)
            except (errors.NodeNotReadyError, errors.RequestTimedOutError, errors.KafkaConnectionError):
                if not nodes:
                    raise


def _id_of(topic: dict[str, Any]) -> str:
    halves = topic.get("id_high", 0), topic.get("id_low", 0)
    return b"".join(map(Int64.encode, halves)).hex() if any(halves) else ""


# The schemas below are those of Kafka's protocol guide.
_TEXT, _SHORT_TEXT, _TAGS = String("utf-8"), CompactString("utf-8"), ("tags", TaggedFields)
_ID = ("id_high", Int64), ("id_low", Int64)
_NODES = CompactArray(Int32)


class _MetadataAnswer(Response):
    API_KEY, API_VERSION = 3, 10
    _BROKERS = CompactArray(("node", Int32), ("host", _SHORT_TEXT), ("port", Int32), ("rack", _SHORT_TEXT), _TAGS)
    _PARTITIONS = CompactArray(
        *(("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)),
        *(("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES), _TAGS),
    )
    _TOPICS = CompactArray(
        *(("error_code", Int16), ("topic", _SHORT_TEXT), *_ID, ("is_internal", Boolean)),
        *(("partitions", _PARTITIONS), ("rights", Int32), _TAGS),
    )
    SCHEMA = Schema(
        *(("throttle_time_ms", Int32), ("brokers", _BROKERS), ("cluster_id", _SHORT_TEXT), ("controller_id", Int32)),
        *(("topics", _TOPICS), ("rights", Int32), _TAGS),
    )


class _MetadataQuestion(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = 3, 10, _MetadataAnswer, True
    SCHEMA = Schema(
        ("topics", CompactArray(*_ID, ("topic", _SHORT_TEXT), _TAGS)),
        *(("create", Boolean), ("cluster_rights", Boolean), ("topic_rights", Boolean), _TAGS),
    )


class _Metadata(Request[MetadataRequest_v4 | _MetadataQuestion]):
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, version: type[RequestStruct]) -> RequestStruct:
        if version is MetadataRequest_v4:
            return version(self._topics, False)
        return version([(0, 0, topic, {}) for topic in self._topics], False, False, False, {})


class _EpochAnswer(Response):
    API_KEY, API_VERSION = 23, 3
    _PARTITIONS = Array(("error_code", Int16), ("partition", Int32), ("leader_epoch", Int32), ("end_offset", Int64))
    SCHEMA = Schema(("throttle_time_ms", Int32), ("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS))))


class _EpochQuestion(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 23, 3, _EpochAnswer
    _PARTITIONS = Array(("partition", Int32), ("current_leader_epoch", Int32), ("leader_epoch", Int32))
    SCHEMA = Schema(("replica_id", Int32), ("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS))))


class _OffsetForLeaderEpoch(Request[_EpochQuestion]):
    API_KEY = 23

    def __init__(self, place: TopicPartition, current_epoch: int, epoch: int) -> None:
        self._topics = [(place.topic, [(place.partition, current_epoch, epoch)])]

    def build(self, version: type[_EpochQuestion]) -> _EpochQuestion:
        return version(-1, self._topics)  # as a consumer


class _FoldersAnswer(Response):
    API_KEY, API_VERSION = 35, 1
    _PARTITIONS = Array(("partition", Int32), ("size", Int64), ("offset_lag", Int64), ("is_future", Boolean))
    _FOLDERS = Array(
        ("error_code", Int16), ("path", _TEXT), ("topics", Array(("topic", _TEXT), ("partitions", _PARTITIONS)))
    )
    SCHEMA = Schema(("throttle_time_ms", Int32), ("folders", _FOLDERS))


class _FoldersQuestion(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 35, 1, _FoldersAnswer
    SCHEMA = Schema(("topics", Array(("topic", _TEXT), ("partitions", Array(Int32)))))


class _DescribeLogDirs(Request[_FoldersQuestion]):
    API_KEY = 35

    def __init__(self, topic: str, partitions: list[int]) -> None:
        self._topics = [(topic, partitions)]

    def build(self, version: type[_FoldersQuestion]) -> _FoldersQuestion:
        return version(self._topics)
