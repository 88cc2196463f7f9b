"""Tries what `run` needs of a cluster, without changing anything or disturbing an instance that is running."""

import asyncio
from contextlib import suppress

from adapters.config import Settings
from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, Clients, started
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.rehearsal import Rehearsal
from adapters.kafka.routing.registry import Registry
from adapters.kafka.topics.optional import OptionalTopic
from adapters.kafka.topics.replication import ONE_BROKER, REPLICAS, coordinator_faults, replication_of
from adapters.kafka.topics.survey import create, survey
from adapters.kafka_config import RESTRICTIONS, KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute
from adapters.service.fitness import Report


async def check_cluster(settings: Settings, config: KafkaConfig, report: Report) -> None:
    if config.schema_registry:
        try:
            await Registry(config.schema_registry).check()
            report("ok", f"The schema registry at {config.schema_registry.url} answers.")
        except UserError as error:
            report("error", _sentence(str(error)))
    clients = Clients(config)
    await clients.reach()
    async with started(clients.admin()) as admin:
        async with asyncio.timeout(4 * DEADLINE):
            brokers = len((await admin.describe_cluster())["brokers"])
            report("ok", f"Connected to {config.bootstrap_servers}: {brokers} broker{'s' * (brokers != 1)}.")
            _check_secrecy(config, report)
            for fault in (faults := await coordinator_faults(config, admin)):
                report("error", fault)
            if not faults:
                report("ok", "Consumer groups and transactions are available.")
            usable = await _check_topics(settings, clients, admin, report)
            await _check_restrictions(clients, admin, report)
        if usable and not faults:
            rehearsal = Rehearsal(settings, clients, admin, Compute(Monitor({})))
            await rehearsal.run()
            rehearsal.fitness.report(report)
            if rehearsal.input_fault:
                text = _sentence(f"no group would get measurements: {rehearsal.input_fault}")
                report("error" if rehearsal.starves else "warning", text)


async def _check_topics(settings: Settings, clients: Clients, admin: Admin, report: Report) -> bool:
    config, topics = clients.config, await survey(clients, admin, settings.groups)
    replication = await replication_of(config, admin, settings.groups)
    warnings = topics.warnings + replication.warnings
    for fault in topics.faults:
        report("error", fault)
    if topics.missing and not topics.faults:
        try:
            replicas = await create(config, admin, topics.missing, trial=True)
        except UserError as error:
            report("error", str(error))
        else:
            names = ", ".join(map(config.topic, topics.missing))
            report("ok", f"`run` will create {names}, with {replicas} replica{'s' * (replicas != 1)}.")
            if replicas < REPLICAS and replication.brokers > 1:
                warnings.append(f"With fewer than {REPLICAS} replicas, a failed broker can lose or stop forecasts.")
    elif not topics.faults:
        report("ok", "All topics exist, with settings that `run` accepts.")
    for warning in warnings:
        report("warning", warning)
    if replication.brokers == 1:
        report("ok", ONE_BROKER)
    elif not (replication.warnings or topics.missing):
        report("ok", "These topics and the brokers' own can lose a broker without losing a record.")
    return not topics.faults


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def _check_secrecy(config: KafkaConfig, report: Report) -> None:
    if not (sasl := config.sasl):
        return
    if not config.tls and (sent := {"PLAIN": "password", "OAUTHBEARER": "token"}.get(sasl.mechanism)):
        report("warning", f"SASL {sasl.mechanism} without TLS sends the {sent} in the clear; add [kafka.tls].")
    if sasl.token_url and not (sasl.token_url.startswith("https") or sasl.token_url_is_local):
        report("warning", "kafka.sasl.token_url sends the client secret in the clear; use https.")


async def _check_restrictions(clients: Clients, admin: Admin, report: Report) -> None:
    topic = OptionalTopic(clients, admin, RESTRICTIONS)
    if not await topic.partitions():
        with suppress(UserError):
            await create(clients.config, admin, [RESTRICTIONS], trial=True)
            return report("ok", f"`run` will create {topic.name}.")
    fault = await topic.fault()
    return report("warning", fault) if fault else report("ok", f"Restrictions can be read from {topic.name}.")
