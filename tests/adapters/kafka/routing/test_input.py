"""Input as producers really send it, and when its steps close."""

import subprocess
import time

import numpy as np
import pytest
from confluent_kafka import ConsumerGroupTopicPartitions, TopicPartition
from confluent_kafka.admin import NewPartitions

from adapters.intake.records.wire import to_json
from streamer import PressureField, Sample
from streamer.times import DAY, HOUR
from tests.broker import java, missing_tools
from tests.broker.deployment import group, history, replayed, until
from tests.broker.fixtures import require

pytestmark = pytest.mark.kafka


def test_every_codec_and_client_with_bad_records_between(deploy):
    """Java and librdkafka put one key on different partitions, so each site's samples are spread over several."""
    require(missing_tools())
    wind = deploy()
    wind.create("measurements", 7)
    steps = history(wind.groups, 35)
    for n, codec in enumerate(["none", "gzip", "snappy", "lz4", "zstd"]):
        wind.send(steps[5 * n : 5 * n + 5], compression_type=codec, linger_ms=50)
    for value in b"\xff\xfe not JSON", None, b"[" * 100_000:
        wind.put("measurements", value, key=b"\xff")
    console = [
        "--bootstrap-server",
        wind.address,
        "--topic",
        wind.topic("measurements"),
        "--compression-codec",
        "snappy",
    ]
    lines = b"".join(b"%b\t%b\n" % (s.site.encode(), to_json(s)) for step in steps[25:30] for s in step)
    command = java("org.apache.kafka.tools.ConsoleProducer", *console, "--property", "parse.key=true")
    subprocess.run(command, input=lines, check=True)
    homes = {record.partition() for record in wind.read("measurements") if record.key() == b"north-s0"}
    assert len(homes) == 2

    service = wind.service()
    wind.wait_for(replayed(wind.groups, steps[:30]))
    upstream = wind.producer(transactional_id=wind.prefix)
    upstream.init_transactions()
    for part, end in ([[s._replace(speed=1.0) for s in steps[30]]], "abort"), (steps[30:], "commit"):
        upstream.begin_transaction()
        wind.send(part, transactional_id=wind.prefix)
        getattr(upstream, f"{end}_transaction")()
    wind.assert_equals(replayed(wind.groups, steps))
    assert len(wind.rejected()) == 3
    assert all(body["source"].keys() == {"topic", "partition", "offset"} for body in wind.rejected())
    assert service.monitor.inputs["measurements"] == 70


def test_a_silent_site_delays_its_group_by_the_grace_and_its_sample_is_then_late(deploy):
    wind = deploy(groups={"north": group("north", grace="2s"), "south": group("south")})
    (step,) = history(wind.groups, 1, start=int(time.time()) // HOUR * HOUR)
    wind.service().ready()
    wind.send([[step[0], *step[2:], Sample(step[0].time + DAY, "north-s1", 5.0)]])
    expected = replayed(wind.groups, [[step[0], *step[2:]]])
    wind.wait_for(expected)
    arrived = min(record.timestamp()[1] for record in wind.read("measurements"))
    assert all(r.timestamp()[1] >= arrived + 2000 for r in wind.read("forecasts") if b'"north"' in r.value())
    wind.send([[step[1]]])
    until(lambda: len(wind.rejected()) == 2, "the rejections")
    assert sorted(body["reason"] for body in wind.rejected()) == ["future", "late"]
    wind.assert_equals(expected)


def test_one_minute_samples_fill_a_ten_minute_step(deploy):
    wind = deploy(groups={"north": group("north", step="10min", grace="1s")})
    minutes = history({"north": group("north", step="1min")}, 21)[1:]
    wind.service().ready()
    wind.send(minutes[:5])
    time.sleep(2)
    wind.send(minutes[5:])
    wind.assert_equals(replayed(wind.groups, [sum(minutes[:10], []), sum(minutes[10:], [])]))  # noqa: RUF017
    assert wind.rejected() == []


def rewind(wind, role, offset):
    """The broker refuses this until the last member has left the group."""
    places = [TopicPartition(place.topic, place.partition, offset) for place in wind.partitions(role)]
    (altered,) = wind.admin.alter_consumer_group_offsets(
        [ConsumerGroupTopicPartitions(wind.topic("router"), places)]
    ).values()
    assert not any(place.error for place in altered.result().topic_partitions)


def test_lost_offsets_only_cause_redeliveries_which_are_dropped(deploy):
    wind = deploy()
    steps = history(wind.groups, 20)
    service = wind.service().ready()
    wind.send(steps[:10])
    wind.wait_for(replayed(wind.groups, steps[:10]))
    service.stop()
    for deletion in wind.admin.delete_consumer_groups([wind.topic("router"), wind.topic("worker")]).values():
        deletion.result()
    wind.send(steps[10:])
    again = wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    assert again.monitor.inputs["measurements"] == 40
    assert wind.read("rejected") == []


def test_input_that_expired_unread_is_reported(deploy, caplog):
    wind = deploy()
    wind.create("measurements", 1)
    steps = history(wind.groups, 20)
    wind.send(steps)
    rewind(wind, "measurements", 4)
    (deletion,) = wind.admin.delete_records([TopicPartition(wind.topic("measurements"), 0, 10)]).values()
    deletion.result()
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps[5:]))
    assert [record.records for record in caplog.records if "Input expired" in record.message] == [6]


def test_an_input_topic_that_is_made_anew_or_grows(deploy):
    wind = deploy()
    wind.create("measurements", 1)
    steps = history(wind.groups, 20)
    wind.send(steps[:10])
    service = wind.service()
    wind.wait_for(replayed(wind.groups, steps[:10]))
    service.stop()
    wind.delete("measurements")
    wind.create("measurements", 1)
    wind.send(steps[10:13])
    wind.service()
    wind.wait_for(replayed(wind.groups, steps[:13]))
    (grown,) = wind.admin.create_partitions([NewPartitions(wind.topic("measurements"), 2)]).values()
    grown.result()
    until(lambda: len(wind.partitions("measurements")) == 2)
    for step in steps[13:]:
        for sample in step:
            wind.producer(client_id="new").produce(wind.topic("measurements"), to_json(sample), partition=1)
    wind.assert_equals(replayed(wind.groups, steps))


def test_large_pressure_fields_reach_the_log_or_are_refused(deploy, monkeypatch):
    monkeypatch.setattr("adapters.intake.values.pressure.SMALL_GRID", 10**6)  # as for sites that cover the whole grid
    wind = deploy()
    wind.create("log", 2, max_message_bytes=2 << 20, retention_ms=-1)
    steps = history(wind.groups, 3)
    wind.service().ready()
    issued, noise = steps[0][0].time, np.random.default_rng(0)
    fields = [
        PressureField(issued, issued, np.linspace(40, 60, n), np.linspace(-5, 15, n), 1000 + noise.normal(size=(n, n)))
        for n in (400, 560)
    ]
    wind.send([fields, *steps], message_max_bytes=8 << 20, linger_ms=0, batch_num_messages=1)
    until(wind.rejected, "the refusal")
    assert max(len(record.value()) for record in wind.read("log")) > 1 << 20
    assert [body["reason"] for body in wind.rejected()] == ["too_large"]
    wind.assert_equals(replayed(wind.groups, [[fields[0], *steps[0]], *steps[1:]]))
