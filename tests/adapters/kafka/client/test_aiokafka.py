"""Where aiokafka 0.14 does not do what one would expect, and how the service gets by all the same."""

import asyncio
import importlib.util
import os
import time
import warnings
from contextlib import asynccontextmanager

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition, errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.consumer import fetcher

from adapters.config import load_settings
from adapters.kafka.client.clients import Clients, Outgoing, send_all, started
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.state.ledger import Account, find_ledger, read_snapshot
from adapters.kafka.state.transactor import Transactor
from adapters.kafka.topics.replication import coordinator_fault
from adapters.kafka.topics.survey import prepare
from adapters.kafka.work.membership import Membership
from streamer import Close, Engine
from tests.broker.deployment import history, replayed, until

pytestmark = pytest.mark.kafka


@asynccontextmanager
async def connected(wind):
    clients = Clients(load_settings(wind.config).kafka)
    await prepare(clients, wind.groups)
    async with started(clients.admin()) as admin, Scanner.open(clients) as scanner:
        assert not await coordinator_fault(admin, wind.prefix, 0), "a new broker takes a moment to have one"
        yield clients, admin, scanner


def output(wind, value):
    return [Outgoing(wind.topic("forecasts"), b"key", value)]


def values(wind, **options):
    return [record.value() for record in wind.read("forecasts", **options)]


async def test_taking_over_fences_the_old_owner_and_sees_its_last_commit(deploy):
    wind = deploy()
    async with connected(wind) as (clients, admin, _), Transactor.take(clients, admin, 0) as old:
        old.ledger.position = 7
        await old.commit(output(wind, b"first"))
        async with Transactor.take(clients, admin, 0) as new, Transactor.take(clients, admin, 1) as other_partition:
            assert new.ledger.position == 7
            with pytest.raises(errors.KafkaError):
                await old.commit(output(wind, b"zombie"))
            await new.commit(output(wind, b"second"))
            await other_partition.commit(output(wind, b"third"))
    assert values(wind) == [b"first", b"second", b"third"]


async def test_a_refused_write_would_not_stop_a_plain_commit_but_stops_ours(deploy):
    wind = deploy()
    wind.create("ramps", 1, max_message_bytes=100)
    records = [*output(wind, b"whole"), Outgoing(wind.topic("ramps"), None, bytes(200))]
    async with connected(wind) as (clients, admin, _):
        async with started(clients.producer(transactional_id=wind.prefix)) as plain, plain.transaction():
            receipts = [await plain.send(record.topic, record.value, b"key") for record in records]
        assert isinstance(receipts[1].exception(), errors.MessageSizeTooLargeError)
        async with Transactor.take(clients, admin, 0) as store:
            with pytest.raises(errors.MessageSizeTooLargeError):
                await store.commit(records)
    assert values(wind) == [b"whole"]
    assert values(wind, isolation="read_uncommitted") == [b"whole", b"whole"]


@pytest.mark.parametrize("committed", [True, False])
def test_a_commit_whose_outcome_is_unknown(deploy, monkeypatch, committed):
    wind, commit, armed = deploy(), AIOKafkaProducer.commit_transaction, []

    async def lose_the_answer(producer):
        if not armed or committed:
            await commit(producer)
        if armed and armed.pop():
            raise TimeoutError

    monkeypatch.setattr(AIOKafkaProducer, "commit_transaction", lose_the_answer)
    steps, service = history(wind.groups, 10), wind.service().ready()
    armed.append(True)
    wind.send(steps)
    until(lambda: ("north", "snapshot") in service.restores(), "a fresh takeover")
    wind.assert_equals(replayed(wind.groups, steps))


def test_a_worker_that_does_not_hold_the_partition_fences_nobody(deploy):
    wind, members = deploy("north", "hill", session_timeout="5s"), []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Membership, "run", lambda self, run=Membership.run: members.append(self) or run(self))
        first, second = wind.service().ready(), wind.service().ready()
    until(lambda: len(first.monitor.groups) == len(second.monitor.groups) == 1, "one group each")
    (own,), (foreign,) = (member.workers for member in members)
    confirmations = [asyncio.run_coroutine_threadsafe(members[0]._confirm(p), first.loop) for p in (foreign, own)]
    confirmations[1].result(60)
    with pytest.raises(TimeoutError):
        confirmations[0].result(1)


async def test_no_transaction_stays_open_between_steps(deploy):
    wind = deploy()
    steps = history(wind.groups, 3)
    wind.service().ready()
    wind.send([*steps[:2], steps[2][:1]])
    wind.wait_for(replayed(wind.groups, steps[:2]))
    async with connected(wind) as (clients, _, scanner):
        places = [
            TopicPartition(p.topic, p.partition) for role in ("forecasts", "state") for p in wind.partitions(role)
        ]
        async with started(clients.consumer(isolation_level="read_uncommitted")) as eager, asyncio.timeout(20):
            while await scanner.ends(places) != await eager.end_offsets(places):  # noqa: ASYNC110
                await asyncio.sleep(0.1)


def test_a_restore_that_fails_and_then_outlasts_the_session(deploy, monkeypatch, caplog):
    wind = deploy(session_timeout="3s")
    steps, attempts = history(wind.groups, 10), []

    async def troubled(scanner, place, find=find_ledger):
        attempts.append(place)
        if len(attempts) == 1:
            raise asyncio.CancelledError  # as from a future that aiokafka shares with a caller who gave up
        wind.send(steps)
        await asyncio.sleep(4)
        return await find(scanner, place)

    monkeypatch.setattr("adapters.kafka.state.transactor.find_ledger", troubled)
    caplog.set_level("INFO", "adapters")
    service = wind.service()
    until(lambda: service.monitor.not_ready == "restoring state", "the restore")
    wind.assert_equals(replayed(wind.groups, steps))
    assert (len(attempts), caplog.text.count("Holding partitions")) == (2, 1)


def slow_step(monkeypatch, step, seconds):
    """Computes, holding the interpreter as a first compilation does."""
    began = []

    def apply(engine, record, original=Engine.apply):
        if record == Close(step[0].time) and not began:
            began.append(time.monotonic())
            while time.monotonic() < began[0] + seconds:
                pass
        return original(engine, record)

    monkeypatch.setattr(Engine, "apply", apply)
    return began


def test_computing_for_longer_than_the_session_costs_no_membership(deploy, monkeypatch, caplog):
    wind = deploy(session_timeout="3s")
    steps = history(wind.groups, 10)
    expected = replayed(wind.groups, steps)
    caplog.set_level("INFO", "adapters")
    slow_step(monkeypatch, steps[4], 4)
    wind.service().ready()
    wind.send(steps)
    wind.wait_for(expected)
    time.sleep(1)  # a lost membership would show at the next heartbeat
    wind.assert_equals(expected)
    assert caplog.text.count("Holding partitions") == 1


def test_a_rebalance_in_the_middle_of_a_batch(deploy, monkeypatch):
    wind = deploy("north", "hill", session_timeout="3s")
    steps = history(wind.groups, 10)
    expected = replayed(wind.groups, steps)
    began = slow_step(monkeypatch, steps[4], 3)
    wind.service().ready()
    wind.send(steps)
    until(lambda: began, "the slow step")
    second = wind.service().ready()
    assert len(second.monitor.groups) == 1
    wind.assert_equals(expected)


def test_a_backlog_is_committed_in_bounded_batches(deploy, monkeypatch):
    wind, sizes = deploy(), []
    steps = history(wind.groups, 60)
    monkeypatch.setattr("adapters.kafka.work.worker.BATCH_MESSAGES", 10)
    monkeypatch.setattr(
        Transactor, "commit", lambda s, out, commit=Transactor.commit: sizes.append(len(out)) or commit(s, out)
    )
    wind.send(steps)
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    assert 10 < max(sizes) < 30


async def test_the_ledger_is_found_behind_markers_and_an_open_transaction(deploy):
    wind = deploy()
    async with connected(wind) as (clients, admin, scanner), Transactor.take(clients, admin, 0) as dead:
        dead.ledger.position = 1
        await dead.commit()
        dead.ledger.position = 2
        await dead._producer.begin_transaction()
        await send_all(dead._producer, [dead.ledger.record(dead.state)] * 30)
        assert (await scanner.bounds(dead.state))[1] == 2
        async with Transactor.take(clients, admin, 0) as heir:
            assert heir.ledger.position == 1
            heir.ledger.position = 3
            await heir.commit()
        async with Transactor.take(clients, admin, 0) as last:
            assert last.ledger.position == 3


async def test_a_marker_that_compaction_has_emptied(deploy, monkeypatch):
    source = importlib.util.find_spec("aiokafka.consumer.fetcher")
    source.loader.exec_module(unpatched := importlib.util.module_from_spec(source))
    wind = deploy()
    eager = {"segment_ms": 50, "min_cleanable_dirty_ratio": 0, "delete_retention_ms": 0}
    wind.create("state", 2, cleanup_policy="compact", **eager)

    async def read_all(clients, place):
        async with Scanner.open(clients) as scanner:
            return [record async for part in scanner.read(place, *await scanner.bounds(place)) for record in part]

    async with connected(wind) as (clients, admin, _), Transactor.take(clients, admin, 0) as store:
        # The broker keeps the empty batch of a marker that is a producer's last word, as after a kill and a fence.
        await store._producer.begin_transaction()
        await send_all(store._producer, [store.ledger.record(store.state)])
        async with Transactor.take(clients, admin, 0):
            pass
        with monkeypatch.context() as patch, pytest.raises(errors.KafkaError, match="did not contain any records"):
            for part in "MemoryRecords", "PartitionRecords", "FetchResult":
                patch.setattr(fetcher, part, getattr(unpatched, part))
            deadline = time.monotonic() + 60
            while time.monotonic() < deadline:
                wind.put("state", b"newer", key=b"ledger", partition=0)
                await asyncio.sleep(0.1)
                await read_all(clients, store.state)
        assert (await read_all(clients, store.state))[-1].value == b"newer"


async def test_a_snapshot_far_above_the_record_limit_and_one_that_is_half_written(deploy, monkeypatch):
    wind, first, second = deploy(), os.urandom(9_000_001), os.urandom(600_000)
    async with connected(wind) as (clients, admin, scanner):
        async with Transactor.take(clients, admin, 0) as store:
            store.ledger.groups["north"] = Account(published=0)
            await store.save("north", first)
            assert (
                await read_snapshot(scanner, store.state, "north", store.ledger.groups["north"].snapshots[0]) == first
            )
            await store.save("north", second)
            begin, turns = store._producer.begin_transaction, [TimeoutError, None]

            async def die_at_the_second():
                if failure := turns.pop():
                    raise failure
                await begin()

            monkeypatch.setattr(store._producer, "begin_transaction", die_at_the_second)
            with pytest.raises(TimeoutError):
                await store.save("north", first[::-1])
        async with Transactor.take(clients, admin, 0) as heir:
            (saved,) = heir.ledger.groups["north"].snapshots
            assert await read_snapshot(scanner, heir.state, "north", saved) == second


async def test_versions_are_negotiated_with_kafka_4(deploy):
    wind = deploy()
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*api_version")
        async with connected(wind) as (clients, admin, _), Transactor.take(clients, admin, 0):
            connection = await create_conn(*collect_hosts(wind.address)[0][:2])
    connection.close()
    fetch = 1
    assert connection._versions[fetch][0] >= 4, "only Kafka 4 has dropped the oldest versions of Fetch"
