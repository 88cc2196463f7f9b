"""A registry's schema as a decoder, and a framed message as content."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from adapters.errors import UserError
from adapters.formats.framing import Frame, SchemaId
from adapters.formats.schema import Decoder, Schema, SchemaError
from adapters.intake.limits import MAX_MESSAGE_BYTES
from streamer.records import Refusal


def require_decoders() -> None:
    """At the start, since without them every such message would be lost."""
    try:
        for module in ("fastavro", "google.protobuf"):
            import_module(module)
    except ImportError as error:
        raise UserError(f"A schema registry needs {error.name}; run: pip install 'windstreamer[registry]'") from error


def make_decoder(schema_id: SchemaId, schemas: Sequence[Schema]) -> Decoder | Refusal | None:
    """The writer's schema is the last. None stands for JSON, which needs no decoder."""
    try:
        match schemas[-1].kind:
            case "JSON":
                return None
            case "AVRO":
                from adapters.formats.avro import avro_decoder

                return avro_decoder(schemas)
            case "PROTOBUF":
                from adapters.formats.protobuf import protobuf_decoder

                return protobuf_decoder(schemas)
        raise SchemaError(f"its type is {schemas[-1].kind[:40]!r}")
    except SchemaError as error:
        return unusable(schema_id, error)


def unusable(schema_id: SchemaId, error: SchemaError) -> Refusal:
    return Refusal("bad_schema", f"Schema {schema_id} cannot be used: {error}.")


def without_registry(frame: Frame) -> Refusal | None:
    if frame.body.lstrip()[:1] in (b"{", b"["):
        return None
    return Refusal("no_registry", f"The message has schema {frame.schema}; to read it, add [kafka.schema_registry].")


def decode(frame: Frame, decoder: Decoder | Refusal | None) -> Any:
    """Plain data, the bytes of JSON, or a `Refusal`."""
    if decoder is None:
        return frame.body
    if isinstance(decoder, Refusal):
        return decoder
    if len(frame.body) > MAX_MESSAGE_BYTES:
        return Refusal(
            "too_large", f"The message has {len(frame.body):,} bytes, over the limit of {MAX_MESSAGE_BYTES:,}."
        )
    try:
        return decoder(frame.body)
    except Exception as error:  # it would come back after every restart, and hold up all input behind it
        return Refusal("undecodable", f"The message broke its decoder: {type(error).__name__}.")
