"""Whatever happens to the processes or the broker, the output is a replay's, message for message."""

import random
import signal
import threading
import time

import numpy as np
import pytest
from confluent_kafka import IsolationLevel
from confluent_kafka.admin import OffsetSpec

from streamer import PressureField, WeatherWind
from streamer.times import HOUR
from tests.broker.deployment import group, history, replayed, until

pytestmark = pytest.mark.kafka


def trickle(wind, steps, pause=0.1):
    """Send in the background, so that faults strike work in progress."""

    def send():
        for step in steps:
            wind.send([step])
            time.sleep(pause)

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    return thread


def test_kill_9_at_random_moments(deploy):
    wind, moments = deploy("north", "south", "hill", session_timeout="2s", snapshot_interval="1s"), random.Random(0)
    steps = history(wind.groups, 90)
    for start in range(0, 90, 30):
        daemon = wind.daemon().ready()
        sending = trickle(wind, steps[start : start + 30], 0.05)
        time.sleep(moments.uniform(0.3, 1.4))
        daemon.kill()
        sending.join()
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps))


def test_a_second_instance_joins_and_leaves(deploy):
    wind = deploy("north", "hill", session_timeout="5s")
    steps = history(wind.groups, 90)
    first = wind.service().ready()
    sending = trickle(wind, steps[:50])
    second = wind.service().ready()
    until(lambda: len(first.monitor.groups) == len(second.monitor.groups) == 1, "one group each")
    (kept,), (moved,) = first.monitor.groups, second.monitor.groups
    sending.join()
    sending = trickle(wind, steps[50:])
    until(lambda: second.monitor.published["forecasts"], "output from the second")
    second.stop()
    sending.join()
    wind.assert_equals(replayed(wind.groups, steps))
    assert first.restores() == {(kept, "fresh"): 1, (moved, "fresh"): 1, (moved, "snapshot"): 1}


def test_a_frozen_instance_loses_its_partitions_and_resumes(deploy):
    wind = deploy("north", "hill", session_timeout="3s")
    steps = history(wind.groups, 90)
    frozen = wind.daemon().ready()
    sending = trickle(wind, steps[:40], 0.05)
    until(wind.published, "output")
    frozen.signal(signal.SIGSTOP)
    other = wind.service()
    sending.join()
    wind.wait_for(replayed(wind.groups, steps[:40]))
    assert len(other.monitor.groups) == 2
    frozen.signal(signal.SIGCONT)
    trickle(wind, steps[40:]).join()
    until(lambda: len(frozen.partitions()) == len(other.monitor.groups) == 1, "one partition each")
    wind.assert_equals(replayed(wind.groups, steps))


def test_a_write_that_the_broker_rejects_commits_nothing(deploy):
    wind = deploy()
    steps = history(wind.groups, 30)
    service = wind.service().ready()
    wind.send(steps[:10])
    wind.wait_for(replayed(wind.groups, steps[:10]))
    wind.alter("forecasts", max_message_bytes=100)
    wind.send(steps[10:20])
    until(lambda: service.monitor.commit_failures >= 2, "two failed commits")
    assert len(wind.published()) == len(replayed(wind.groups, steps[:10]))
    wind.alter("forecasts", max_message_bytes=1 << 20)
    wind.send(steps[20:])
    wind.assert_equals(replayed(wind.groups, steps))


def test_a_log_write_that_the_broker_rejects_loses_no_input(deploy, caplog):
    wind = deploy()
    steps = history(wind.groups, 20)
    wind.service().ready()
    wind.alter("log", max_message_bytes=100)
    wind.send(steps[:10])
    until(lambda: "The router starts afresh" in caplog.text, "the failure")
    wind.alter("log", max_message_bytes=1 << 20)
    wind.send(steps[10:])
    wind.assert_equals(replayed(wind.groups, steps))


def test_aggressive_compaction_and_a_log_that_stays_short(deploy):
    wind = deploy("north", "south", snapshot_interval="0s")
    eager = {"segment_ms": 100, "min_cleanable_dirty_ratio": 0, "delete_retention_ms": 0, "max_compaction_lag_ms": 100}
    wind.create("state", 2, cleanup_policy="compact", **eager)
    steps = history(wind.groups, 45)

    def offset(role, spec):
        place = wind.partitions(role)[0]
        return (
            wind.admin.list_offsets({place: spec}, isolation_level=IsolationLevel.READ_COMMITTED)[place].result().offset
        )

    for end in 15, 30:
        service = wind.service().ready()
        trickle(wind, steps[end - 15 : end]).join()
        wind.wait_for(replayed(wind.groups, steps[:end]))
        until(lambda: offset("log", OffsetSpec.earliest()) == offset("log", OffsetSpec.latest()), "a trimmed log")
        service.stop()
        until(lambda: len(wind.read("state")) < offset("state", OffsetSpec.latest()) / 5, "compaction")
    last = wind.service()
    wind.send(steps[30:])
    wind.assert_equals(replayed(wind.groups, steps))
    assert last.restores() == {("north", "snapshot"): 1, ("south", "snapshot"): 1}


@pytest.mark.parametrize("keyed", [True, False], ids=["keyed", "unkeyed"])
def test_a_weeks_backlog_over_several_partitions(deploy, keyed):
    """With no grace at all, only the wait for the router keeps the slower partitions' samples from being late."""
    wind = deploy(groups={"north": group("north", sites=3, step="10min", horizon="1h", grace="0s")})
    steps = history(wind.groups, 7 * 144)
    axis, noise = np.linspace(0, 10, 6), np.random.default_rng(0)
    for start in range(0, len(steps), 36):
        issued, ahead = steps[start][0].time, [sample for step in steps[start : start + 72 : 6] for sample in step]
        steps[start][:0] = [WeatherWind(issued, s.time, s.site, s.speed + 0.5, s.direction) for s in ahead[-36:]]
        field = (1000 + noise.normal(size=(6, 6))).round(2)
        steps[start].insert(0, PressureField(issued, issued + HOUR, axis + 47, axis, field))
    del steps[500:520], steps[-1][-1]
    for role in "measurements", "nwp", "pressure":
        wind.create(role, 5)
    wind.send(steps, keyed, compression_type="lz4", sticky_partitioning_linger_ms=0)
    assert len({record.partition() for record in wind.read("measurements")}) > 1
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    assert wind.rejected() == []
