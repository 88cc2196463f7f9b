"""Avro, by fastavro. It sets no limits, so a schema is first checked for all that a message could make of it."""

import io
import json
import math
from collections.abc import Sequence
from datetime import date, time
from typing import Any, NamedTuple, cast

import fastavro
from fastavro.read import LOGICAL_READERS

from adapters.formats.schema import MAX_NAME, Decoder, Schema, SchemaError, shown, single_precision
from adapters.intake.limits import MAX_DECODED_VALUES, MAX_NESTING
from streamer.records import Refusal

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_OURS = "windstreamer"


def _decimal(data: bytes, schema: Any, _: Any) -> float:
    """fastavro's own takes time by the square of the length."""
    if len(data) > 64 or not (isinstance(scale := schema.get("scale", 0), int) and 0 <= scale <= 200):
        return math.inf
    return int.from_bytes(data, signed=True) / 10**scale


LOGICAL_READERS[f"float-{_OURS}"] = lambda value, *_: single_precision(value)
LOGICAL_READERS[f"bytes-{_OURS}"] = LOGICAL_READERS[f"fixed-{_OURS}"] = _decimal


class _Size(NamedTuple):
    free: int
    """The values that it gives without reading a byte, or beside its first."""
    depth: int
    empty: bool = False
    """Whether it takes no bytes at all."""


def avro_decoder(schemas: Sequence[Schema]) -> Decoder:
    """The writer's schema is the last, after those that it refers to."""
    named: dict[str, Any] = {}
    check = _Check()
    try:
        for schema in schemas:
            rewritten = check.walk(json.loads(schema.text), "")[0]
            parsed = fastavro.parse_schema(rewritten, named)
        if wrapped := not isinstance(parsed, dict) or "__named_schemas" not in parsed:
            # Only a record carries the types that it refers to along.
            parsed = fastavro.parse_schema(
                {"type": "record", "name": _OURS, "fields": [{"name": _OURS, "type": parsed}]}, {**named}
            )
    except SchemaError:
        raise
    except Exception as error:  # fastavro meets a malformed schema with errors of any kind
        raise SchemaError(f"it is not a valid Avro schema ({type(error).__name__}: {str(error)[:100]})") from None

    def decode(body: bytes) -> Any:
        if len(body) * check.most_free > 2 * MAX_DECODED_VALUES:
            return Refusal("too_large", f"With its schema, the message may hold over {MAX_DECODED_VALUES:,} values.")
        stream = io.BytesIO(body)
        try:
            datum = cast(Any, fastavro.schemaless_reader(stream, parsed))
        except Exception as error:
            cause = "it ends too soon" if isinstance(error, EOFError) else f"{type(error).__name__}: {str(error)[:100]}"
            return Refusal("undecodable", f"The message does not fit its Avro schema: {cause}.")
        if left := len(body) - stream.tell():
            return Refusal("undecodable", f"The message does not fit its Avro schema: {left:,} bytes are left over.")
        return _plain(datum[_OURS] if wrapped else datum)

    return decode


class _Check:
    """Bounds a schema's depth and its values per byte, and marks the types that are read here."""

    def __init__(self) -> None:
        self._named: dict[str, _Size] = {}
        self.most_free = 1

    def walk(self, schema: Any, space: str) -> tuple[Any, _Size]:
        schema, size = self._walk(schema, space)
        if size.depth > MAX_NESTING:
            raise SchemaError(f"it is nested more than {MAX_NESTING} levels deep")
        self.most_free = max(self.most_free, size.free)
        if self.most_free > MAX_DECODED_VALUES // 100:
            raise SchemaError("it has too many fields that take no bytes")
        return schema, size

    def _walk(self, schema: Any, space: str) -> tuple[Any, _Size]:
        if isinstance(schema, list):
            branches = [self.walk(branch, space) for branch in schema]
            return [branch for branch, _ in branches], _Size(0, max((size.depth for _, size in branches), default=0))
        if schema == "float":
            return {"type": "float", "logicalType": _OURS}, _Size(0, 0)
        if isinstance(schema, str):
            if schema in _PRIMITIVES:
                return schema, _Size(int(schema == "null"), 0, schema == "null")
            if not (size := self._named.get(schema if "." in schema or not space else f"{space}.{schema}")):
                raise SchemaError(f"its type {schema[:MAX_NAME]!r} is not defined, or contains itself")
            return schema, size
        kind = schema["type"]
        if kind in ("array", "map"):
            key = "items" if kind == "array" else "values"
            inner, size = self.walk(schema[key], space)
            if size.empty and kind == "array":
                raise SchemaError("it has an array of items that take no bytes")
            return schema | {key: inner}, _Size(1, size.depth + 1)
        if kind == "float" or (schema.get("logicalType") == "decimal" and kind in ("bytes", "fixed")):
            schema = schema | {"logicalType": _OURS}
        if kind in _PRIMITIVES:
            return schema, self.walk(kind, space)[1]
        return self._define(schema, space) if kind in ("record", "error", "enum", "fixed") else self.walk(kind, space)

    def _define(self, schema: dict[str, Any], space: str) -> tuple[Any, _Size]:
        name = schema["name"]
        space = name.rpartition(".")[0] if "." in name else schema.get("namespace", space) or ""
        fields = schema["fields"] if schema["type"] in ("record", "error") else []
        if any(len(text) > MAX_NAME for text in (*schema.get("symbols", ()), *(field["name"] for field in fields))):
            raise SchemaError(f"it has a name of over {MAX_NAME} characters")
        if schema["type"] in ("record", "error"):
            walked = [self.walk(field["type"], space) for field in fields]
            # A default is of use only to a reader's schema, and one that is malformed need not stop this.
            schema = schema | {
                "fields": [{"name": field["name"], "type": own} for field, (own, _) in zip(fields, walked, strict=True)]
            }
            sizes = [size for _, size in walked]
            depth = max((size.depth for size in sizes), default=0)
            size = _Size(1 + sum(size.free for size in sizes), 1 + depth, all(size.empty for size in sizes))
        else:
            empty = schema["type"] == "fixed" and not schema["size"] >= 1
            size = _Size(int(empty), 0, empty)
        full = name if "." in name or not space else f"{space}.{name}"
        if self._named.setdefault(full, size) is not size:
            raise SchemaError(f"it defines {full[:MAX_NAME]!r} twice")
        return schema, size


def _plain(value: Any) -> Any:
    """In place, so that a large message is not held twice."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            value[key] = _plain(value[key])
        return value
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return shown(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
