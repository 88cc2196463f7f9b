"""Topics that are deleted, made anew or left without a leader, under instances that are running."""

import time

import pytest

from adapters.kafka import liveness
from adapters.kafka.routing.availability import Availability
from tests.broker.cluster import QUICK_CLIENT
from tests.broker.deployment import history, replayed, until

pytestmark = pytest.mark.kafka


@pytest.mark.parametrize(("then", "more"), [("pause", 8), ("pause", 4), ("stop", 8)])
def test_a_topic_that_is_replaced_is_read_from_its_start(deploy, caplog, then, more):
    """The earlier producer's clock was fast, and the new topic is at least as long as the old one."""
    wind = deploy()
    wind.create("measurements", 1)
    steps, service = history(wind.groups, 4 + more), wind.service()
    wind.send(steps[:4], place={"timestamp": int(1000 * (time.time() + 3600))})
    wind.wait_for(replayed(wind.groups, steps[:4]))

    def replace():
        wind.delete("measurements")
        wind.create("measurements", 1)
        wind.send(steps[4:])

    if then == "pause":
        with service.paused():
            replace()
    else:
        service.stop()
        replace()
        service = wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    assert wind.read("rejected") == []
    assert (caplog.text.count("was made anew"), +service.monitor.input_breaks) == (1, {"replaced": 1})


def test_no_deleted_topic_is_made_anew_and_the_health_check_fails_only_where_a_restart_helps(
    deploy, monkeypatch, caplog
):
    monkeypatch.setattr("adapters.kafka.readiness.PROBE_INTERVAL", 0.1)
    monkeypatch.setattr(liveness, "INTERVAL", 0.1)
    monkeypatch.setattr(liveness, "PATIENCE", 0.3)
    wind = deploy()
    steps, service = history(wind.groups, 3), wind.service().ready()
    wind.delete("pressure")
    wind.send(steps[:1])
    until(lambda: len(wind.read("forecasts")) == 3, "forecasts without that input")
    until(lambda: f"{wind.topic('pressure')} has been deleted" in caplog.text, "the warning")
    assert not service.ready().monitor.stuck()
    wind.delete("rejected")
    wind.put("measurements", b"to be rejected")
    until(service.monitor.stuck, "the health check to fail")
    assert service.monitor.not_ready == f"a topic is missing: {wind.topic('rejected')}"
    assert wind.partitions("pressure") == wind.partitions("rejected") == []
    wind.create("rejected", 1)
    until(lambda: not service.monitor.stuck(), "the health check to pass")
    wind.send(steps[1:])
    wind.wait_for(replayed(wind.groups, steps))

    async def wedged(*_):
        raise TimeoutError

    monkeypatch.setattr(Availability, "look", wedged)
    until(lambda: "needs a restart: new clients reach the brokers" in caplog.text, "a fault of its own clients to show")
    wind.assert_equals(replayed(wind.groups, steps))


def test_partitions_without_a_leader_are_named_and_hold_up_no_group_for_long(cluster, deploy, caplog):
    """Weather is not waited for at all, nor are partitions of the log and the state that hold no group."""
    victim = next(broker for broker in cluster.working if broker is not cluster.controller())
    lone, other = [victim.node], [cluster.controller().node]
    weather, measured = deploy(leader_wait="1h"), deploy(leader_wait="1s")
    for wind in weather, measured:
        wind.client |= QUICK_CLIENT
    weather.create("pressure", [lone, other])
    weather.create("log", [other, lone], retention_ms=-1)
    weather.create("state", [other, lone], cleanup_policy="compact")
    measured.create("measurements", [other, lone])
    measured.create("rejected", [lone] * 7 + [other])
    steps, monitor = history(weather.groups, 2), weather.service().ready().monitor
    measured.service().ready().stop()
    victim.freeze()
    until(lambda: monitor.unreachable_partitions == 3, "the leaders to go")
    until(lambda: victim.node not in cluster.metadata().brokers, "the controller to give it up")
    for wind in weather, measured:
        # Or each new client may wait for the victim.
        wind.kafka["bootstrap_servers"] = wind.client["bootstrap.servers"] = cluster.brokers[other[0]].address
        wind.put("measurements", b"to be rejected", partition=0)
        wind.send(steps, place={"partition": 0})
        wind.service()
    for wind in weather, measured:
        wind.wait_for(replayed(wind.groups, steps))
        wind.instances[-1].ready()
    assert f"go on without partition 0 of {weather.topic('pressure')}" in caplog.text
    assert f"go on without partition 1 of {measured.topic('measurements')}" in caplog.text
    cluster.heal()
    assert [record.partition() for record in measured.read("rejected")] == [7]
    until(lambda: monitor.unreachable_partitions == 0, "the leaders to be back")
    for wind in weather, measured:
        wind.assert_equals(replayed(wind.groups, steps))
