"""The `state` commands on Kafka. They look in every partition, so they work when the topics are in a muddle too."""

from collections.abc import Callable, Sequence

from aiokafka import TopicPartition

from adapters.kafka.client.clients import TROUBLE, Clients, started
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.state.ledger import Account, find_ledger
from adapters.kafka.state.rebuild import add_waiting_input, load, replay
from adapters.kafka.state.transactor import Transactor
from adapters.kafka.topics.survey import partition_counts
from adapters.kafka_config import KafkaConfig
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute
from adapters.service.entries import LogError
from adapters.service.stored import Stored, choose
from streamer.engine import Engine
from streamer.state.snapshot import SnapshotError

RESET_ATTEMPTS = 3


async def read_topics(config: KafkaConfig, wanted: Sequence[str], take: Callable[[Stored], None]) -> None:
    """It fences nothing, so instances may be running."""
    clients, compute = Clients(config), Compute(Monitor({}))
    await clients.reach()
    async with started(clients.admin()) as admin, Scanner.open(clients) as scanner:
        counts = await partition_counts(admin)
        found = await accounts(scanner, config, counts)
        for name in choose(wanted, sorted(found), config.topic("state")):
            state, account = found[name]
            has_log = state.partition < counts.get(config.topic("log"), 0)
            tail = TopicPartition(config.topic("log"), state.partition) if has_log else None
            snapshots = [(saved.time, saved.size) for saved in account.snapshots]
            engine: Engine | str = "it has input waiting, and no snapshot yet"
            try:
                if account.snapshots:
                    restoring = await load(scanner, compute, name, account, state)
                    await replay(scanner, compute, [restoring], tail)
                    group = restoring.result()
                    if tail:
                        await add_waiting_input(scanner, compute, group, account, tail)
                    engine = group.engine
            except (SnapshotError, LogError) as error:
                engine = str(error)
            take(Stored(name, engine, snapshots, {"partition": state.partition, "log_offset": account.published}))


async def reset_in_topics(config: KafkaConfig, name: str) -> None:
    """This fences the partition's worker, which takes over afresh at its next commit, and may fence us in turn."""
    clients = Clients(config)
    await clients.reach()
    async with started(clients.admin()) as admin:
        async with Scanner.open(clients) as scanner:
            found = await accounts(scanner, config, await partition_counts(admin))
        choose([name], sorted(found), config.topic("state"))
        for attempts_left in reversed(range(RESET_ATTEMPTS)):
            try:
                async with Transactor.take(clients, admin, found[name][0].partition) as transactor:
                    return await transactor.forget(name)
            except TROUBLE:
                if not attempts_left:
                    raise
    return None


async def accounts(
    scanner: Scanner, config: KafkaConfig, counts: dict[str, int]
) -> dict[str, tuple[TopicPartition, Account]]:
    found: dict[str, tuple[TopicPartition, Account]] = {}
    for partition in range(counts.get(config.topic("state"), 0)):
        place = TopicPartition(config.topic("state"), partition)
        if ledger := await find_ledger(scanner, place):
            found |= {name: (place, account) for name, account in ledger.groups.items()}
    return found
