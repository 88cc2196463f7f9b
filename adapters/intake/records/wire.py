"""Records written as the contract's JSON messages."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import orjson

from streamer.records import DEFAULT_SOURCE, PressureField, Record, Restriction, Sample, WeatherWind
from streamer.times import format_time

Kind = Literal["measurements", "nwp", "pressure", "restrictions"]

# Marks a message as already in the contract's names and units, so that `[input]` does not convert it a second time.
CONVERTED = "converted"
_NO_SOURCE = ("source", DEFAULT_SOURCE)
_KINDS: dict[type, Kind] = {PressureField: "pressure", WeatherWind: "nwp", Restriction: "restrictions"}


def kind_of(record: object) -> Kind:
    """The input topic that a record belongs on."""
    return _KINDS.get(type(record), "measurements")


def as_message(record: Record) -> dict[str, Any]:
    """A record's fields under the contract's names, without those that are missing or at their default."""
    if isinstance(record, Restriction):
        return _restriction(record)
    message: dict[str, Any] = {}
    for name, value in record._asdict().items():
        if name in ("issued", "time"):
            message[name] = format_time(value)
        elif isinstance(value, np.ndarray):
            message[name] = np.ascontiguousarray(value, dtype=float)
        elif value == value and value is not Sample._field_defaults.get(name) and (name, value) != _NO_SOURCE:
            message[name] = value
    if "site" in message and "power" not in message:
        message.setdefault("speed", None)
    return message


def _restriction(one: Restriction) -> dict[str, Any]:
    message: dict[str, Any] = {"id": one.id, "issued": format_time(one.issued)}
    if one.cancelled:
        return message | {"cancelled": True}
    until = None if one.until is None else format_time(one.until)
    message |= {"site": one.site, "from": format_time(one.start), "until": until}
    message |= {"available": one.available, "limit": one.limit}
    return {name: value for name, value in message.items() if value is not None and value == value}


def restriction_json(restriction: Restriction, groups: Sequence[str]) -> bytes:
    """The message for a restriction that holds in `groups`. One for a whole group has to name it."""
    whole = restriction.site is None and not restriction.cancelled
    return orjson.dumps(_restriction(restriction) | ({"group": groups[0]} if whole else {}))


def to_json(record: Record) -> bytes:
    """The message from which a `Screen` gives this record back, whatever its `[input]` table says."""
    return orjson.dumps(as_message(record) | {CONVERTED: True}, option=orjson.OPT_SERIALIZE_NUMPY)
