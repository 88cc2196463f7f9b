"""A broker that hangs closes nothing and answers nothing. `benchmarks.faults` times the pauses."""

import asyncio
from contextlib import suppress
from itertools import groupby

import pytest
from aiokafka import TopicPartition, errors
from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.structs import BrokerMetadata

from adapters.config import load_settings
from adapters.kafka.client.clients import Clients, started
from adapters.kafka.client.insides import connections
from adapters.kafka.client.scanner import Scanner
from tests.broker.cluster import QUICK_CLIENT
from tests.broker.deployment import history, replayed, until

pytestmark = pytest.mark.kafka


def test_output_resumes_whichever_part_the_hung_broker_had(cluster, deploy):
    wind = deploy("north", "hill")
    wind.client |= QUICK_CLIENT
    config, steps, sent = load_settings(wind.config).kafka, history(wind.groups, 8), 1
    parts = {
        "controller": cluster.controller,
        "transaction coordinator": lambda: cluster.coordinator(config.transactional_id(0), transactional=True),
        "the routers' coordinator": lambda: cluster.coordinator(config.router_group),
        "the workers' coordinator": lambda: cluster.coordinator(config.worker_group),
        "leader of the log": lambda: cluster.leader(wind.topic("log")),
        "leader of the state": lambda: cluster.leader(wind.topic("state")),
    }
    wind.service().ready()
    wind.send(steps[:sent])
    wind.wait_for(replayed(wind.groups, steps[:sent]))
    while parts:
        cluster.heal()
        holders = {part: find() for part, find in parts.items()}
        victim = next(iter(holders.values()))
        parts = {part: find for part, find in parts.items() if holders[part] is not victim}
        victim.freeze()
        if len(wind.instances) == 1:
            wind.service()  # it must be able to start meanwhile
        wind.send([steps[sent]])
        sent += 1
        wind.wait_for(replayed(wind.groups, steps[:sent]))
        wind.instances[-1].ready()
    cluster.heal()
    wind.assert_equals(replayed(wind.groups, steps[:sent]))


async def test_a_broker_that_wakes_as_a_deposed_leader_is_not_believed(cluster, deploy):
    wind = deploy()
    wind.client |= QUICK_CLIENT
    wind.create("state", 1)
    wind.put("state", b"old")
    place, deposed = TopicPartition(wind.topic("state"), 0), cluster.leader(wind.topic("state"))
    async with Scanner.open(Clients(load_settings(wind.config).kafka)) as scanner:
        assert await scanner.ends([place]) == {place: 1}
        deposed.freeze()
        until(lambda: cluster.leader(place.topic) is not deposed, "another leader")
        wind.put("state", b"new")
        for other in cluster.working:
            other.freeze()  # so that it cannot learn better just yet
        deposed.thaw()
        ends = asyncio.create_task(scanner.ends([place]))
        await asyncio.wait([ends], timeout=2)
        cluster.revive()
        assert await ends == {place: 2}


async def test_general_questions_go_to_one_broker_until_it_is_away(cluster, deploy, monkeypatch):
    monkeypatch.setattr("adapters.kafka.client.insides.admin.SAME_BROKER_SECONDS", 3600)
    async with started(Clients(load_settings(deploy().config).kafka).admin()) as admin:
        asked, send = [], admin._client.send
        monkeypatch.setattr(admin._client, "send", lambda node, request: asked.append(node) or send(node, request))
        for _ in range(10):
            await admin.list_topics()
        cluster.brokers[asked[-1]].freeze()
        for _ in range(10):
            assert "__consumer_offsets" in await admin.list_topics()
    assert len(list(groupby(asked))) == 2


async def test_a_producer_that_is_given_up_leaves_no_write_waiting(cluster, deploy):
    wind = deploy()
    wind.create("log", 1)
    async with started(Clients(load_settings(wind.config).kafka).producer()) as producer:
        await producer.send_and_wait(wind.topic("log"), b"first")
        for broker in cluster.working:
            broker.freeze()
        receipt = await producer.send(wind.topic("log"), b"second")
    assert isinstance(receipt.exception(), errors.ProducerClosed)


@pytest.fixture
async def relayed(broker, monkeypatch):
    """A client whose connections pass a relay, and the delay that each answer meets on those that are open."""
    monkeypatch.setattr(connections, "TICK", 0.1)
    delays, tasks = {}, []

    async def pump(reader, writer, answers=False):
        try:
            while data := await reader.read(1 << 16):
                await asyncio.sleep(delays[writer] if answers else 0)
                writer.write(data)
        finally:
            writer.close()

    async def relay(reader, writer):
        delays[writer] = 0
        from_broker, to_broker = await asyncio.open_connection(*broker.split(":"))
        tasks.extend(map(asyncio.create_task, [pump(reader, to_broker), pump(from_broker, writer, answers=True)]))

    async with await asyncio.start_server(relay, "127.0.0.1", 0) as server:
        client = AIOKafkaClient()
        client.cluster.broker_metadata = lambda _: BrokerMetadata(1, *server.sockets[0].getsockname(), None)
        client.force_metadata_update = lambda: None
        monkeypatch.setattr(connections, "GREETING_TICKS", 600)  # on a loaded machine too, the broker is not silent
        await client.ready(1)
        yield client, delays
        await client.close()
        for task in tasks:
            task.cancel()


async def test_a_slow_answer_from_a_broker_that_lives_is_waited_for(relayed, monkeypatch):
    client, delays = relayed
    monkeypatch.setattr(connections, "LOST_TICKS", 600)
    delays.update(dict.fromkeys(delays, 1.0))
    assert (await client.send(1, MetadataRequest([]))).brokers
    assert len(delays) > 1, "the broker was not greeted meanwhile"


async def test_a_dead_connection_is_replaced_although_every_caller_gives_up_first(relayed):
    client, delays = relayed
    delays.update(dict.fromkeys(delays, 3600))
    async with asyncio.timeout(25):
        while True:
            with suppress(TimeoutError, errors.RequestTimedOutError):
                assert (await asyncio.wait_for(client.send(1, MetadataRequest([])), 0.5)).brokers
                break
