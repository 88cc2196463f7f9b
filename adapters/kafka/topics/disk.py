"""The room that a topic takes on the brokers' disks. aiokafka lacks the request for it, DescribeLogDirs."""

from collections import defaultdict

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Int64, Schema, String

_TEXT = String("utf-8")
_PARTITIONS = Array(("partition", Int32), ("size", Int64), ("offset_lag", Int64), ("is_future", Boolean))
_TOPICS = Array(("topic", _TEXT), ("partitions", _PARTITIONS))


class _Answer(Response):
    API_KEY, API_VERSION = 35, 1
    SCHEMA = Schema(
        ("throttle_time_ms", Int32), ("folders", Array(("error_code", Int16), ("path", _TEXT), ("topics", _TOPICS)))
    )


class _Question(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 35, 1, _Answer
    SCHEMA = Schema(("topics", Array(("topic", _TEXT), ("partitions", Array(Int32)))))


class _DescribeLogDirs(Request[_Question]):
    API_KEY = 35

    def __init__(self, topic: str, partitions: list[int]) -> None:
        self._topics = [(topic, partitions)]

    def build(self, request_struct_class: type[_Question]) -> _Question:
        return request_struct_class(self._topics)


async def partition_bytes(admin: AIOKafkaAdminClient, topic: str) -> dict[int, int]:
    """Of each partition's leading replica. Empty where the cluster does not tell: it takes Describe on the cluster."""
    metadata = await admin._send_request(MetadataRequest([topic], allow_auto_topic_creation=False))
    led = defaultdict(list)
    for partition in metadata.to_object()["topics"][0]["partitions"]:
        if partition["leader"] >= 0:
            led[partition["leader"]].append(partition["partition"])
    sizes: dict[int, int] = {}
    for leader, partitions in led.items():
        try:
            answer = await admin._send_request(_DescribeLogDirs(topic, partitions), leader)
        except (errors.IncompatibleBrokerVersion, NotImplementedError):
            break
        for _, _, topics in answer.folders:
            sizes |= {number: size for _, found in topics for number, size, _, is_future in found if not is_future}
    return sizes
