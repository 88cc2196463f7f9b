"""Where a message names its schema: in a prefix, or in a header."""

import re
from collections.abc import Iterable
from typing import NamedTuple
from uuid import UUID

from streamer.records import Refusal

_HEADER = "__value_schema_id"
# JSON in big-endian UTF-16 or UTF-32 starts with a zero too.
_WIDE_JSON = re.compile(rb'\0[{\[]\0|\0\0\0[{\[]\0\0\0["{\s]')
_SIZES = {b"\0": 5, b"\1": 17}


class SchemaId(NamedTuple):
    id: int | UUID
    subject: str = ""
    """Each of a registry's contexts counts its ids from 1, and only the subject tells which context is meant."""

    def __str__(self) -> str:
        return str(self.id)


class Frame(NamedTuple):
    schema: SchemaId
    body: bytes
    """For Protobuf, it starts with the indexes of its message type."""


def read_frame(
    value: bytes | None, headers: Iterable[tuple[str, bytes | None]] = (), topic: str = ""
) -> Frame | Refusal | None:
    """None for a message that names no schema."""
    if value is None:
        return None
    header = dict(headers).get(_HEADER)
    if not header and (value[:1] not in _SIZES or _WIDE_JSON.match(value)):
        return None
    data = header + value if header else value
    size = _SIZES.get(data[:1])
    if not size or len(header or value) < size:
        return Refusal("undecodable", "The id of the message's schema is cut short, or of an unknown form.")
    if size == 5:
        return Frame(SchemaId(int.from_bytes(data[1:size]), topic and f"{topic}-value"), data[size:])
    return Frame(SchemaId(UUID(bytes=data[1:size])), data[size:])
