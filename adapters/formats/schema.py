"""What the decoders share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Decoder = Callable[[bytes], Any]
"""From a message's body to plain data, or to a `Refusal`."""

MAX_NAME = 200
"""Characters in the name of a field or of an enum's symbol. A message repeats a name at no cost to its size."""


class Schema(NamedTuple):
    """A registry's entry."""

    kind: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    name: str = ""
    """What another schema imports it as."""


class SchemaError(ValueError):
    """Why a schema cannot be used, as a clause."""


def single_precision(value: float) -> float:
    """The shortest decimal that gives this 32-bit float, so that 7.4 is not read as 7.400000095."""
    return float(str(np.float32(value))) if math.isfinite(value) else value


def shown(data: bytes) -> str:
    """Raw bytes hold no value that could be read, but the user should see why."""
    return f"{len(data)} bytes"
