"""What the router and the workers of one process share."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from time import monotonic
from typing import Any, NamedTuple

from adapters.config import Settings
from adapters.errors import UserError
from adapters.kafka.client.appender import Appender
from adapters.kafka.client.clients import TROUBLE, Clients, describe
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.client.insides.consumer import Consumer
from adapters.kafka.routing.availability import Availability
from adapters.kafka.routing.progress import Progress
from adapters.kafka.topics.survey import Survey
from adapters.kafka_config import KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute
from adapters.service.ending import wait_at_most
from adapters.service.warm_start import Seeds

log = logging.getLogger(__name__)

LONGEST_BACKOFF = 8.0
FAILURES_IN_A_ROW = 3
"""One or two are part of a hand-over."""
PROOF = 5.0
"""The seconds that an attempt must last beyond twice its predecessor, to count as a success."""


class Setback(NamedTuple):
    failures: int
    cause: str
    over_at: float


@dataclass
class Instance:
    settings: Settings
    config: KafkaConfig
    monitor: Monitor
    seeds: Seeds
    compute: Compute
    clients: Clients
    admin: Admin
    offsets: Consumer
    """It must fetch nothing, or its requests would queue behind its long polls."""
    appender: Appender
    progress: Progress
    stop: asyncio.Event
    topics: Survey
    """As they were at the start."""
    snapshot_turn: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(2))
    """Held while a snapshot is in memory, so that no more than two are."""
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    """Set when readiness may have changed."""
    setbacks: dict[object, Setback] = field(default_factory=dict)
    """The last failure of each part."""

    @property
    def availability(self) -> Availability:
        return self.progress.availability

    async def keep_running(self, what: str, attempt: Callable[[], Awaitable[None]], **facts: Any) -> None:
        """Start `attempt` afresh after every failure, until the instance stops."""
        backoff, part = 0.0, what.split(maxsplit=1)[1]
        self.monitor.restarts[part] += 0
        try:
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
                    lasted = monotonic() - began
                    backoff = 0.25 if lasted > 60 else min(2 * backoff or 0.25, LONGEST_BACKOFF)
                    self.monitor.restarts[part] += 1
                    self._set_back(attempt, f"{what.lower()} keeps failing: {describe(error)}", lasted, backoff)
                    await wait_at_most(backoff, self.stop)
        finally:
            self.setbacks.pop(attempt, None)

    def failing(self) -> str | None:
        """Why a part fails again and again. Between its failures, it looks as if it were at work."""
        current = (each for each in self.setbacks.values() if monotonic() < each.over_at)
        return next((each.cause for each in current if each.failures >= FAILURES_IN_A_ROW), None)

    def _set_back(self, part: object, cause: str, lasted: float, backoff: float) -> None:
        last = self.setbacks.get(part)
        failures = last.failures + 1 if last and monotonic() < last.over_at else 1
        self.setbacks[part] = Setback(failures, cause, monotonic() + backoff + 2 * min(lasted, 60) + PROOF)
        self.changed.set()
