"""Whatever the broker accepts costs one record at most. The batches are built here, byte by byte."""

import asyncio
import gzip
import struct
import time
import tracemalloc

import cramjam
import pytest
import zstandard
from aiokafka import TopicPartition, codec, errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.legacy_records import LegacyRecordBatchBuilder
from aiokafka.record.util import calc_crc32c
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.config import load_settings
from adapters.intake.records.wire import to_json
from adapters.kafka.client.clients import Clients
from adapters.kafka.client.insides import batches
from adapters.kafka.client.scanner import Scanner
from tests.broker.deployment import history, replayed, until

GZIP, SNAPPY, LZ4, ZSTD = 1, 2, 3, 4
PLACE = TopicPartition("input", 0)


def varint(number):
    rest, data = (number << 1) ^ (number >> 63), b""
    while rest > 0x7F:
        data, rest = data + bytes([rest & 0x7F | 0x80]), rest >> 7
    return data + bytes([rest])


def field(data):
    return varint(-1) if data is None else varint(len(data)) + data


def record(value, offset=0, since_first=0, key=None, headers=(), attributes=0):
    body = bytes([attributes]) + varint(since_first) + varint(offset) + field(key) + field(value)
    return field(body + varint(len(headers)) + b"".join(field(name) + field(content) for name, content in headers))


def records(values, **options):
    return b"".join(record(value, offset, **options) for offset, value in enumerate(values))


def batch(payload, count, codec=0, stamp=None, base=0, last=None):
    stamp = int(1000 * time.time()) if stamp is None else stamp
    last = count - 1 if last is None else last
    checked = struct.pack(">hiqqqhii", codec, last, stamp, stamp, -1, -1, -1, count) + payload
    return struct.pack(">qiibI", base, len(checked) + 9, -1, 2, calc_crc32c(checked)) + checked


def read(data, start=0):
    return list(batches.LenientRecords(PLACE, batches.Fetched(bytes(data)), None, start))


def plain(values, **options):
    return batch(records(values, **options), len(values))


def packed(number, pack):
    return lambda values: batch(pack(records(values)), len(values), number)


def in_two(pack):
    return lambda data: bytes(pack(data[:50])) + bytes(pack(data[50:]))


def claiming(*offsets):
    return lambda values: batch(b"".join(map(record, values, offsets)), len(values))


def lz4_with_a_wrong_checksum(data):
    compressor = cramjam.lz4.Compressor(content_checksum=True, block_linked=False)
    compressor.compress(data)
    return bytes(compressor.finish())[:-4] + b"oops"


def bomb(values, size=300 << 20):
    """A record of zeros between the two, in a batch of a few kilobytes."""
    head = b"\0" + varint(0) + varint(1) + field(None) + varint(size)
    packer = zstandard.ZstdCompressor().compressobj()
    parts = [packer.compress(record(values[0]) + varint(len(head) + size + 1) + head)]
    parts += [packer.compress(bytes(1 << 20)) for _ in range(size >> 20)]
    return batch(b"".join([*parts, packer.compress(b"\0" + record(values[1], 2)), packer.flush()]), 3, ZSTD)


ODDITIES = {
    "a header name in Latin-1": lambda values: plain(values, headers=[("größe".encode("latin-1"), b"1")]),
    "null and empty headers": lambda values: plain(values, headers=[(b"", None), (b"__value_schema_id", None)]),
    "very many headers": lambda values: plain(values, headers=[(b"h", b"")] * 20_000),
    "a key that is no text": lambda values: plain(values, key=b"\xff\xfe\0"),
    "unknown attributes": lambda values: plain(values, attributes=0xFF),
    "no timestamp": lambda values: batch(records(values), 2, stamp=-1),
    "a time before 1970": lambda values: batch(records(values), 2, stamp=-(10**15)),
    "the end of time": lambda values: batch(records(values), 2, stamp=2**63 - 1),
    "a time that overflows": lambda values: batch(records(values, since_first=2**62 + 2**61), 2, stamp=2**62),
    "one offset twice": claiming(0, 0),
    "offsets far ahead and behind": claiming(10**9, -5),
    "gzip with rubbish after it": packed(GZIP, lambda data: gzip.compress(data) + b"rubbish"),
    "gzip in two members": packed(GZIP, in_two(gzip.compress)),
    "bare snappy": packed(SNAPPY, lambda data: bytes(cramjam.snappy.compress_raw(data))),
    "snappy in two streams": packed(SNAPPY, in_two(codec.snappy_encode)),
    "snappy of another version": packed(
        SNAPPY, lambda data: b"\x82SNAPPY\0" + struct.pack("<ii", 1, 1) + codec.snappy_encode(data)[16:]
    ),
    "lz4 with rubbish after it": packed(LZ4, lambda data: codec.lz4_encode(data) + b"rubbish"),
    "lz4 with a wrong checksum": packed(LZ4, lz4_with_a_wrong_checksum),
    "zstd in two frames": packed(ZSTD, in_two(zstandard.compress)),
    "a record that unpacks to 300 MB": bomb,
}


async def produce(wind, role, data):
    """The broker's error code, and the offset."""
    connection = await create_conn(*collect_hosts(wind.address)[0][:2])
    try:
        answer = await connection.send(ProduceRequest(None, -1, 60_000, [(wind.topic(role), [(0, data)])]))
    finally:
        connection.close()
    return answer.topics[0][1][0][1:3]


@pytest.mark.kafka
def test_valid_measurements_are_used_however_they_are_wrapped(deploy):
    wind = deploy()
    wind.create("measurements", 1, message_timestamp_after_max_ms=2**63 - 1)
    steps = history(wind.groups, len(ODDITIES) + 1)
    wind.send(steps[:1])
    for (name, wrap), step in zip(ODDITIES.items(), steps[1:], strict=True):
        error, offset = asyncio.run(produce(wind, "measurements", wrap(list(map(to_json, step)))))
        assert not error, f"the broker does not take {name}"
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    (rejection,) = until(wind.rejected)
    assert (rejection["reason"], rejection["source"]["offset"]) == ("too_large", offset + 1)


@pytest.mark.kafka
def test_a_time_far_ahead_does_not_hide_a_topic_that_is_made_anew(deploy):
    wind = deploy()
    wind.create("measurements", 1, message_timestamp_after_max_ms=2**63 - 1)
    steps, service = history(wind.groups, 6), wind.service().ready()
    wind.send(steps[:3])
    for sample in steps[3]:
        wind.put("measurements", to_json(sample), timestamp=time.time_ns() // 1000)
    wind.wait_for(replayed(wind.groups, steps[:4]))
    service.stop()
    wind.delete("measurements")
    wind.create("measurements", 1)
    wind.service().ready()
    wind.send(steps[4:])
    wind.assert_equals(replayed(wind.groups, steps))


blobs = st.none() | st.binary(max_size=40) | st.integers(0, 600_000).map(lambda size: b"wind" * (size // 4))
headers = st.lists(st.tuples(st.text(max_size=5), st.none() | st.binary(max_size=5)), max_size=3)
messages = st.lists(st.tuples(st.integers(0, 2**45), blobs, blobs, headers), min_size=1, max_size=5)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(messages, st.integers(0, 4), st.integers(0, 5))
def test_what_aiokafka_writes_is_read_back_from_any_offset(written, number, start):
    builder = DefaultRecordBatchBuilder(2, number, 0, -1, -1, -1, 1 << 30)
    for offset, message in enumerate(written):
        builder.append(offset, *message)
    data = builder.build()
    found = [(r.offset, (r.timestamp, r.key, r.value, list(r.headers))) for r in read(data + data[:-1], start)]
    assert found == list(enumerate(written))[start:]


@settings(max_examples=400, deadline=None, derandomize=True)
@given(st.integers(0, 7), st.integers(0, 200), st.binary(max_size=6), st.integers(0, 6))
def test_a_batch_that_makes_no_sense_costs_no_other_batch(number, at, noise, cut):
    packers = {GZIP: gzip.compress, SNAPPY: codec.snappy_encode, LZ4: codec.lz4_encode, ZSTD: zstandard.compress}
    payload = packers.get(number, bytes)(records([b"some wind"] * 3, headers=[(b"a", b"b")]))
    at %= len(payload)
    found = read(batch(payload[:at] + noise + payload[at + cut :], 3, number) + batch(record(b"next"), 1, base=3))
    assert (found[-1].offset, found[-1].value) == (3, b"next")
    assert [each.offset for each in found[:-1]] == list(range(len(found) - 1))
    assert len(found) == 4 or isinstance(found[-2], batches.Unreadable), "a record went missing in silence"


def test_a_compacted_batch_keeps_its_offsets():
    assert [each.offset for each in read(batch(record(b"a", 2) + record(b"b", 5), 2, base=10, last=7))] == [12, 15]


@pytest.mark.parametrize("magic", [0, 1])
def test_the_formats_before_kafka_0_11(magic):
    builder = LegacyRecordBatchBuilder(magic, 0, 1 << 20)
    for offset in range(3):
        builder.append(offset, 1000, b"key", b"%d" % offset)
    assert [(each.offset, each.value) for each in read(builder.build(), 1)] == [(1, b"1"), (2, b"2")]


def test_damage_on_the_way_is_not_stepped_over():
    with pytest.raises(errors.CorruptRecordException, match="offset 0 of partition 0 of input"):
        read(plain([b"wind"]).replace(b"wind", b"wand"))


def test_a_huge_record_is_never_held_and_an_endless_batch_is_given_up(monkeypatch):
    data = bomb([b"before", b"after"])
    tracemalloc.start()
    found = read(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [each.value for each in found] == [b"before", None, b"after"]
    assert peak < 5 << 20
    monkeypatch.setattr(batches, "MAX_UNPACKED_BATCH", 1 << 20)
    _, rest = read(data)
    assert (rest.offset, rest.refusal.reason) == (1, "too_large")
    assert "up to offset 2" in rest.refusal.detail


@pytest.mark.kafka
async def test_a_poll_is_bounded_in_bytes(deploy):
    wind = deploy()
    wind.create("nwp", 1)
    wind.put("nwp", b"first")
    assert await produce(wind, "nwp", packed(ZSTD, zstandard.compress)([bytes(7 << 20)] * 12)) == (0, 1)
    async with Scanner.open(Clients(load_settings(wind.config).kafka)) as scanner:
        polls = [len(part) async for part in scanner.read(TopicPartition(wind.topic("nwp"), 0), 1, 13)]
    assert polls == [5, 5, 2]
