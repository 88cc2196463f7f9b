"""Creates the topics that are missing, and finds the settings that would lose data."""

import asyncio
from collections.abc import Mapping, Sequence
from datetime import timedelta
from math import inf
from typing import NamedTuple

from aiokafka import TopicPartition, errors
from aiokafka.admin import NewTopic

from adapters.errors import UserError
from adapters.kafka.client.clients import DEADLINE, MAX_RECORD_BYTES, TROUBLE, Clients, describe, started
from adapters.kafka.client.insides.admin import NO_LEADER, Admin
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.state.ledger import CHUNK_BYTES, find_ledger
from adapters.kafka.topics.replication import IN_SYNC, REPLICAS, require_a_small_cluster, topic_settings
from adapters.kafka_config import INPUTS, INTERNAL, OUTPUTS, SCENARIOS, KafkaConfig, needed_roles
from streamer.config import GroupConfig

PUBLIC_PARTITIONS = 3
DEFAULT_RECORD_BYTES = 1 << 20

_STAMPED = {"message.timestamp.type": "LogAppendTime"}
_LARGE = {"max.message.bytes": str(MAX_RECORD_BYTES)}
# Disk is freed a segment at a time, and never from the newest, so the default of 1 GB would hold far too much.
_SEGMENTS = {"segment.bytes": str(64 << 20)}
_DURABLE = {"min.insync.replicas": str(IN_SYNC)}
_SETTINGS = {
    "measurements": _STAMPED,
    "nwp": _STAMPED,
    "restrictions": _STAMPED,
    "pressure": _STAMPED | _LARGE,
    "scenarios": _LARGE,
    "log": {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"} | _SEGMENTS | _LARGE,
    "state": {"cleanup.policy": "compact"} | _SEGMENTS,
}


class Survey(NamedTuple):
    missing: list[str]
    """Roles."""
    faults: list[str]
    """What stops `run`, each with its remedy."""
    warnings: list[str]
    log_record_bytes: int
    log_retention: float
    """Seconds."""

    def snapshot_interval(self, wanted: timedelta) -> timedelta:
        """The log must reach back two snapshots, and under load each can take twice the interval."""
        return timedelta(seconds=min(wanted.total_seconds(), self.log_retention / 4))


async def prepare(clients: Clients, groups: Mapping[str, GroupConfig]) -> Survey:
    """Make the topics ready for `run`, or say what is wrong with them."""
    async with started(clients.admin()) as admin:
        found = await survey(clients, admin, groups)
        if found.missing and not found.faults:
            await create(clients.config, admin, found.missing)
            found = await survey(clients, admin, groups)
    if found.faults:
        raise UserError("\n".join(found.faults))
    return found


async def partition_counts(admin: Admin) -> dict[str, int]:
    topics = await admin.describe_topics()
    return {topic["topic"]: len(topic["partitions"]) for topic in topics if not topic["error_code"]}


async def led_partitions(admin: Admin, topic: str) -> list[TopicPartition]:
    """Those that have a leader. Any request to another would wait until it has."""
    return sorted(place for place, each in (await admin.leaderships([topic])).items() if each.leader != NO_LEADER)


async def create(config: KafkaConfig, admin: Admin, roles: Sequence[str], trial: bool = False) -> int:
    """Gives their number of replicas."""
    replicas = config.replication_factor or await _most_replicas(config, admin, roles)
    wanted = [_new_topic(config, role, replicas) for role in roles]
    for name, code, cause in (await admin.create_topics(wanted, validate_only=trial)).topic_errors:
        if code not in (0, errors.TopicAlreadyExistsError.errno):
            raise UserError(
                f"The topic {name} is missing or hidden from this user, and cannot be created: "
                f"{(cause or errors.for_code(code).__name__).rstrip('.')}. "
                "docs/reference/kafka.md lists the topics and ACLs."
            )
    async with asyncio.timeout(DEADLINE):
        while not trial and {topic.name for topic in wanted} - (await partition_counts(admin)).keys():  # noqa: ASYNC110
            await asyncio.sleep(0.1)
    return replicas


async def _most_replicas(config: KafkaConfig, admin: Admin, roles: Sequence[str]) -> int:
    """The controller is asked, since it counts a broker that is down, which the list of brokers leaves out."""
    for replicas in range(REPLICAS, 0, -1):
        answer = await admin.create_topics([_new_topic(config, role, replicas) for role in roles], validate_only=True)
        if all(code != errors.InvalidReplicationFactorError.errno for _, code, _ in answer.topic_errors):
            break
    if replicas < REPLICAS:
        await require_a_small_cluster(config, admin, replicas)
    return replicas


def _new_topic(config: KafkaConfig, role: str, replicas: int) -> NewTopic:
    settings = _SETTINGS.get(role, {}) | (_DURABLE if replicas >= REPLICAS else {})
    partitions = config.partitions if role in INTERNAL else PUBLIC_PARTITIONS
    return NewTopic(config.topic(role), partitions, replicas, topic_configs=settings)


async def survey(clients: Clients, admin: Admin, groups: Mapping[str, GroupConfig]) -> Survey:
    config, counts, roles = clients.config, await partition_counts(admin), needed_roles(groups)
    present = [role for role in roles if config.topic(role) in counts]
    faults: list[str] = []
    warnings: list[str] = []
    for role in INTERNAL:
        if (count := counts.get(config.topic(role), config.partitions)) != config.partitions:
            faults.append(
                f"The topic {config.topic(role)} has {count} partitions, and kafka.partitions is {config.partitions}. "
                f"If the topic has always had {count}, set kafka.partitions to that. Otherwise, {_moving(config)}"
            )
    if not faults:
        faults += await _history_faults(clients, admin, [role for role in INTERNAL if role in present])
    limit, retention = DEFAULT_RECORD_BYTES, inf
    found = await topic_settings(admin, [config.topic(role) for role in present])
    for role in present:
        if (settings := found[config.topic(role)]) is None:
            if role not in OUTPUTS:
                warnings.append(f"The settings of {config.topic(role)} are unchecked; grant DescribeConfigs on it.")
            continue
        if role == "log":
            limit = int(settings.get("max.message.bytes", limit))
            if (milliseconds := int(settings.get("retention.ms", -1))) >= 0:
                retention = milliseconds / 1000
        for fatal, harm, remedy in _setting_faults(role, settings, groups):
            command = f"kafka-configs.sh --alter --topic {config.topic(role)} --add-config {remedy}"
            (faults if fatal else warnings).append(f"The topic {config.topic(role)} {harm}. To mend it: {command}")
    return Survey([role for role in roles if role not in present], faults, warnings, limit, retention)


def _setting_faults(
    role: str, settings: dict[str, str], groups: Mapping[str, GroupConfig]
) -> list[tuple[bool, str, str]]:
    """Whether each is fatal, its harm, and the setting that mends it."""
    policy = settings.get("cleanup.policy", "")
    faults = []
    if role == "state" and policy != "compact":
        faults.append((True, "would delete a quiet group's only snapshot", "cleanup.policy=compact"))
    if role in (*INPUTS, "log") and "compact" in policy:
        faults.append((role == "log", "is compacted, which drops records unread", "cleanup.policy=delete"))
    if role == "log" and (settings.get("retention.ms", "-1"), settings.get("retention.bytes", "-1")) != ("-1", "-1"):
        faults.append((False, "can expire records that a restore needs", "retention.ms=-1,retention.bytes=-1"))
    limit = int(settings.get("max.message.bytes", DEFAULT_RECORD_BYTES))
    if role == SCENARIOS and (largest := max((paths_bytes(group), name) for name, group in groups.items()))[0] > limit:
        harm = f"takes {limit:,} bytes a message, and the paths of group {largest[1]} can need {largest[0]:,}"
        faults.append((True, harm, f"max.message.bytes={MAX_RECORD_BYTES}"))
    elif role not in INPUTS and limit < CHUNK_BYTES + 4096:
        faults.append((role in INTERNAL, "takes only small batches", f"max.message.bytes={DEFAULT_RECORD_BYTES}"))
    return faults


def paths_bytes(group: GroupConfig) -> int:
    """The most that a message of paths takes: nine bytes a value, two a path, 23 a time, and its other fields."""
    paths, leads = group.scenarios or 0, len(group.published_leads())
    return paths and 9 * paths * leads + 2 * paths + 23 * leads + 2048


async def _history_faults(clients: Clients, admin: Admin, present: list[str]) -> list[str]:
    """The log and state topics describe each other, so once they are in use neither can be replaced alone."""
    if not present:
        return []
    config = clients.config
    async with Scanner.open(clients) as scanner:
        ends = await scanner.ends(await led_partitions(admin, config.topic(present[-1])))
        used = [place for place, end in ends.items() if end]
        if used and present == ["state"]:
            return [
                f"The topic {config.topic('log')} is missing, but {config.topic('state')} is in use: {_moving(config)}"
            ]
        if used and present == ["log"]:
            return [
                f"The topic {config.topic('state')}, which held the learned state, is missing. If it has another name, "
                f"set kafka.topics.state. To start afresh, delete {config.topic('log')} too."
            ]
        for place in used:
            try:
                ledger = await find_ledger(scanner, place)
            except UserError:
                continue  # the partition's own worker reports this, and the others go on
            except TROUBLE as error:
                return [f"Cannot read {place.topic}: {describe(error)}."]
            if ledger and ledger.partitions != config.partitions:
                return [
                    f"The state was saved over {ledger.partitions} partitions, not {config.partitions}: "
                    + _moving(config)
                ]
            if ledger:
                break
    return []


def _moving(config: KafkaConfig) -> str:
    return (
        f"stop all instances, run `windstreamer state export`, delete {config.topic('log')} and "
        f"{config.topic('state')}, and start again with --warm-start."
    )
