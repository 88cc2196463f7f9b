"""What the router and the workers of one process share."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient

from adapters.config import Settings
from adapters.errors import UserError
from adapters.kafka.appender import Appender
from adapters.kafka.clients import TROUBLE, Clients, describe
from adapters.kafka.progress import Progress
from adapters.kafka_config import KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute
from adapters.service.warm_start import Seeds

log = logging.getLogger(__name__)

LONGEST_BACKOFF = 8.0


@dataclass
class Instance:
    settings: Settings
    config: KafkaConfig
    monitor: Monitor
    seeds: Seeds
    compute: Compute
    clients: Clients
    admin: AIOKafkaAdminClient
    appender: Appender
    progress: Progress
    stop: asyncio.Event
    snapshot_turn: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    """Held while a snapshot is in memory, so that no more than two are."""
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when readiness may have changed."""

    async def keep_running(self, what: str, attempt: Callable[[], Awaitable[None]], **facts: Any) -> None:
        """Start `attempt` afresh after every failure, until the instance stops."""
        backoff = 0.0
        while not self.stop.is_set():
            began = monotonic()
            try:
                await attempt()
            except (Exception, asyncio.CancelledError) as error:
                # aiokafka shares futures between callers, so a cancellation can arrive that was not meant for us.
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
                expected = isinstance(error, (*TROUBLE, UserError))
                log.warning(f"{what} starts afresh: {describe(error)}", extra=facts, exc_info=not expected)
                self.changed.set()
                backoff = 0.25 if monotonic() - began > 60 else min(2 * backoff or 0.25, LONGEST_BACKOFF)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.stop.wait(), backoff)
