"""Exactly-once rests on the cluster keeping what it has acknowledged. This finds where it might not."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, TROUBLE, describe
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka_config import RESTRICTIONS, KafkaConfig, needed_roles
from adapters.monitoring.monitor import Monitor
from streamer.config import GroupConfig

log = logging.getLogger(__name__)

REPLICAS, IN_SYNC = 3, 2
BROKERS_OWN = ("__transaction_state", "__consumer_offsets")
ONE_BROKER = "With one broker nothing is replicated, which suits development only."
COORDINATOR_PATIENCE = 20.0
WATCH_INTERVAL = 300.0
_GROUP, _TRANSACTION = 0, 1


class Replication(NamedTuple):
    brokers: int
    """With those that are down, as far as any topic names them."""
    weak: set[str]
    warnings: list[str]


async def replication_of(config: KafkaConfig, admin: Admin, groups: Mapping[str, GroupConfig]) -> Replication:
    """A cluster of one broker is taken to be for development, and draws no warning."""
    visible = await _partitions(admin)
    up = {broker["node_id"] for broker in (await admin.describe_cluster())["brokers"]}
    named = {node for partitions in visible.values() for partition in partitions for node in partition["replicas"]}
    if (brokers := len(up | named)) == 1:
        return Replication(brokers, set(), [])
    own = map(config.topic, (*needed_roles(groups), RESTRICTIONS))
    names = [name for name in (*own, *BROKERS_OWN) if name in visible]
    settings, found = await topic_settings(admin, names), defaultdict(list)
    for name in names:
        for fault in _faults(visible[name], settings[name] or {}):
            found[fault].append(name)
    warnings = [f"{fault}: {', '.join(topics)}. {remedy}" for (fault, remedy), topics in found.items()]
    if hidden := [name for name in dict.fromkeys((*names, *BROKERS_OWN)) if not settings.get(name)]:
        warnings.append(
            f"The replication of {', '.join(hidden)} is not fully checked. Grant DescribeConfigs on "
            f"each, or ask the cluster's owner for {REPLICAS} replicas, min.insync.replicas={IN_SYNC} and no unclean "
            "leader election."
        )
    return Replication(brokers, {name for topics in found.values() for name in topics}, warnings)


def _faults(partitions: list[dict[str, Any]], settings: dict[str, str]) -> Iterator[tuple[str, str]]:
    """Each with its remedy."""
    replicas = min(len(partition["replicas"]) for partition in partitions)
    needed = int(settings.get("min.insync.replicas", 0))
    alter = "To mend it, run for each: kafka-configs.sh --alter --topic TOPIC --add-config"
    if replicas < REPLICAS:
        yield (
            f"These topics have only {replicas} replica{'s' * (replicas != 1)}, so one broker's failure can lose or "
            "stop forecasts",
            f"To mend it, give them {REPLICAS} with kafka-reassign-partitions.sh, and min.insync.replicas={IN_SYNC}.",
        )
    elif 0 < needed < IN_SYNC:
        harm = "These topics acknowledge a write that only one broker has, so forecasts can be lost or repeated"
        yield harm, f"{alter} min.insync.replicas={IN_SYNC}"
    elif needed >= replicas:
        yield "These topics take no write while any broker is down", f"{alter} min.insync.replicas={replicas - 1}"
    if settings.get("unclean.leader.election.enable") == "true":
        harm = "These topics let a broker that is behind take the lead, so forecasts can be lost or repeated"
        yield harm, f"{alter} unclean.leader.election.enable=false"
    if any(len(partition["isr"]) < min(needed, len(partition["replicas"])) for partition in partitions):
        yield "These topics have too few replicas in sync to take a write", "Bring back the brokers that are down."


async def watch_replication(config: KafkaConfig, admin: Admin, monitor: Monitor) -> None:
    """It only warns: stopping would cost a deployment more forecasts than its weak topics have."""
    told: list[str] = []
    while True:
        try:
            async with asyncio.timeout(2 * DEADLINE):
                await coordinator_faults(config, admin)  # so that the brokers' own topics exist
                found = await replication_of(config, admin, monitor.configs)
        except TROUBLE as error:
            log.debug(f"Cannot look at the replication: {describe(error)}")
            await asyncio.sleep(min(WATCH_INTERVAL, DEADLINE))
            continue
        for warning in found.warnings:
            if warning not in told:
                log.warning(warning)
        if found.brokers == 1 and monitor.weak_topics is None:
            log.info(ONE_BROKER)
        told, monitor.weak_topics = found.warnings, len(found.weak)
        await asyncio.sleep(WATCH_INTERVAL)


async def require_a_small_cluster(config: KafkaConfig, admin: Admin, replicas: int) -> None:
    """Before topics get few replicas for good, make sure that the cluster is not a larger one that is half up."""
    if faults := await coordinator_faults(config, admin, of_rights=False):
        raise UserError(faults[0])
    counts = [len(partition["replicas"]) for found in (await _partitions(admin)).values() for partition in found]
    if (most := max(counts, default=0)) > replicas:
        raise UserError(
            f"The cluster has topics with {most} replicas, but offers only {replicas} for new ones. Start all its "
            f"brokers or, to accept that for good, set kafka.replication_factor = {replicas}."
        )


async def _partitions(admin: Admin) -> dict[str, list[dict[str, Any]]]:
    return {topic["topic"]: topic["partitions"] for topic in await admin.describe_topics() if topic["partitions"]}


async def topic_settings(admin: Admin, names: list[str]) -> dict[str, dict[str, str] | None]:
    """None for a topic whose settings this user may not see."""
    responses = await admin.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in names])
    return {
        name: None if code else {key: value for key, value, *_ in entries}
        for response in responses
        for code, _, _, name, entries in response.resources
    }


async def coordinator_faults(config: KafkaConfig, admin: Admin, of_rights: bool = True) -> list[str]:
    keys = {config.router_group: _GROUP, config.worker_group: _GROUP, config.transactional_id(0): _TRANSACTION}
    faults = await asyncio.gather(*(coordinator_fault(admin, key, kind, of_rights) for key, kind in keys.items()))
    return list(dict.fromkeys(filter(None, faults)))


async def coordinator_fault(admin: Admin, key: str, kind: int, of_rights: bool = True) -> str | None:
    """On a new cluster, the first request for a coordinator makes the broker create its internal topic."""
    what, setting = (
        ("consumer group", "offsets.topic") if kind == _GROUP else ("transactional id", "transaction.state.log")
    )
    for _ in range(int(COORDINATOR_PATIENCE / 0.25)):
        try:
            await admin.find_coordinator(key, kind)
            return None
        except (errors.GroupAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed):
            denied = f"This user may not use the {what} {key}; grant the ACLs listed in docs/reference/kafka.md."
            return denied if of_rights else None
        except errors.BrokerResponseError:
            await asyncio.sleep(0.25)
    return (
        f"The cluster has no coordinator for a {what}. Start all its brokers or, if it is meant to have fewer than "
        f"three, set their {setting}.replication.factor{' and transaction.state.log.min.isr' * kind} to 1."
    )
