"""Bytes as lines of text, in whatever encoding and with whatever line ends."""

import codecs
import io
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import islice
from typing import IO

from adapters.intake.columns.header import NotDataError
from adapters.intake.limits import MAX_LINE_LENGTH

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_CHUNK = 1 << 17
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# The first byte that is not UTF-8 may come a million lines in, and joined files may mix the two.
codecs.register_error("windstreamer-1252", _as_windows_1252)


@dataclass
class Text:
    file: str
    opener: Opener
    encoding: str
    remark: str | None = None

    @classmethod
    def detect(cls, file: str, opener: Opener, start: bytes, encoding: str | None) -> "Text":
        """`start` is the first bytes. What they show beats `encoding`, which may be meant for another file."""
        for mark, name in _MARKS:
            if start.startswith(mark):
                return cls(file, opener, name)
        even, odd = start[:400:2].count(0), start[1:400:2].count(0)
        if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
            return cls(file, opener, "utf-16-be" if even > odd else "utf-16-le")
        if sum(byte < 9 for byte in start[:400]) > 4:
            raise NotDataError(f"{file}: this is not delimited text, JSON, a workbook or Parquet.")
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            remark = "not UTF-8, so read as Windows-1252; --encoding sets another"
            return cls(file, opener, encoding or "utf-8", None if encoding else remark)
        return cls(file, opener, encoding if encoding and start.isascii() else "utf-8")

    def chunks(self) -> Iterator[str]:
        errors = "windstreamer-1252" if self.encoding.startswith("utf-8") else "replace"
        with self.opener() as raw:
            stream = io.TextIOWrapper(raw, self.encoding, errors)
            while chunk := stream.read(_CHUNK):
                # Joined files bring byte-order marks along, and loggers pad with NUL or end with Ctrl-Z.
                yield chunk.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")

    def lines(self) -> Iterator[tuple[list[str], bool]]:
        """Runs of lines, and whether the last of them had its line end. A line is cut just past the limit."""
        rest = ""
        for chunk in self.chunks():
            *lines, rest = (rest + chunk).split("\n")
            rest = rest[: MAX_LINE_LENGTH + 1]
            yield lines, True
        if rest:
            yield [rest], False

    def head(self, count: int) -> list[str]:
        head: list[str] = []
        for chunks, (lines, _) in enumerate(self.lines()):
            head += lines
            if len(head) >= count or chunks * _CHUNK > 2 * MAX_LINE_LENGTH:
                break
        # A first line that has not ended by now may never end, so its start stands for it.
        return head[:count] or [chunk.ljust(MAX_LINE_LENGTH + 1) for chunk in islice(self.chunks(), 1)]
