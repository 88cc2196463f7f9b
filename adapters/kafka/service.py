"""One instance on Kafka, from connecting to leaving."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, suppress
from functools import partial
from typing import Any

from adapters.config import Settings
from adapters.errors import UserError
from adapters.kafka.client.appender import Appender
from adapters.kafka.client.clients import TROUBLE, Clients, describe, started
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.instance import Instance
from adapters.kafka.lag import Lag
from adapters.kafka.readiness import Readiness
from adapters.kafka.routing.progress import Progress
from adapters.kafka.routing.router import Router
from adapters.kafka.topics.replication import watch_replication
from adapters.kafka.topics.restrictions import RestrictionsTopic
from adapters.kafka.topics.survey import prepare
from adapters.kafka.work.inlet import Inlet
from adapters.kafka.work.membership import Membership
from adapters.kafka_config import KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute, warm_up
from adapters.service.warm_start import Seeds
from adapters.service.watching import Watch
from adapters.service.weather import GroupOutlet
from adapters.weather.feed import Feed

log = logging.getLogger(__name__)

CONNECT_PATIENCE = 10.0


async def run_on_kafka(
    settings: Settings, config: KafkaConfig, monitor: Monitor, seeds: Seeds, stop: asyncio.Event
) -> None:
    feed = settings.weather and Feed(settings.weather, settings.groups, monitor.weather)
    clients = Clients(config)
    compute, appender = Compute(monitor), Appender(clients)
    async with AsyncExitStack() as stack:
        try:
            await clients.reach(CONNECT_PATIENCE, stop)
            if stop.is_set():
                return
            topics = await prepare(clients)
            admin = await stack.enter_async_context(started(clients.admin()))
            offsets = await stack.enter_async_context(started(clients.consumer()))
            uncommitted = await stack.enter_async_context(started(clients.consumer(isolation_level="read_uncommitted")))
        except TROUBLE as error:
            raise UserError(f"Kafka at {config.bootstrap_servers}: {describe(error)}.") from error
        for warning in topics.warnings:
            log.warning(warning)
        # Before joining, so that a new instance takes no partition from one that is able to work on it.
        await compute(warm_up, settings.groups.values())
        restrictions = RestrictionsTopic(clients, admin)
        await restrictions.open()
        progress = Progress(config, admin, offsets, Scanner(clients, uncommitted), restrictions)
        every = topics.snapshot_interval(settings.state.snapshot_interval)
        instance = Instance(settings, config, monitor, seeds, compute, clients, admin, appender, progress, stop, every)
        router, membership = Router(instance, topics.log_record_bytes), Membership(instance)
        stack.push_async_callback(appender.close)
        readiness, lag = Readiness(instance, router, membership), Lag(instance, offsets, router, membership.workers)
        if not await _unless_stopped(readiness.wait_to_join(), stop):
            return
        chores: dict[str, Callable[[], Awaitable[None]]] = {
            "The probe": readiness.probe,
            "The watch for restrictions": restrictions.watch,
            "The watch on the lag": lag.run,
            "The watch on replication": partial(watch_replication, config, admin, monitor),
        }
        inlet = Inlet(instance, membership)
        if settings.restrictions:
            chores["The watch on the file"] = Watch(settings, monitor, compute, inlet.running, inlet.append).run
        async with asyncio.TaskGroup() as tasks:
            routing, belonging = tasks.create_task(router.run()), tasks.create_task(membership.run())
            others = [tasks.create_task(instance.keep_running(what, chore)) for what, chore in chores.items()]
            if feed:
                others.append(tasks.create_task(feed.run(GroupOutlet(inlet.running, inlet.append))))
            await stop.wait()
            for task in *others, routing:
                task.cancel()
            await membership.workers_done()
            belonging.cancel()


async def _unless_stopped(work: Coroutine[Any, Any, None], stop: asyncio.Event) -> bool:
    """Whether the work was done before the instance was told to stop."""
    working, stopping = asyncio.create_task(work), asyncio.create_task(stop.wait())
    await asyncio.wait([working, stopping], return_when=asyncio.FIRST_COMPLETED)
    stopping.cancel()
    working.cancel()
    with suppress(asyncio.CancelledError):
        await working
    return not stop.is_set()
