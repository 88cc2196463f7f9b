"""The restrictions topic is optional: a deployment that may not create or read it runs without, and keeps looking."""

import asyncio
import logging

from aiokafka import TopicPartition, errors
from aiokafka.admin import AIOKafkaAdminClient

from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, TROUBLE, Clients, describe, started
from adapters.kafka.topics.survey import create, partition_counts
from adapters.kafka_config import RESTRICTIONS

log = logging.getLogger(__name__)

LOOK_INTERVAL = 30.0
_FETCH_PATIENCE_MS = 300
_MISSING = "is missing or hidden from this user", "create it and grant Read on it"
_FORBIDDEN = "may not be read by this user", "grant Read on it"


class RestrictionsTopic:
    def __init__(self, clients: Clients, admin: AIOKafkaAdminClient) -> None:
        self._clients, self._admin = clients, admin
        self.name = clients.config.topic(RESTRICTIONS)
        self.readable = False
        """Only then does the router subscribe to it, and do steps wait for what it holds."""
        self._told: str | None = None

    async def open(self) -> None:
        """Create it if that is allowed."""
        try:
            async with asyncio.timeout(DEADLINE):
                if not await self.partitions():
                    await create(self._clients.config, self._admin, [RESTRICTIONS])
        except (UserError, *TROUBLE) as error:
            log.debug(describe(error))
        await self.look()

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(LOOK_INTERVAL)
            await self.look(fetch=not self.readable)  # the router is the first to hear of a right that is withdrawn

    async def look(self, fetch: bool = True) -> None:
        try:
            async with asyncio.timeout(DEADLINE):
                fault = await self.fault(fetch)
        except TROUBLE as error:  # the broker's trouble, which says nothing of the topic
            log.debug(f"Cannot look for {self.name}: {describe(error)}")
            return
        self._note(fault)

    def refused(self, error: errors.TopicAuthorizationFailedError) -> None:
        """The router may not fetch from some topic."""
        if self.name in str(error):
            self._note(self._sentence(*_FORBIDDEN))

    def _note(self, fault: str | None) -> None:
        if fault and fault != self._told:
            log.warning(fault)
        elif self._told and not fault:
            log.info(f"Restrictions are now read from {self.name}")
        self.readable, self._told = not fault, fault

    async def partitions(self) -> int:
        return (await partition_counts(self._admin)).get(self.name, 0)

    async def fault(self, fetch: bool = True) -> str | None:
        if not await self.partitions():
            return self._sentence(*_MISSING)
        return self._sentence(*_FORBIDDEN) if fetch and not await self._may_fetch() else None

    def _sentence(self, cause: str, remedy: str) -> str:
        return f"The topic {self.name} {cause}, so forecasts go on without new restrictions. To send some, {remedy}."

    async def _may_fetch(self) -> bool:
        """Only a fetch tells, since a user who may describe a topic need not be allowed to read it."""
        async with started(self._clients.consumer(auto_offset_reset="latest", fetch_max_wait_ms=10)) as consumer:
            consumer.assign([place := TopicPartition(self.name, 0)])
            try:
                await consumer.position(place)
                await consumer.getmany(timeout_ms=_FETCH_PATIENCE_MS)
            except errors.TopicAuthorizationFailedError:
                return False
        return True
