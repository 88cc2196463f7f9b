"""Tries what `run` needs of a cluster, without changing anything or disturbing an instance that is running."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from aiokafka import errors
from aiokafka.admin import AIOKafkaAdminClient

from adapters.errors import UserError
from adapters.kafka.clients import DEADLINE, Clients, started
from adapters.kafka.registry import Registry
from adapters.kafka.restrictions import RestrictionsTopic
from adapters.kafka.topics import create, survey
from adapters.kafka_config import RESTRICTIONS, KafkaConfig

Report = Callable[[Literal["ok", "warning", "error"], str], None]

COORDINATOR_PATIENCE = 10.0
_GROUP, _TRANSACTION = 0, 1


async def check_cluster(config: KafkaConfig, report: Report) -> None:
    if config.schema_registry:
        try:
            await Registry(config.schema_registry).check()
            report("ok", f"The schema registry at {config.schema_registry.url} answers.")
        except UserError as error:
            report("error", f"{str(error)[:1].upper()}{str(error)[1:].rstrip('.')}.")
    clients = Clients(config)
    await clients.reach()
    async with asyncio.timeout(2 * DEADLINE), started(clients.admin()) as admin:
        brokers = len((await admin.describe_cluster())["brokers"])
        report("ok", f"Connected to {config.bootstrap_servers}: {brokers} broker{'s' * (brokers != 1)}.")
        _check_secrecy(config, report)
        topics = await survey(clients, admin)
        for warning in topics.warnings:
            report("warning", warning)
        for fault in topics.faults:
            report("error", fault)
        if topics.missing and not topics.faults:
            try:
                await create(config, admin, topics.missing, trial=True)
                report("ok", f"`run` will create {', '.join(map(config.topic, topics.missing))}.")
            except UserError as error:
                report("error", str(error))
        elif not topics.faults:
            report("ok", "All topics exist, with settings that `run` accepts.")
        await _check_restrictions(clients, admin, report)
        keys = {config.router_group: _GROUP, config.worker_group: _GROUP, config.transactional_id(0): _TRANSACTION}
        faults = await asyncio.gather(*(coordinator_fault(admin, key, kind) for key, kind in keys.items()))
        for fault in dict.fromkeys(filter(None, faults)):
            report("error", fault)
        if not any(faults):
            report("ok", "Consumer groups and transactions are available.")


def _check_secrecy(config: KafkaConfig, report: Report) -> None:
    if not (sasl := config.sasl):
        return
    if not config.tls and (sent := {"PLAIN": "password", "OAUTHBEARER": "token"}.get(sasl.mechanism)):
        report("warning", f"SASL {sasl.mechanism} without TLS sends the {sent} in the clear; add [kafka.tls].")
    if sasl.token_url and not (sasl.token_url.startswith("https") or sasl.token_url_is_local):
        report("warning", "kafka.sasl.token_url sends the client secret in the clear; use https.")


async def _check_restrictions(clients: Clients, admin: AIOKafkaAdminClient, report: Report) -> None:
    topic = RestrictionsTopic(clients, admin)
    if not await topic.partitions():
        with suppress(UserError):
            await create(clients.config, admin, [RESTRICTIONS], trial=True)
            return report("ok", f"`run` will create {topic.name}.")
    fault = await topic.fault()
    return report("warning", fault) if fault else report("ok", f"Restrictions can be read from {topic.name}.")


async def coordinator_fault(admin: AIOKafkaAdminClient, key: str, kind: int) -> str | None:
    """On a new cluster, the first request for a coordinator makes the broker create its internal topic."""
    what, setting = (
        ("consumer group", "offsets.topic") if kind == _GROUP else ("transactional id", "transaction.state.log")
    )
    for _ in range(int(COORDINATOR_PATIENCE / 0.25)):
        try:
            await admin.find_coordinator(key, kind)
            return None
        except (errors.GroupAuthorizationFailedError, errors.TransactionalIdAuthorizationFailed):
            return f"This user may not use the {what} {key}; grant the ACLs listed in docs/kafka.md."
        except errors.BrokerResponseError:
            await asyncio.sleep(0.25)
    return (
        f"The cluster has no coordinator for a {what}. With fewer than three brokers, set their "
        f"{setting}.replication.factor{' and transaction.state.log.min.isr' * kind} to 1."
    )
