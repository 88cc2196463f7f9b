"""Holds this instance's place in the workers' consumer group, and runs a worker on each partition that it is given.

The group only places the work: its consumer fetches nothing, and safety rests on fencing alone. aiokafka revokes
every partition at every rebalance, so workers run on through one, and only those that really moved are stopped.
Each of those first saves its groups, and the next owner waits a few seconds for that before it fences.
"""

import asyncio
import logging
from contextlib import suppress

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment

from adapters.kafka.client.clients import DEADLINE, started
from adapters.kafka.client.insides.consumer import Consumer
from adapters.kafka.instance import Instance
from adapters.kafka.work.assignor import SiteAssignor
from adapters.kafka.work.snapshotter import HAND_OVER_PATIENCE, until_saved
from adapters.kafka.work.worker import Worker
from adapters.service.ending import end

log = logging.getLogger(__name__)

# Only the answer to a heartbeat tells this instance that another has left, so a hand-over waits for the next.
HEARTBEAT_MS = 300


class Membership(ConsumerRebalanceListener):
    def __init__(self, instance: Instance) -> None:
        self._instance, self._config = instance, instance.config
        self._weights = [0] * self._config.partitions
        for name, group in instance.settings.groups.items():
            self._weights[self._config.partition_of(name)] += len(group.sites)
        self._assignor = SiteAssignor(self._config.topic("log"), self._weights)
        self._consumer: Consumer
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._parting: dict[int, asyncio.Task[None]] = {}
        self._from_peers: set[int] = set()
        self.workers: dict[int, Worker] = {}
        self.joined = False

    async def run(self) -> None:
        await self._instance.keep_running("The worker group's member", self._belong)

    async def workers_done(self) -> None:
        """Once the instance is stopping, let the workers finish while the heartbeats still hold their partitions."""
        settled = [self._tasks[partition] for partition, worker in self.workers.items() if worker.settled]
        if working := [*settled, *self._parting.values()]:
            await asyncio.wait(working, timeout=HAND_OVER_PATIENCE)
        await end([*self._tasks.values(), *self._parting.values()])

    def on_partitions_revoked(self, revoked: list[TopicPartition]) -> None:
        pass

    def on_partitions_assigned(self, assigned: list[TopicPartition]) -> None:
        """It must not wait for anything: no heartbeat is sent meanwhile, and an error here would be swallowed."""
        self._consumer.pause(*assigned)
        mine = {place.partition for place in assigned if self._weights[place.partition]}
        for partition in self.workers.keys() - mine:
            parting = self._part(self.workers.pop(partition), self._tasks.pop(partition))
            self._parting[partition] = asyncio.create_task(parting)
        self._from_peers = self._from_peers & mine | set(self._assignor.from_peers)
        for partition in mine - self.workers.keys():
            self.workers[partition] = Worker(self._instance, partition, self._confirm)
            self._tasks[partition] = asyncio.create_task(self._work(self.workers[partition]))
        log.info("Holding partitions", extra={"partitions": sorted(mine)})
        self.joined = True
        self._instance.changed.set()

    async def _work(self, worker: Worker) -> None:
        if parting := self._parting.get(worker.partition):  # it has come straight back
            await asyncio.wait([parting])
        await worker.run()

    async def _part(self, worker: Worker, task: asyncio.Task[None]) -> None:
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(HAND_OVER_PATIENCE):
                    await worker.hand_over()
        finally:
            worker.leave()
            await end([task])

    async def _belong(self) -> None:
        self._consumer = self._instance.clients.consumer(
            group_id=self._config.worker_group,
            partition_assignment_strategy=[self._assignor],
            heartbeat_interval_ms=HEARTBEAT_MS,
        )
        try:
            async with started(self._consumer):
                self._consumer.subscribe([self._config.topic("log")], listener=self)
                while True:
                    await self._consumer.getmany(timeout_ms=5000)  # only to hear of the coordinator's errors
        finally:
            self.joined = False

    async def _confirm(self, partition: int) -> None:
        """Wait until the coordinator itself says that the partition is ours. Our own view may be a frozen one."""
        if partition in self._from_peers:
            self._from_peers.remove(partition)
            await until_saved(self._instance.clients, partition)
        async with asyncio.timeout(DEADLINE + self._config.session_timeout.total_seconds()):
            while not await self._holds(TopicPartition(self._config.topic("log"), partition)):  # noqa: ASYNC110
                await asyncio.sleep(0.25)

    async def _holds(self, place: TopicPartition) -> bool:
        (response,) = await self._instance.admin.describe_consumer_groups([self._config.worker_group])
        group = response.to_object()["groups"][0]
        own = self._consumer.member_id  # all instances share one client id
        return group["state"] == "Stable" and any(
            member["member_id"] == own
            and place in ConsumerProtocolMemberAssignment.decode(member["member_assignment"]).partitions()
            for member in group["members"]
        )
