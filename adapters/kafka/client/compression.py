"""Kafka's codecs as streams, since a small batch can unpack to gigabytes. They are as lenient as the broker's."""

import gzip
import io
import zlib
from collections.abc import Iterator

import cramjam
import zstandard

PIECE_BYTES = 256 << 10
FAULTS = (ValueError, IndexError, EOFError, OSError, zlib.error, cramjam.DecompressionError, zstandard.ZstdError)

_XERIAL = b"\x82SNAPPY\0"
_LZ4_BLOCK_CHECKSUMS, _LZ4_CONTENT_SIZE, _LZ4_STORED = 0x10, 0x08, 1 << 31


def unpacked(codec: int, data: bytes) -> Iterator[bytes]:
    """Piece by piece. Stop at the last record, since the broker does not mind what follows it."""
    if codec not in _CODECS:
        raise ValueError(f"its codec, number {codec}, is unknown")
    yield from _CODECS[codec](data)


def _gzip(data: bytes) -> Iterator[bytes]:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        while piece := stream.read1(PIECE_BYTES):
            yield piece


def _snappy(data: bytes) -> Iterator[bytes]:
    """One bare block, or blocks under Xerial's header. Clients disagree about its version numbers, and it may recur."""
    if not data.startswith(_XERIAL):
        yield _snappy_block(data)
        return
    at = 0
    while at < len(data):
        if data.startswith(_XERIAL, at):
            at += 16
        else:
            start, at = at + 4, at + 4 + int.from_bytes(data[at : at + 4])
            yield _snappy_block(data[start:at])


def _snappy_block(block: bytes) -> bytes:
    if cramjam.snappy.decompress_raw_len(block) > 22 * len(block):  # at best, 3 bytes stand for 64
        raise ValueError("a block claims an impossible size")
    return bytes(cramjam.snappy.decompress_raw(block))


def _lz4(data: bytes) -> Iterator[bytes]:
    """One frame of independent blocks. The batch's own checksum makes those of the frame needless."""
    flags, room = data[4], bytearray(256 << 2 * (data[5] >> 4 & 7))
    at = 15 if flags & _LZ4_CONTENT_SIZE else 7
    while size := int.from_bytes(data[at : at + 4], "little") & ~_LZ4_STORED:
        stored, block = data[at + 3] & 0x80, data[at + 4 : at + 4 + size]
        if stored:
            yield block
        else:
            yield bytes(room[: cramjam.lz4.decompress_block_into(block, room, output_len=len(room))])
        at += 8 + size if flags & _LZ4_BLOCK_CHECKSUMS else 4 + size


def _zstd(data: bytes) -> Iterator[bytes]:
    with zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True) as stream:
        while piece := stream.read1(PIECE_BYTES):
            yield piece


_CODECS = {1: _gzip, 2: _snappy, 3: _lz4, 4: _zstd}
