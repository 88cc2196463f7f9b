"""State as bytes. Reading a snapshot runs no code from it.

    magic (8 bytes) | CRC-32 of all that follows (u32) | version (u32) | header length (u32) | header | blocks

Integers are little-endian. The header is the state as JSON, with each array replaced by
`{"$array": [dtype, shape, start, length]}`, which points at one zstd frame among the blocks.
"""

import struct
import zlib
from typing import Any

import cramjam
import numpy as np
import orjson

State = dict[str, Any]

VERSION = 3
_MAGIC = b"WINDSNAP"
_PREFIX = struct.Struct("<8sI")
_LENGTHS = struct.Struct("<II")


class SnapshotError(ValueError):
    """A snapshot cannot be used."""


class DamagedSnapshotError(SnapshotError):
    """The bytes are not a whole snapshot. An earlier one may still serve."""


class IncompatibleSnapshotError(SnapshotError):
    """The snapshot is whole, but from a newer version, or does not fit. It must not be overwritten."""


def encode(state: State) -> bytes:
    blocks: list[bytes] = []
    size = 0

    def store(array: Any) -> Any:
        nonlocal size
        if isinstance(array, np.generic):
            return array.item()
        if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
            raise TypeError(f"{type(array).__name__} cannot be stored")
        blocks.append(bytes(cramjam.zstd.compress(array.tobytes(), level=1)))
        size += len(blocks[-1])
        return {"$array": [array.dtype.str, array.shape, size - len(blocks[-1]), len(blocks[-1])]}

    header = orjson.dumps(state, default=store)
    del state  # an engine's is a copy of all its arrays, and need not be in memory beside the result
    parts, checksum = [_LENGTHS.pack(VERSION, len(header)), header, *blocks], 0
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_PREFIX.pack(_MAGIC, checksum), *parts])


def decode(snapshot: bytes | memoryview) -> State:
    if len(snapshot) < _PREFIX.size + _LENGTHS.size or snapshot[: len(_MAGIC)] != _MAGIC:
        raise DamagedSnapshotError("this is not a windstreamer snapshot")
    _, checksum = _PREFIX.unpack_from(snapshot)
    body = memoryview(snapshot)[_PREFIX.size :]
    if zlib.crc32(body) != checksum:
        raise DamagedSnapshotError("the snapshot is damaged or cut short: its checksum does not match")
    (version, header_size), body = _LENGTHS.unpack_from(body), body[_LENGTHS.size :]
    if version > VERSION:
        raise IncompatibleSnapshotError(
            f"the snapshot has format {version} and this windstreamer reads up to {VERSION}; run the newer version"
        )
    try:
        return _restore(orjson.loads(body[:header_size]), body[header_size:])
    except (ValueError, TypeError, cramjam.DecompressionError) as error:
        raise DamagedSnapshotError(f"the snapshot is damaged: {error}") from error


def version_of(snapshot: bytes) -> int:
    """The format of a snapshot that `decode` has taken."""
    return int(_LENGTHS.unpack_from(snapshot, _PREFIX.size)[0])


def _restore(node: Any, blocks: memoryview) -> Any:
    if isinstance(node, list):
        return [_restore(item, blocks) for item in node]
    if not isinstance(node, dict):
        return node
    if "$array" not in node:
        return {key: _restore(value, blocks) for key, value in node.items()}
    dtype, shape, start, length = node["$array"]
    return np.frombuffer(bytes(cramjam.zstd.decompress(blocks[start : start + length])), dtype).reshape(shape)
