"""One instance on Kafka, from connecting to leaving."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from itertools import starmap

from adapters.config import Settings
from adapters.errors import UserError
from adapters.kafka.client.appender import Appender
from adapters.kafka.client.clients import TROUBLE, Clients, describe, started
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.instance import Instance
from adapters.kafka.lag import Lag
from adapters.kafka.liveness import watch_liveness
from adapters.kafka.readiness import Readiness
from adapters.kafka.routing.availability import Availability
from adapters.kafka.routing.progress import Progress
from adapters.kafka.routing.router import Router
from adapters.kafka.topics.optional import OptionalTopic, watch_optional
from adapters.kafka.topics.replication import watch_replication
from adapters.kafka.topics.survey import prepare
from adapters.kafka.work.inlet import Inlet
from adapters.kafka.work.membership import Membership
from adapters.kafka_config import RESTRICTIONS, WEATHER, KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute, warm_up
from adapters.service.ending import end, unless_stopped
from adapters.service.warm_start import Seeds
from adapters.service.watching import Watch
from adapters.service.weather import GroupOutlet
from adapters.weather.feed import Feed

log = logging.getLogger(__name__)

CONNECT_PATIENCE = 10.0


async def run_on_kafka(
    settings: Settings, config: KafkaConfig, monitor: Monitor, seeds: Seeds, stop: asyncio.Event
) -> None:
    """Returns soon after `stop` is set, whatever state the brokers and its own tasks are in."""
    feed = settings.weather and Feed(settings.weather, settings.groups, monitor.weather)
    async with AsyncExitStack() as stack:
        if not (instance := await unless_stopped(_connect(settings, config, monitor, seeds, stop, stack), stop)):
            return
        router, membership = Router(instance), Membership(instance)
        readiness, inlet = Readiness(instance, router, membership), Inlet(instance, membership)
        await unless_stopped(readiness.wait_to_join(), stop)
        if stop.is_set():
            return
        chores: dict[str, Callable[[], Awaitable[None]]] = {
            "The probe": readiness.probe,
            "The watch for restrictions": partial(watch_optional, instance.availability.optional),
            "The watch on liveness": partial(watch_liveness, instance, readiness),
            "The watch on the lag": Lag(instance, router, membership.workers).run,
            "The watch on replication": partial(watch_replication, config, instance.admin, monitor),
        }
        if settings.restrictions:
            watch = Watch(settings, monitor, instance.compute, inlet.running, inlet.append)
            chores["The watch on the file"] = watch.run
        parts = [router.run(), *starmap(instance.keep_running, chores.items())]
        if feed:
            parts.append(feed.run(GroupOutlet(inlet.running, inlet.append)))
        belonging, others = asyncio.create_task(membership.run()), list(map(asyncio.create_task, parts))
        try:
            await unless_stopped(_first_error([belonging, *others]), stop)
        finally:
            stop.set()
            await asyncio.gather(end(others), membership.workers_done())
            await end([belonging])


async def _connect(
    settings: Settings, config: KafkaConfig, monitor: Monitor, seeds: Seeds, stop: asyncio.Event, stack: AsyncExitStack
) -> Instance:
    """Its clients are closed with `stack`."""
    clients = Clients(config)
    compute, appender = Compute(monitor), Appender(clients)
    try:
        await clients.reach(CONNECT_PATIENCE)
        topics = await prepare(clients, settings.groups)
        admin = await stack.enter_async_context(started(clients.admin()))
        offsets = await stack.enter_async_context(started(clients.consumer()))
        uncommitted = await stack.enter_async_context(started(clients.consumer(isolation_level="read_uncommitted")))
    except TROUBLE as error:
        raise UserError(f"Kafka at {config.bootstrap_servers}: {describe(error)}.") from error
    stack.push_async_callback(appender.close)
    for warning in topics.warnings:
        log.warning(warning)
    # Before joining, so that a new instance takes no partition from one that is able to work on it.
    await compute(warm_up, settings.groups.values())
    optional = [OptionalTopic(clients, admin, role) for role in (*WEATHER, RESTRICTIONS)]
    await optional[-1].open()
    availability = Availability(config, monitor, admin, Scanner(clients, uncommitted), optional)
    progress = Progress(config, admin, offsets, availability)
    return Instance(
        settings, config, monitor, seeds, compute, clients, admin, offsets, appender, progress, stop, topics
    )


async def _first_error(tasks: list[asyncio.Task[None]]) -> None:
    for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_EXCEPTION))[0]:
        task.result()
