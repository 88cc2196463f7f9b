"""JSON as producers write it, read within the limits."""

import json
import re
from typing import Any

import numpy as np
import orjson

from adapters.intake.limits import MAX_COLUMNS, MAX_NESTING
from streamer.records import Refusal

NOT_AN_OBJECT = Refusal("not_an_object", "A message must be a JSON object, or an array of them.")

_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))
TOO_DEEP = Refusal("too_deep", f"The message is nested more than {MAX_NESTING} levels deep.")


def parse_json(data: bytes) -> Any:
    """The JSON value, or a `Refusal`. NaN and 1e999 are read, so that they cost one field and not the message."""
    if data.count(b"[") + data.count(b"{") > MAX_NESTING and _depth(data) > MAX_NESTING:
        return TOO_DEEP
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:
        pass
    try:
        value = json.loads(data)
        json.dumps(value, ensure_ascii=False).encode()  # half a surrogate pair could never be published
    except RecursionError:
        return TOO_DEEP
    except ValueError:
        return Refusal("not_json", "The message is not valid JSON.")
    return value


def flatten(item: dict[str, Any]) -> dict[str, Any]:
    """Nested objects' values under keys such as `wind.speed`."""
    if dict not in map(type, item.values()):
        return item
    flat: dict[str, Any] = {}
    for key, value in item.items():
        if isinstance(value, dict) and value and len(flat) <= MAX_COLUMNS:
            flat |= {f"{key[:200]}.{inner}": leaf for inner, leaf in flatten(value).items()}
        else:
            flat[key] = value
    return flat


def _depth(data: bytes) -> int:
    marks = np.frombuffer(re.sub(rb"(?s)\\.", b"", data).translate(None, _NOT_BRACKETS), dtype=np.uint8)
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    steps = np.isin(marks, list(b"[{")).astype(np.int8) - np.isin(marks, list(b"]}"))
    return int(np.cumsum(steps * outside, dtype=np.int32).max(initial=0))
