"""The inputs that forecasts can do without: restrictions and weather. One that may not be read is tried again."""

import asyncio
import logging
import re

from aiokafka import errors

from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, TROUBLE, Clients, describe, started
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.topics.survey import create, led_partitions, partition_counts
from adapters.kafka_config import RESTRICTIONS

log = logging.getLogger(__name__)

LOOK_INTERVAL = 30.0
_FETCH_PATIENCE_MS = 300
_MISSING = "is missing or hidden from this user", "create it and grant Read on it"
_FORBIDDEN = "may not be read by this user", "grant Read on it"


class OptionalTopic:
    def __init__(self, clients: Clients, admin: Admin, role: str) -> None:
        self._clients, self._admin, self.role = clients, admin, role
        self.name = clients.config.topic(role)
        self.readable = role != RESTRICTIONS
        """Only then does the router subscribe to it, and do steps wait for what it holds."""
        self._told: str | None = None

    async def open(self) -> None:
        """Create it if that is allowed."""
        try:
            async with asyncio.timeout(DEADLINE):
                if not await self.partitions():
                    await create(self._clients.config, self._admin, [self.role])
        except (UserError, *TROUBLE) as error:
            log.debug(describe(error))
        await self.look()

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
        if self.name in re.findall(r"[\w.-]+", str(error)):
            self._note(self._sentence(*_FORBIDDEN))

    def _note(self, fault: str | None) -> None:
        if fault and fault != self._told:
            log.warning(fault)
        elif self._told and not fault:
            log.info(f"The topic {self.name} is now read")
        self.readable, self._told = not fault, fault

    async def partitions(self) -> int:
        return (await partition_counts(self._admin)).get(self.name, 0)

    async def fault(self, fetch: bool = True) -> str | None:
        if not await self.partitions():
            return self._sentence(*_MISSING)
        return self._sentence(*_FORBIDDEN) if fetch and not await self._may_fetch() else None

    def _sentence(self, cause: str, remedy: str) -> str:
        what = "restrictions" if self.role == RESTRICTIONS else "weather from it"
        return f"The topic {self.name} {cause}, so forecasts go on without new {what}. To send some, {remedy}."

    async def _may_fetch(self) -> bool:
        """Only a fetch tells, since a user who may describe a topic need not be allowed to read it."""
        if not (places := await led_partitions(self._admin, self.name)):
            return True  # the router will hear of it if not
        async with started(self._clients.consumer(auto_offset_reset="latest", fetch_max_wait_ms=10)) as consumer:
            consumer.assign(places[:1])
            try:
                await consumer.position(places[0])
                await consumer.getmany(timeout_ms=_FETCH_PATIENCE_MS)
            except errors.TopicAuthorizationFailedError:
                return False
        return True


async def watch_optional(topics: list[OptionalTopic]) -> None:
    """The router is the first to hear of a right that is withdrawn. Deleted weather is read again once it is back."""
    while True:
        await asyncio.sleep(LOOK_INTERVAL)
        for topic in topics:
            if not topic.readable or topic.role == RESTRICTIONS:
                await topic.look(fetch=not topic.readable)
