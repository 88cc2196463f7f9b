"""One instance on Kafka, from connecting to leaving."""

import asyncio
import logging
from contextlib import AsyncExitStack, suppress

from aiokafka import TopicPartition

from adapters.config import Settings
from adapters.errors import UserError
from adapters.kafka.appender import Appender
from adapters.kafka.clients import TROUBLE, Clients, describe, started
from adapters.kafka.instance import Instance
from adapters.kafka.membership import Membership
from adapters.kafka.progress import Progress
from adapters.kafka.restrictions import RestrictionsTopic
from adapters.kafka.router import Router
from adapters.kafka.topics import prepare
from adapters.kafka.weather import outlet_of
from adapters.kafka_config import KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute, warm_up
from adapters.service.warm_start import Seeds
from adapters.weather.feed import Feed

log = logging.getLogger(__name__)

CONNECT_PATIENCE = 10.0
PROBE_INTERVAL = 5.0
WORKERS_PATIENCE = 6.0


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
        except TROUBLE as error:
            raise UserError(f"Kafka at {config.bootstrap_servers}: {describe(error)}.") from error
        for warning in topics.warnings:
            log.warning(warning)
        # Before joining, so that a new instance takes no partition from one that is able to work on it.
        await compute(warm_up, settings.groups.values())
        restrictions = RestrictionsTopic(clients, admin)
        await restrictions.open()
        progress = Progress(config, admin, offsets, restrictions)
        instance = Instance(settings, config, monitor, seeds, compute, clients, admin, appender, progress, stop)
        router, membership = Router(instance, topics.log_record_bytes), Membership(instance)
        stack.push_async_callback(appender.close)
        async with asyncio.TaskGroup() as tasks:
            routing, belonging = tasks.create_task(router.run()), tasks.create_task(membership.run())
            probing = tasks.create_task(
                instance.keep_running("The probe", lambda: _probe(instance, router, membership))
            )
            watching = tasks.create_task(instance.keep_running("The watch for restrictions", restrictions.watch))
            fetching = tasks.create_task(feed.run(outlet_of(instance, membership))) if feed else None
            await stop.wait()
            if fetching:
                fetching.cancel()
            probing.cancel()
            watching.cancel()
            routing.cancel()
            await membership.workers_done(WORKERS_PATIENCE)
            belonging.cancel()


async def _probe(instance: Instance, router: Router, membership: Membership) -> None:
    """Ready means a round trip to the broker, and restored state. Silence on the topics is normal."""
    monitor, config = instance.monitor, instance.config
    while True:
        instance.changed.clear()
        problem = None
        try:
            async with asyncio.timeout(PROBE_INTERVAL):
                ends = await instance.progress.input_ends() | await instance.progress.log_ends()
        except TROUBLE as error:
            tokens = instance.clients.tokens
            problem = f"Kafka does not answer: {(tokens and tokens.trouble) or describe(error)}"
        else:
            lags = dict.fromkeys([*router.kinds.values(), "log"], 0)
            for place, offset in router.committed.items():
                lags[router.kinds[place.topic]] += max(0, ends.get(place, 0) - (offset or 0))
            for worker in membership.workers.values():
                lags["log"] += max(0, ends[TopicPartition(config.topic("log"), worker.partition)] - worker.position)
            monitor.lag(lags)
            if not (router.working and membership.joined):
                problem = "joining the consumer groups"
            elif router.registry and router.registry.trouble:
                problem = router.registry.trouble
            elif not all(worker.settled for worker in membership.workers.values()):
                problem = "restoring state"
        if problem and not monitor.not_ready:
            log.warning(f"Not ready: {problem}")
        elif monitor.not_ready and not problem:
            log.info("Ready")
        if problem:
            monitor.unready(problem)
        else:
            monitor.ready()
        with suppress(TimeoutError):
            await asyncio.wait_for(instance.changed.wait(), 1.0 if problem else PROBE_INTERVAL)
