"""How much waits on the topics, by the brokers' offsets, which stay true while a router or a worker is stuck."""

import asyncio
import logging
from collections.abc import Mapping
from time import monotonic

from aiokafka import TopicPartition

from adapters.kafka.client.clients import DEADLINE, TROUBLE, describe
from adapters.kafka.instance import Instance
from adapters.kafka.routing.router import Router
from adapters.kafka.work.worker import Worker
from adapters.kafka_config import INPUTS, RESTRICTIONS

log = logging.getLogger(__name__)

INTERVAL = 5.0
DISK_INTERVAL = 60.0
"""To answer that request, a broker walks all its partitions."""


class Lag:
    def __init__(self, instance: Instance, router: Router, workers: Mapping[int, Worker]) -> None:
        self._instance, self._offsets, self._router, self._workers = instance, instance.offsets, router, workers
        self._bytes: dict[int, int] = {}
        self._next_weighing = 0.0

    async def run(self) -> None:
        while True:
            for measure in self._inputs, self._log:
                try:
                    async with asyncio.timeout(DEADLINE):
                        await measure()
                except TROUBLE as error:  # the last figures stand, and the probe reports the broker
                    log.debug(f"Cannot measure the lag: {describe(error)}")
            await asyncio.sleep(INTERVAL)

    async def _inputs(self) -> None:
        """Each instance counts its own partitions, so that the figures add up. One that is in no group counts all."""
        config, router = self._instance.config, self._router
        look = await self._instance.availability.look()
        places = [place for place in look.inputs if place in router.assigned or not router.working]
        starts, ends = await self._offsets.beginning_offsets(places), await self._offsets.end_offsets(places)
        committed = await self._committed(config.router_group)
        lags = dict.fromkeys((*INPUTS, RESTRICTIONS), 0)
        roles = {config.topic(role): role for role in lags}
        for place in places:
            lags[roles[place.topic]] += max(0, ends[place] - max(starts[place], committed.get(place, 0)))
        self._instance.monitor.lag(lags)

    async def _log(self) -> None:
        config, monitor = self._instance.config, self._instance.monitor
        workers = {TopicPartition(config.topic("log"), number): worker for number, worker in self._workers.items()}
        starts, ends = await self._offsets.beginning_offsets([*workers]), await self._offsets.end_offsets([*workers])
        committed, lag = await self._committed(config.worker_group), 0
        for place, worker in workers.items():
            # A worker at work commits input that gave no output only in a lull, so its own position is the newer.
            done = max(starts[place], committed.get(place, 0), worker.position if worker.settled else 0)
            lag += max(0, ends[place] - done)
        monitor.lag({"log": lag})
        monitor.log_records = {place.partition: ends[place] - starts[place] for place in workers}
        if monotonic() >= self._next_weighing:
            self._next_weighing = monotonic() + DISK_INTERVAL
            self._bytes = await self._instance.admin.partition_bytes(config.topic("log"))
        monitor.log_bytes = {number: size for number, size in self._bytes.items() if number in monitor.log_records}

    async def _committed(self, group: str) -> dict[TopicPartition, int]:
        found = await self._instance.admin.list_consumer_group_offsets(group)
        return {place: entry.offset for place, entry in found.items()}
