"""Three brokers on loopback, each also a controller, with Kafka's own timeouts for noticing that one has gone."""

import json
import random
import socket
import struct
import time
from pathlib import Path

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from tests.broker import Broker, BrokerError, free_port

NODES = (1, 2, 3)
SETTINGS = {
    "default.replication.factor": 3,
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    "leader.imbalance.check.interval.seconds": 2,  # so that a broker that is back soon leads again
}
QUICK_CLIENT = {"socket.timeout.ms": 3000, "topic.metadata.refresh.interval.ms": 1000}
"""Settings with which librdkafka finds a new leader at once, so that a pause is windstreamer's own."""
PATIENCE = 180
_FIND_COORDINATOR, _ALTER_CLIENT_QUOTAS = 10, 49


class Cluster:
    """`brokers` maps each node's id to its `Broker`, which can be killed, started, frozen and thawed."""

    def __init__(self, folder, settings=None):
        quorum, self.brokers = {node: free_port() for node in NODES}, {}
        for node in NODES:
            place = {"node": node, "quorum": quorum, "twin": self.brokers.get(NODES[0])}
            self.brokers[node] = Broker(Path(folder) / str(node), settings=SETTINGS | (settings or {}), **place)
        self._limited = set()

    @property
    def address(self):
        return ",".join(broker.address for broker in self.brokers.values())

    def spare_addresses(self):
        return ",".join(broker.spare_address() for broker in self.brokers.values())

    @property
    def working(self):
        return [broker for broker in self.brokers.values() if broker.alive and not broker.frozen]

    def metadata(self, broker=None):
        """As a broker that is at work has it. Brokers that the controller has given up on are not listed."""
        admin = AdminClient({"bootstrap.servers": (broker or self.working[0]).address, "log_level": 0})
        return admin.list_topics(timeout=10)

    def leader(self, topic, partition=0):
        return self.brokers[self.metadata().topics[topic].partitions[partition].leader]

    def controller(self):
        """Kafka tells clients a broker at random, so this reads the quorum's own record."""
        files = (broker.folder / "data/__cluster_metadata-0/quorum-state" for broker in self.working)
        latest = max((json.loads(file.read_text()) for file in files), key=lambda state: state["leaderEpoch"])
        return self.brokers.get(latest["leaderId"])

    def coordinator(self, name, transactional=False):
        """Of a consumer group or a transactional id."""

        def find():
            answer = self._ask(_FIND_COORDINATOR, 1, _string(name) + struct.pack(">?", transactional))
            error, message_length = struct.unpack_from(">hh", answer, 4)
            return not error and self.brokers[struct.unpack_from(">i", answer, 8 + max(message_length, 0))[0]]

        return _await(find, f"a coordinator for {name}")

    def set_quota(self, client_id=None, produce=None, fetch=None):
        """Bytes a second on each broker, for one client id or else for each. A rate left out is lifted."""
        body = struct.pack(">ii", 1, 1) + _string("client-id") + _string(client_id) + struct.pack(">i", 2)
        for key, rate in ("producer_byte_rate", produce), ("consumer_byte_rate", fetch):
            body += _string(key) + struct.pack(">d?", rate or 0, rate is None)
        _await(lambda: self._ask(_ALTER_CLIENT_QUOTAS, 0, body + b"\0")[8:10] == b"\0\0", "the quota to be taken")
        (self._limited.add if produce or fetch else self._limited.discard)(client_id)

    def whole(self):
        """Whether every replica is in step and every partition has its own leader. Ask all: one may have just woken."""
        return all(_is_whole(self.metadata(broker)) for broker in self.brokers.values())

    def revive(self, wait=True):
        """Thaw or start every broker that is not at work."""
        dead = [broker for broker in self.brokers.values() if not broker.alive]
        for broker in self.brokers.values():
            if broker in dead:
                broker.launch()
            elif broker.frozen:
                broker.thaw()
        for broker in dead if wait else ():
            broker.await_start()

    def heal(self):
        self.revive()
        for client_id in list(self._limited):
            self.set_quota(client_id)
        _await(self.whole, "the cluster to be whole")

    def _ask(self, api, version, body):
        """librdkafka has no call for these requests, and Kafka's own tools cost a JVM's start."""
        request = struct.pack(">hhi", api, version, 1) + _string("cluster") + body
        port = random.choice(self.working).ports["PLAINTEXT"]  # one of them may still be starting
        with socket.create_connection(("127.0.0.1", port), timeout=10) as connection:
            connection.sendall(struct.pack(">i", len(request)) + request)
            with connection.makefile("rb") as answer:
                return answer.read(int.from_bytes(answer.read(4)))[4:]

    def __enter__(self):
        try:
            self.heal()
            # Kafka makes its own topics on first use, and can only while all three are up.
            self.coordinator("any")
            self.coordinator("any", transactional=True)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for broker in self.brokers.values():
            if broker.alive:
                broker.kill()


def _is_whole(metadata):
    partitions = [partition for topic in metadata.topics.values() for partition in topic.partitions.values()]
    return len(metadata.brokers) == len(NODES) and all(
        len(each.isrs) == len(each.replicas) and [each.leader] == each.replicas[:1] for each in partitions
    )


def _string(text):
    return struct.pack(">h", -1) if text is None else struct.pack(">h", len(text.encode())) + text.encode()


def _await(condition, what):
    deadline, trouble = time.monotonic() + PATIENCE, None
    while time.monotonic() < deadline:
        try:
            if answer := condition():
                return answer
        except (OSError, KafkaException, struct.error) as error:
            trouble = error
        time.sleep(0.3)
    raise BrokerError(f"Gave up waiting for {what}.") from trouble
