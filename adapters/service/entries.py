"""The log's format, on Kafka and in a state directory: one line of JSON that holds entries for one group.

    {"version": 2, "entries": [[source, timestamp, arrived, [record, ...]], ...]}

A record is its kind followed by its fields in order, with null for NaN.

Version 2 adds the kinds `issue`, `change`, `restriction` and `recall`, a sample's temperature, and a weather row's
source, height, temperature and power. A row without them is the default source's wind at the hub, which is all that
version 1 knew. Version 3 adds the kind `reissue`.

A line has the lowest version that can hold it, so that in a rolling upgrade the older instances can read whatever
needs nothing new. For the same reason, a line of any version may have `"origins": [[count, topic id, epoch], ...]`,
for runs of its entries: a version that does not know the key ignores it, and reads the line as it always has.
"""

import base64
from collections.abc import Iterable, Sequence
from itertools import chain, groupby, repeat
from math import isnan, nan
from typing import Any, NamedTuple

import cramjam
import numpy as np
import orjson

from adapters.intake.steps.holds import Change
from streamer.records import (
    DEFAULT_SOURCE,
    Close,
    Issue,
    PressureField,
    Record,
    Reissue,
    Restriction,
    Sample,
    WeatherWind,
)


class Recall(NamedTuple):
    """Takes the input up to `time` off the group's shelf."""

    time: int


Logged = Record | Change | Recall

VERSION = 3
# Starts the `topic` of a run from the weather feed. No Kafka topic has a slash.
FETCHED = "open-meteo/"
_KINDS: dict[str, Any] = {
    "sample": Sample,
    "nwp": WeatherWind,
    "pressure": PressureField,
    "close": Close,
    "issue": Issue,
    "change": Change,
    "restriction": Restriction,
    "recall": Recall,
    "reissue": Reissue,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_FIELDS_IN_1 = {WeatherWind: WeatherWind._fields.index("source"), Sample: Sample._fields.index("temperature")}


class LogError(ValueError):
    """A log record cannot be read."""


class Entry(NamedTuple):
    """What one input message holds for one group."""

    source: dict[str, Any]
    """Its topic, partition and offset, or its file and line."""
    timestamp: int
    """Its Kafka timestamp in milliseconds."""
    arrived: float
    """When it reached the broker, in seconds. Grace counts from here."""
    records: Sequence[Logged]
    topic_id: str = ""
    epoch: int = -1
    """Its Kafka topic's id and its record's leader epoch, which tell it from another that had its offset."""

    @property
    def is_fetched(self) -> bool:
        """Whether it comes from the weather feed. Its `timestamp` is then its run's `issued`."""
        return self.source.get("topic", "").startswith(FETCHED)


class Encoded(NamedTuple):
    """An entry as JSON, and the lowest version that can hold it."""

    data: bytes
    version: int
    origin: tuple[str, int]
    """Its topic id and its epoch."""


def own(record: Close | Issue | Reissue | Recall, wall_time: float = 0.0) -> Entry:
    """The entry for a record that the service itself adds. `wall_time` marks an issue made by the wall clock."""
    return Entry({}, 0, wall_time if isinstance(record, Issue) else 0.0, [record])


def encode_entry(entry: Entry) -> Encoded:
    data = orjson.dumps([*entry[:3], list(map(_flatten, entry.records))], option=orjson.OPT_SERIALIZE_NUMPY)
    return Encoded(data, max(map(_lowest_version, entry.records), default=1), (entry.topic_id, entry.epoch))


def join(encoded: Sequence[Encoded]) -> bytes:
    version = max((entry.version for entry in encoded), default=1)
    origins = [(len(list(run)), *origin) for origin, run in groupby(entry.origin for entry in encoded)]
    extra = b',"origins":%b' % orjson.dumps(origins) if any(topic_id for _, topic_id, _ in origins) else b""
    return b'{"version":%d,"entries":[%b]%b}' % (version, b",".join(entry.data for entry in encoded), extra)


def encode(entries: Iterable[Entry]) -> bytes:
    return join(list(map(encode_entry, entries)))


def decode(data: bytes) -> list[Entry]:
    try:
        content = orjson.loads(data)
        if content["version"] <= VERSION:
            runs = content.get("origins") or [(len(content["entries"]), "", -1)]
            origins = chain.from_iterable(repeat(origin, count) for count, *origin in runs)
            return [
                Entry._make([*head, list(map(_rebuild, records)), *origin])
                for (*head, records), origin in zip(content["entries"], origins, strict=True)
            ]
    except (ValueError, TypeError, KeyError, cramjam.DecompressionError) as error:
        raise LogError("its log holds a record that windstreamer did not write") from error
    raise LogError(
        f"its log has format {content['version']} and this windstreamer reads up to {VERSION}; run the newer version"
    )


def _lowest_version(record: Logged) -> int:
    if isinstance(record, Sample):
        return 1 if isnan(record.temperature) else 2
    if isinstance(record, WeatherWind):
        plain = record.source == DEFAULT_SOURCE and all(map(isnan, (record.height, record.temperature, record.power)))
        return 1 if plain else 2
    if isinstance(record, Reissue):
        return 3
    return 2 if isinstance(record, Issue | Change | Restriction | Recall) else 1


def _flatten(record: Logged) -> list[Any]:
    if isinstance(record, WeatherWind | Sample) and _lowest_version(record) == 1:
        return [_NAMES[type(record)], *record[: _FIELDS_IN_1[type(record)]]]
    if not isinstance(record, PressureField):
        return [_NAMES[type(record)], *record]
    values = base64.b64encode(bytes(cramjam.zstd.compress(record.values.astype("<f8").tobytes(), level=3))).decode()
    return ["pressure", record.issued, record.time, record.latitudes.tolist(), record.longitudes.tolist(), values]


def _rebuild(flat: list[Any]) -> Logged:
    kind, *fields = flat
    if kind == "restriction":  # a null is the field's default, which is not NaN for all
        pairs = zip(Restriction._fields, fields, strict=True)
        return Restriction(**{name: value for name, value in pairs if value is not None})
    if kind != "pressure":
        return _KINDS[kind](*(nan if field is None else field for field in fields))
    issued, time, latitudes, longitudes, packed = fields
    values = np.frombuffer(bytearray(cramjam.zstd.decompress(base64.b64decode(packed))), "<f8")
    return PressureField(issued, time, np.array(latitudes), np.array(longitudes), values.reshape(len(latitudes), -1))
