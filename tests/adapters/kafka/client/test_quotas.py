"""A quota slows the router and the workers, and never makes them start again."""

import asyncio
from contextlib import suppress

import numpy as np
import pytest

from adapters.config import load_settings
from adapters.kafka.client.clients import Clients, started
from adapters.kafka.state.pace import LONGEST_TIMEOUT, USUAL_TIMEOUT, Pace
from streamer import PressureField
from tests.broker.deployment import group, history, replayed


@pytest.mark.kafka
def test_a_large_field_reaches_every_group_once_under_a_quota(cluster, deploy, monkeypatch, caplog):
    """The throttles are longer than the deadline, and so is the whole."""
    monkeypatch.setattr("adapters.kafka.state.transactor.Transactor._trim", lambda _: asyncio.sleep(0))
    groups = {name: group(name, estimators=["persistence", "pressure_model"]) for name in "abcdef"}
    wind = deploy(groups=groups, client_id="throttled", partitions=1)
    steps = history(groups, 3)
    issued, noise = steps[0][0].time, np.random.default_rng(0).normal(1000, 3, (721, 1440)).round(1)
    field = PressureField(issued, issued, np.linspace(-90, 90, 721), np.arange(0, 360, 0.25), noise)
    wind.service().ready()
    caplog.clear()
    monkeypatch.setattr("adapters.kafka.client.clients.DEADLINE", 5.0)
    cluster.set_quota("throttled", produce=15_000)
    wind.send([[field]], message_max_bytes=8 << 20)
    wind.send(steps)
    wind.assert_equals(replayed(groups, [[field, *steps[0]], *steps[1:]]))
    logged = [record.value() for record in wind.read("log") if b'"pressure"' in record.value()]
    assert len(logged) == len(groups)
    assert sum(map(len, logged)) < 1 << 20
    assert "starts afresh" not in caplog.text


@pytest.mark.kafka
async def test_a_long_throttle_is_kept_to_until_the_quota_is_put_right(cluster, deploy, monkeypatch):
    monkeypatch.setattr("adapters.kafka.client.insides.producer.QUOTA_INTERVAL", 1.0)
    wind = deploy(client_id="throttled")
    wind.create("log", 1)
    cluster.set_quota("throttled", produce=500)
    async with started(Clients(load_settings(wind.config).kafka).producer()) as producer:
        while not producer._throttled:
            await producer.send_and_wait(wind.topic("log"), bytes(500_000))
        waiting = await producer.send(wind.topic("log"), b"small")
        assert not (await asyncio.wait([waiting], timeout=2))[0]
        cluster.set_quota("throttled")
        assert (await asyncio.wait([waiting], timeout=60))[0], "the throttle was for a quarter of an hour"


def spend(pace, monkeypatch, seconds, fails=False):
    clock = iter([0.0, *[seconds] * 2])
    monkeypatch.setattr("adapters.kafka.state.pace.monotonic", lambda: next(clock))
    with suppress(TimeoutError), pace.transaction():
        if fails:
            raise TimeoutError


@pytest.mark.parametrize("seconds_a_message", [0.001, 0.1, 10, 100, 800])
def test_at_any_rate_the_transactions_come_to_fit_their_timeout(monkeypatch, seconds_a_message):
    pace, outcomes = Pace(), []
    for _ in range(12):
        pace.granted(timeout := pace.next_timeout())
        needed = pace.portion(2000) * seconds_a_message
        spend(pace, monkeypatch, min(needed, timeout), fails=needed > timeout)
        outcomes.append(needed <= timeout)
    assert all(outcomes[4:])
    for _ in range(12):
        spend(pace, monkeypatch, 0.1)
    assert pace.portion(2000) == 2000


def test_a_timeout_that_the_broker_refuses_is_not_asked_for_again_at_once(monkeypatch):
    pace = Pace()
    spend(pace, monkeypatch, USUAL_TIMEOUT, fails=True)
    assert USUAL_TIMEOUT < pace.next_timeout() <= LONGEST_TIMEOUT
    assert pace.next_timeout() == USUAL_TIMEOUT
