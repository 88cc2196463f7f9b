"""Avro, Protobuf and JSON Schema as confluent-kafka writes them, and as no serialiser would."""

import asyncio
import base64
import io
import json
import os
import subprocess
import sys
from datetime import datetime
from decimal import Decimal
from pathlib import Path

import fastavro
import pytest
from confluent_kafka.schema_registry import header_schema_id_serializer
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext
from google.protobuf import descriptor_pb2, text_format

from adapters.formats.decoders import decode, make_decoder, without_registry
from adapters.formats.framing import Frame, SchemaId, read_frame
from adapters.formats.schema import Schema
from adapters.intake.config import InputConfig
from adapters.intake.records.screen import Screen
from adapters.kafka.routing import registry as client
from adapters.kafka.routing.registry import Registry
from adapters.kafka_config import RegistryConfig
from streamer import GroupConfig, Sample
from tests.adapters.files.samples import comparable
from tests.adapters.files.test_limits import cap
from tests.registry import AVRO, PROTOBUF, StandIn, protobuf_class

NOON = 1_433_160_000
SCREEN = Screen({"farm": GroupConfig(step="10min", sites=["a"])}, InputConfig(timezone="+02:00"))
READING = protobuf_class("farm.Reading", PROTOBUF)


@pytest.fixture
def stand_in():
    with StandIn() as registry:
        yield registry


async def through(stand_in, value, headers=()):
    frame = read_frame(value, headers, "t")
    decoders = await Registry(RegistryConfig(url=stand_in.url)).decoders([frame.schema], lambda: None)
    routed, rejected = SCREEN.take("measurements", decode(frame, decoders[frame.schema]), value, {}, None, None)
    return comparable(one.record for one in routed) + [one.body["reason"] for one in rejected]


@pytest.mark.parametrize("conf", [{}, {"schema.id.serializer": header_schema_id_serializer}], ids=["prefix", "header"])
@pytest.mark.parametrize("kind", ["avro", "protobuf", "json"])
async def test_each_format_gives_the_sample_that_was_written(stand_in, kind, conf):
    context, values = SerializationContext("t", "value", []), {"site": "a", "speed": 7.4, "power": 0.0}
    if kind == "avro":
        value = AvroSerializer(stand_in.client(), json.dumps(AVRO), conf=conf)(values | {"time": NOON * 1000}, context)
    elif kind == "json":
        schema = json.dumps({"title": "Reading", "type": "object"})
        value = JSONSerializer(schema, stand_in.client(), conf=conf)(values | {"time": NOON}, context)
        assert without_registry(read_frame(value, context.headers)) is None
    else:
        value = ProtobufSerializer(READING, stand_in.client(), conf)(READING(time={"seconds": NOON}, **values), context)
    assert await through(stand_in, value, context.headers) == comparable([Sample(NOON, "a", 7.4, power=0.0)])
    assert await through(stand_in, value[:-1], context.headers) == ["not_json" if kind == "json" else "undecodable"]


async def test_protobuf_with_an_import_a_nested_type_and_a_zero_that_is_not_sent(stand_in):
    point = """name: "scada/point.proto" syntax: "proto3"
        enum_type { name: "Quality" value { name: "GOOD" number: 0 } value { name: "BAD" number: 1 } }
        message_type { name: "Point" field { name: "tag" number: 1 type: TYPE_STRING }
            field { name: "value" number: 2 type: TYPE_DOUBLE }
            field { name: "quality" number: 3 type: TYPE_ENUM type_name: ".Quality" } }"""
    batch = """name: "batch.proto" syntax: "proto3" dependency: "scada/point.proto"
        message_type { name: "Outer" nested_type { name: "Unused" } nested_type { name: "Batch"
            field { name: "timestamp" number: 1 type: TYPE_INT64 }
            field { name: "points" number: 2 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".Point" } } }"""
    kind = protobuf_class("Outer.Batch", point, batch)
    message = kind(timestamp=NOON, points=[{"tag": "a.Power"}, {"tag": "a.WindSpeed", "value": 3, "quality": 1}])
    value = ProtobufSerializer(kind, stand_in.client())(message, SerializationContext("t", "value"))
    assert await through(stand_in, value) == [*comparable([Sample(NOON, "a", power=0.0)]), "bad_quality"]


async def test_avro_with_a_reference_an_array_a_decimal_and_a_local_time(stand_in):
    fields = {
        "time": {"type": "long", "logicalType": "local-timestamp-micros"},
        "site": {"type": "enum", "name": "Site", "symbols": ["a"]},
        "power": {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
    }
    row = {"type": "record", "name": "farm.Row", "fields": [{"name": n, "type": t} for n, t in fields.items()]}
    stand_in.register("rows/a", {"schema": json.dumps(row)})
    reference = {"name": "farm.Row", "subject": "rows/a", "version": 1}
    stand_in.register("t", {"schema": json.dumps({"type": "array", "items": "farm.Row"}), "references": [reference]})
    body, datum = io.BytesIO(), {"time": datetime(2015, 6, 1, 14), "site": "a", "power": Decimal("-3.25")}
    fastavro.schemaless_writer(body, {"type": "array", "items": row}, [datum])
    assert await through(stand_in, b"\0\0\0\0\2" + body.getvalue()) == comparable([Sample(NOON, "a", power=-3.25)])


def row_of(*names):
    return {"type": "record", "name": "Row", "fields": [{"name": name, "type": "long"} for name in names]}


async def test_an_id_and_its_references_are_those_of_the_topics_context(stand_in):
    contexts = {"": ("mast", ("speed", "power")), ":.farm:": ("scada", ("power", "speed"))}
    rows = {"schema": '["Row"]', "references": [{"name": "Row", "subject": "row", "version": 1}]}
    for context, (topic, names) in contexts.items():
        stand_in.register(f"{context}row", {"schema": json.dumps(row_of(*names))})
        assert stand_in.register(f"{context}{topic}-value", rows)["id"] == 2
    frames = [read_frame(b"\0\0\0\0\2" + b"\0\2\4", (), topic) for topic in ("mast", "scada", "named-otherwise")]
    decoders = await Registry(RegistryConfig(url=stand_in.url)).decoders([one.schema for one in frames], lambda: None)
    assert [decode(frame, decoders[frame.schema])["speed"] for frame in frames] == [1, 2, 1]


async def test_a_reference_that_has_been_soft_deleted_is_still_read(stand_in):
    stand_in.register("row", {"schema": json.dumps(row_of("speed"))})
    reference = {"name": "Row", "subject": "row", "version": 1}
    stand_in.register("t-value", {"schema": '["Row"]', "references": [reference]})
    stand_in.deleted = {"row", "t-value"}
    frame = read_frame(b"\0\0\0\0\2" + b"\0\2", (), "t")
    decoders = await Registry(RegistryConfig(url=stand_in.url)).decoders([frame.schema], lambda: None)
    assert decode(frame, decoders[frame.schema]) == {"speed": 1}


async def test_only_the_registrys_word_refuses_a_message(stand_in, monkeypatch):
    monkeypatch.setattr(client, "LONGEST_BACKOFF", 0.01)
    assert await through(stand_in, b"\0\0\0\0\x09") == await through(stand_in, b"\0\xff\0\0\0") == ["unknown_schema"]
    stand_in.register("t", {"schema": json.dumps(AVRO)})
    registry = Registry(RegistryConfig(url=stand_in.url))
    stand_in.outage = 503, ""
    waiting = asyncio.create_task(registry.decoders([SchemaId(1)], lambda: None))
    for stand_in.outage, sign in [
        ((503, ""), "503"),
        ((404, {}), "404"),
        ((401, {}), "password"),
        ((200, {}), "holds no"),
    ]:
        async with asyncio.timeout(20):
            while sign not in (registry.trouble or ""):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
    stand_in.outage = None
    assert (callable((await waiting)[SchemaId(1)]), registry.trouble) == (True, None)
    stand_in.outage = 503, ""
    assert await registry.decoders([SchemaId(1)], lambda: None) == await waiting


async def test_a_login():
    with StandIn("key:sécret") as stand_in:
        await Registry(RegistryConfig(url=stand_in.url, username="key", password="sécret")).check()
        with pytest.raises(client.RegistryError, match="401"):
            await Registry(RegistryConfig(url=stand_in.url, username="key", password="other")).check()


def record(name, *types):
    return {"type": "record", "name": name, "fields": [{"name": f"f{n}", "type": one} for n, one in enumerate(types)]}


def doubling(levels):
    schema = record("r0", "null")
    for level in range(1, levels):
        schema = record(f"r{level}", schema, *[f"r{level - 1}"] * 9)
    return schema


def avro(schema):
    return Schema("AVRO", json.dumps(schema))


def proto(fields):
    text = f'syntax: "proto3" message_type {{ name: "M" {fields} }}'
    file = text_format.Parse(text, descriptor_pb2.FileDescriptorProto())
    return Schema("PROTOBUF", base64.b64encode(file.SerializeToString()).decode())


def nested(depth):
    body = b""
    for _ in range(depth):
        body = bytes([10, len(body)]) + body
    return b"\0" + body


CHILDREN = 'field { name: "m" number: 1 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".M" }'
WIDE = " ".join(f'field {{ name: "f{n}" number: {n} type: TYPE_DOUBLE }}' for n in range(2, 2000))
HUGE = b"\xfe" + b"\xff" * 7 + b"\x01"
HOSTILE = {
    "endless nulls": (avro({"type": "array", "items": "null"}), HUGE, "bad_schema"),
    "endless empty records": (avro({"type": "array", "items": record("e")}), HUGE, "bad_schema"),
    "a record in itself": (avro(record("r", ["null", "r"])), b"\2" * 900_000, "bad_schema"),
    "a billion nulls": (avro(doubling(10)), b"", "bad_schema"),
    "many values a byte": (avro({"type": "array", "items": ["int", doubling(4)]}), HUGE + b"\2" * 9999, "too_large"),
    "a record a byte": (
        avro({"type": "array", "items": record("r", "int")}),
        b"\xc0\xee\x6d" + b"\2" * 900_000 + b"\0",
        "too_large",
    ),
    "a false count": (avro({"type": "array", "items": "int"}), HUGE + b"\2", "undecodable"),
    "a false length": (avro("string"), HUGE, "undecodable"),
    "bytes left over": (avro("int"), b"\2\2", "undecodable"),
    "a large message": (avro("bytes"), b"\0" * 1_000_001, "too_large"),
    "not a schema": (Schema("AVRO", "[" * 100_000), b"", "bad_schema"),
    "deep": (proto(CHILDREN), nested(60), "too_deep"),
    "wide and many": (proto(CHILDREN + WIDE), b"\0" + b"\n\0" * 400_000, "too_large"),
    "wide and some": (proto(CHILDREN + WIDE), b"\0" + b"\n\0" * 4_000, "too_large"),
    "no such type": (proto(CHILDREN), b"\2\x10", "undecodable"),
    "endless indexes": (proto(CHILDREN), HUGE, "undecodable"),
    "as text": (Schema("PROTOBUF", 'syntax = "proto3";'), b"\0", "bad_schema"),
    "an unknown kind": (Schema("XML", ""), b"", "bad_schema"),
}


def reasons():
    for schema, body, _ in HOSTILE.values():
        content = decode(Frame(1, body), make_decoder(1, [schema]))
        print(SCREEN.take("measurements", content, body, {}, None, None).rejected[0].body["reason"])


def test_the_limits_hold_under_caps_on_memory_and_time():
    result = subprocess.run(
        [sys.executable, "-c", "from tests.adapters.formats.test_decoders import reasons; reasons()"],
        capture_output=True,
        text=True,
        preexec_fn=cap,
        cwd=Path(__file__).parents[3],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert result.returncode == 0, result.stderr
    assert dict(zip(HOSTILE, result.stdout.split(), strict=True)) == {name: case[2] for name, case in HOSTILE.items()}


def test_what_names_no_schema_is_left_alone():
    assert [read_frame(value) for value in (None, b"", b"{}", '{"a": 1}'.encode("utf-16-be"))] == [None] * 4
    assert read_frame(b"\0\0").reason == "undecodable"
    assert without_registry(read_frame(b"\0\0\0\0\1\2")).reason == "no_registry"
