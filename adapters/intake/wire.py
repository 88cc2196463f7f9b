"""Records written as the contract's JSON messages."""

from typing import Any, Literal

import numpy as np
import orjson

from streamer.records import DEFAULT_SOURCE, PressureField, Record, Sample, WeatherWind
from streamer.times import format_time

Kind = Literal["measurements", "nwp", "pressure"]

# Marks a message as already in the contract's names and units, so that `[input]` does not convert it a second time.
CONVERTED = "converted"
_NO_SOURCE = ("source", DEFAULT_SOURCE)


def kind_of(record: object) -> Kind:
    """The input topic that a record belongs on."""
    return (
        "pressure"
        if isinstance(record, PressureField)
        else "nwp"
        if isinstance(record, WeatherWind)
        else "measurements"
    )


def as_message(record: Record) -> dict[str, Any]:
    """A record's fields under the contract's names, without those that are missing or at their default."""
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


def to_json(record: Record) -> bytes:
    """The message from which a `Screen` gives this record back, whatever its `[input]` table says."""
    return orjson.dumps(as_message(record) | {CONVERTED: True}, option=orjson.OPT_SERIALIZE_NUMPY)
