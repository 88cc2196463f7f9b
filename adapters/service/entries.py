"""The log's format, on Kafka and in a state directory: one line of JSON that holds entries for one group.

    {"version": 1, "entries": [[source, timestamp, arrived, [record, ...]], ...]}

A record is its kind followed by its fields in order, with null for NaN.
"""

import base64
from collections.abc import Iterable, Sequence
from math import nan
from typing import Any, NamedTuple

import cramjam
import numpy as np
import orjson

from streamer.records import Close, PressureField, Record, Sample, WeatherWind

VERSION = 1
_KINDS: dict[str, Any] = {"sample": Sample, "nwp": WeatherWind, "pressure": PressureField, "close": Close}
_NAMES = {kind: name for name, kind in _KINDS.items()}


class LogError(ValueError):
    """A log record cannot be read."""


class Entry(NamedTuple):
    """What one input message holds for one group."""

    source: dict[str, Any]
    """Its topic, partition and offset, or its file and line."""
    timestamp: int
    """Its Kafka timestamp in milliseconds, which tells a redelivery from a topic that was made anew."""
    arrived: float
    """When it reached the broker, in seconds. Grace counts from here."""
    records: Sequence[Record]


def closing(time: int) -> Entry:
    return Entry({}, 0, 0.0, [Close(time)])


def encode_entry(entry: Entry) -> bytes:
    return orjson.dumps([*entry[:3], list(map(_flatten, entry.records))], option=orjson.OPT_SERIALIZE_NUMPY)


def join(encoded: Iterable[bytes]) -> bytes:
    return b'{"version":%d,"entries":[%b]}' % (VERSION, b",".join(encoded))


def encode(entries: Iterable[Entry]) -> bytes:
    return join(map(encode_entry, entries))


def decode(data: bytes) -> list[Entry]:
    try:
        content = orjson.loads(data)
        if content["version"] <= VERSION:
            return [Entry._make([*head, list(map(_rebuild, records))]) for *head, records in content["entries"]]
    except (ValueError, TypeError, KeyError, cramjam.DecompressionError) as error:
        raise LogError("its log holds a record that windstreamer did not write") from error
    raise LogError(
        f"its log has format {content['version']} and this windstreamer reads up to {VERSION}; run the newer version"
    )


def _flatten(record: Record) -> list[Any]:
    if not isinstance(record, PressureField):
        return [_NAMES[type(record)], *record]
    values = base64.b64encode(bytes(cramjam.zstd.compress(record.values.astype("<f8").tobytes(), level=3))).decode()
    return ["pressure", record.issued, record.time, record.latitudes.tolist(), record.longitudes.tolist(), values]


def _rebuild(flat: list[Any]) -> Record:
    kind, *fields = flat
    if kind != "pressure":
        return _KINDS[kind](*(nan if field is None else field for field in fields))
    issued, time, latitudes, longitudes, packed = fields
    values = np.frombuffer(bytearray(cramjam.zstd.decompress(base64.b64decode(packed))), "<f8")
    return PressureField(issued, time, np.array(latitudes), np.array(longitudes), values.reshape(len(latitudes), -1))
