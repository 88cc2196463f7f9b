"""The faults that are done to a topic or to the whole cluster. Each is over before the rest of its round strikes."""

import os
import signal
from collections.abc import Sequence

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaException
from confluent_kafka.admin import AdminClient

from benchmarks.faults.traffic import Traffic
from benchmarks.forked import ForkedDaemon
from tests.broker.cluster import Cluster
from tests.broker.deployment import Deployment, until

OF_TOPICS = ("topic deleted", "topic replaced")
OF_THE_CLUSTER = ("brokers move", "input truncated")
LONE_NODE = 1
"""The broker with the only replica of the pressure topic."""
CLOCK_STEP = 1800.0
"""After each break in the input, the producer's clock is so much less fast, and so its timestamps go back."""


class Upheavals:
    def __init__(self, cluster: Cluster, wind: Deployment, traffic: Traffic) -> None:
        self._cluster, self._wind, self._traffic = cluster, wind, traffic
        self._deleted = False
        traffic.clock_error = CLOCK_STEP
        wind.create("pressure", [[LONE_NODE]], min_insync_replicas=1)
        wind.create("measurements", 3)

    def strike(self, kind: str, instances: Sequence[ForkedDaemon]) -> None:
        if kind == "topic deleted":
            with self._traffic.held_back():
                self._wind.delete("nwp")
            self._deleted = True
        elif kind == "brokers move":
            self._kill_all()
            for broker in self._cluster.brokers.values():
                broker.move()
            self._revive_all()
        else:
            with self._traffic.held_back():
                until(self._all_routed, "the router")  # what nobody has read would be lost by right
                self._traffic.clock_error -= CLOCK_STEP
                self._replace(instances) if kind == "topic replaced" else self._truncate()

    def mend(self, restarts: bool) -> None:
        """This fails if an instance has made the deleted topic anew, which only one that starts may do."""
        if self._deleted and not (restarts and self._wind.partitions("nwp")):
            self._wind.create("nwp", 3)
        self._deleted = False

    def _replace(self, instances: Sequence[ForkedDaemon]) -> None:
        for daemon in instances:
            daemon.signal(signal.SIGSTOP)
        self._wind.delete("measurements")
        self._wind.create("measurements", 3)
        for daemon in instances:
            daemon.signal(signal.SIGCONT)

    def _truncate(self) -> None:
        self._kill_all()
        for broker in self._cluster.brokers.values():
            for segment in broker.folder.glob(f"data/{self._wind.topic('measurements')}-?/*.log"):
                os.truncate(segment, segment.stat().st_size // 2)
        self._wind.forget_producers()  # the brokers no longer know their sequence numbers
        self._revive_all()

    def _revive_all(self) -> None:
        self._cluster.revive()
        self._wind.admin = AdminClient(self._wind.client)  # the old one may never find them again

    def _kill_all(self) -> None:
        for broker in self._cluster.brokers.values():
            broker.kill()

    def _all_routed(self) -> bool:
        wind = self._wind
        ask = ConsumerGroupTopicPartitions(wind.topic("router"), wind.partitions("measurements"))
        (answer,) = wind.admin.list_consumer_group_offsets([ask]).values()
        reader = wind.reader()
        try:
            places = answer.result().topic_partitions
            return all(max(place.offset, 0) >= reader.get_watermark_offsets(place)[1] for place in places)
        except KafkaException:
            return False
        finally:
            reader.close()
