"""The demo's data as SCADA systems and serialisers send it, against a replay of the plain file."""

import csv
import gzip
import json
from datetime import datetime
from itertools import islice

import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from adapters import demo
from adapters.config import load_settings
from adapters.intake.config import InputConfig
from streamer import GroupConfig
from tests.adapters.files.samples import write
from tests.adapters.service.test_parts import changes, replay_of
from tests.broker.deployment import PATIENCE, group, until
from tests.registry import AVRO, PROTOBUF, StandIn, protobuf_class

pytestmark = pytest.mark.kafka

TAGS = {"speed": "WindSpeed", "direction": "WindDirection", "power": "ActivePower"}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """The groups, two days of rows, and what a replay makes of them."""
    (sites,) = (config.sites for config in load_settings(demo.CONFIG).groups.values())
    groups = {"farm": GroupConfig(step="10min", sites=sites, horizon="1h", grace="1h")}
    with gzip.open(demo.MEASUREMENTS, "rt") as file:
        lines = list(islice(file, 1 + 2 * 144 * len(sites)))
    rows = [
        {"time": datetime.fromisoformat(row["time"]), "site": row["site"]}
        | {name: float(row[name]) for name in TAGS if row[name]}
        for row in csv.DictReader(lines)
    ]
    return groups, rows, replay_of(write(tmp_path_factory.mktemp("plain"), "".join(lines)), InputConfig(), groups)


def produce(wind, messages):
    producer = wind.producer()
    for key, value, headers in messages:
        producer.produce(wind.topic("measurements"), value, key, headers=headers)
    assert producer.flush(PATIENCE) == 0


def test_a_tag_in_each_message_across_partitions_and_a_restart(deploy, plain):
    groups, rows, expected = plain
    wind = deploy(groups=groups)
    wind.create("measurements", 5)
    messages = [
        (
            tag,
            json.dumps({"tagPath": tag, "value": row[name], "quality": 192, "timestamp": row["time"].timestamp()}),
            [],
        )
        for row in rows
        for name in TAGS
        if name in row and (tag := f"[default]Borne/{row['site']}/{TAGS[name]}")
    ]
    cut = len(messages) // 2 + 11  # one field short of a whole step
    produce(wind, messages[:cut])
    first = wind.service()
    until(lambda: len(wind.published()) > len(expected) // 3, "forecasts")
    first.stop()
    produce(wind, messages[cut:])
    wind.service()
    wind.assert_equals(expected)
    assert wind.rejected() == []


@pytest.mark.parametrize("kind", ["avro", "protobuf"])
def test_a_registrys_formats_through_an_outage_and_bad_messages(deploy, plain, kind):
    groups, rows, expected = plain
    with StandIn() as registry:
        wind = deploy(groups=groups, schema_registry={"url": registry.url})
        wind.create("measurements", 3)
        reading, messages = protobuf_class("farm.Reading", PROTOBUF), []
        registry.register("other", {"schema": '"string"'})  # it has the id 1 too, in the default context
        in_a_context = {"subject.name.strategy": lambda context, _: f":.farm:{context.topic}-value"}
        serialisers = [
            AvroSerializer(registry.client(), json.dumps(AVRO), conf=conf)
            if kind == "avro"
            else ProtobufSerializer(reading, registry.client(), conf)
            for conf in (in_a_context, {"schema.id.serializer": header_schema_id_serializer})
        ]
        for number, row in enumerate(rows):
            wrapped = {"direction": {"value": row["direction"]}} if "direction" in row else {}
            datum = row if kind == "avro" else reading(**row | wrapped)
            context = SerializationContext(wind.topic("measurements"), "value", [])
            messages.append((row["site"], serialisers[2 * number >= len(rows)](datum, context), context.headers))
        messages[9:9] = [("x", messages[0][1][:-2], []), ("x", b"\0\0\0\0\x63\2", [])]
        registry.outage = 503, {}
        produce(wind, messages)
        service = wind.service()
        asked = len(registry.asked)
        until(lambda: len(registry.asked) >= asked + 3, "the registry to be asked again")
        assert (wind.published(), wind.rejected()) == ([], [])
        until(lambda: "schema registry" in (service.monitor.not_ready or ""), "the cause to show", 20)
        registry.outage = None
        wind.assert_equals(expected)
    assert sorted(body["reason"] for body in wind.rejected()) == ["undecodable", "unknown_schema"]


def test_held_values_equal_a_replay(deploy, tmp_path):
    groups = {"north": group("north", step="10min", grace="1s", estimators=["persistence"])}
    wind = deploy(groups=groups)
    wind.tables["input"] = {"tags": {"hold": "40min"}}
    lines = list(changes(["north-s0", "north-s1"], 100))
    # The last change is on the grid, so that no step has yet to run its course.
    end = json.loads(lines[-1])["time"] // 600 * 600 + 600
    lines.append(json.dumps({"tag": "north-s0.Power", "value": 5, "time": end}).encode())
    wind.create("measurements", 3)
    produce(wind, [(json.loads(line)["tag"], line, []) for line in lines])
    wind.service()
    wind.assert_equals(replay_of(write(tmp_path, b"\n".join(lines)), InputConfig(**wind.tables["input"]), groups))
