"""Protobuf, by Google's library, from a registry's file descriptors. No compiler is needed."""

import base64
import binascii
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import Any

from google.protobuf import descriptor_pool, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.descriptor_pb2 import DescriptorProto, FieldDescriptorProto, FileDescriptorProto
from google.protobuf.message import DecodeError

from adapters.formats.schema import MAX_NAME, Decoder, Schema, SchemaError, shown, single_precision
from adapters.intake.limits import MAX_DECODED_VALUES, MAX_NESTING
from adapters.intake.objects.decoding import TOO_DEEP
from streamer.records import Refusal

_BUILT_IN = {
    f"google/protobuf/{name}.proto": f"google.protobuf.{name}_pb2"
    for name in ("any", "descriptor", "duration", "empty", "field_mask", "struct", "timestamp", "wrappers")
}
# Serialisers do not register these. A field of one of their types is read as bytes.
_UNREGISTERED = ("google/type/", "confluent/")
# Each message inside another takes memory for all its fields, and as little as two bytes of input.
_MOST_SLOTS = 40 * MAX_DECODED_VALUES
_TOO_MANY = Refusal("too_large", f"With its schema, the message may hold over {MAX_DECODED_VALUES:,} values.")


class _RefusedError(Exception):
    pass


def protobuf_decoder(schemas: Sequence[Schema]) -> Decoder:
    """The writer's schema is the last, after those that it imports."""
    pool, widest = descriptor_pool.DescriptorPool(), 1
    added: set[str] = set()
    try:
        for schema in schemas:
            file = FileDescriptorProto.FromString(base64.b64decode(schema.text, validate=True))
            file.name = schema.name or "windstreamer.proto"
            widest = max([widest, *map(_prepare, _messages(file.message_type))])
            imports = [name for name in file.dependency if name in added or not name.startswith(_UNREGISTERED)]
            for name in (_BUILT_IN.keys() & imports) - added:
                pool.AddSerializedFile(import_module(_BUILT_IN[name]).DESCRIPTOR.serialized_pb)
            file.ClearField("public_dependency")
            file.dependency[:] = imports
            pool.AddSerializedFile(file.SerializeToString())
            added |= {file.name, *imports}
    except SchemaError:
        raise
    except binascii.Error:
        raise SchemaError("the registry gave it as text, and not in the `serialized` format") from None
    except (DecodeError, TypeError, ValueError, AttributeError) as error:
        raise SchemaError(f"it is not a valid Protobuf schema ({str(error)[:200]})") from None

    def decode(body: bytes) -> Any:
        if len(body) * widest > _MOST_SLOTS:
            return _TOO_MANY
        try:
            name, start = _message_type(file, body)
            message = message_factory.GetMessageClass(pool.FindMessageTypeByName(name)).FromString(body[start:])
            return _Walk().message(message, 1)
        except _RefusedError as error:
            return error.args[0]
        except (DecodeError, ValueError, KeyError) as error:
            return Refusal("undecodable", f"The message does not fit its Protobuf schema: {str(error)[:200]}.")

    return decode


def _messages(types: Sequence[DescriptorProto]) -> Iterator[DescriptorProto]:
    for message in types:
        yield message
        yield from _messages(message.nested_type)


def _prepare(message: DescriptorProto) -> int:
    """Gives the number of its fields."""
    for field in message.field:
        if len(field.name) > MAX_NAME:
            raise SchemaError(f"it has a name of over {MAX_NAME} characters")
        if field.type_name.lstrip(".").startswith(("google.type.", "confluent.type.")):
            field.type = FieldDescriptorProto.TYPE_BYTES
            field.ClearField("type_name")
    return len(message.field)


def _message_type(file: FileDescriptorProto, body: bytes) -> tuple[str, int]:
    """The type that the indexes before a message lead to, and where the message starts. A lone zero is the first."""
    count, at = _zigzag(body, 0)
    if not 0 <= count <= MAX_NESTING:
        raise ValueError("its message indexes are malformed")
    names, types = [file.package] if file.package else [], file.message_type
    for _ in range(max(count, 1)):
        index, at = _zigzag(body, at) if count else (0, at)
        if not 0 <= index < len(types):
            raise ValueError(f"the schema has no message type at index {index}")
        names.append(types[index].name)
        types = types[index].nested_type
    return ".".join(names), at


def _zigzag(data: bytes, at: int) -> tuple[int, int]:
    number = 0
    for count, byte in enumerate(data[at : at + 5]):
        number |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return (number >> 1) ^ -(number & 1), at + count + 1
    raise ValueError("its message indexes are cut short")


class _Walk:
    def __init__(self) -> None:
        self._left = MAX_DECODED_VALUES

    def message(self, message: Any, depth: int) -> Any:
        """A plain number is not sent when it is zero, so there it is zero. Only one marked `optional` can be absent."""
        if depth > MAX_NESTING:
            raise _RefusedError(TOO_DEEP)
        about = message.DESCRIPTOR
        if about.file.name == "google/protobuf/timestamp.proto":
            return message.seconds
        found: dict[str, Any] = {}
        for field in about.fields:
            self._spend()
            if field.has_presence and not message.HasField(field.name):
                if field.message_type is None or field.message_type.file.name == "google/protobuf/wrappers.proto":
                    found[field.name] = None
                continue
            value = getattr(message, field.name)
            if field.message_type and field.message_type.GetOptions().map_entry:
                inner = field.message_type.fields_by_name["value"]
                found[field.name] = {str(key): self._value(inner, value[key], depth + 1) for key in sorted(value)}
            elif field.is_repeated:
                found[field.name] = [self._value(field, one, depth + 1) for one in value]
            else:
                found[field.name] = self._value(field, value, depth)
        return found.get("value") if about.file.name == "google/protobuf/wrappers.proto" else found

    def _value(self, field: Any, value: Any, depth: int) -> Any:
        self._spend()
        if field.message_type:
            return self.message(value, depth + 1)
        if field.enum_type:
            known = field.enum_type.values_by_number.get(value)
            return known.name[:MAX_NAME] if known else value
        if isinstance(value, bytes):
            return shown(value)
        return single_precision(value) if field.type == FieldDescriptor.TYPE_FLOAT else value

    def _spend(self) -> None:
        self._left -= 1
        if self._left < 0:
            raise _RefusedError(_TOO_MANY)
