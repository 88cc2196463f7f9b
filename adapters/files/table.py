"""What every file format is reduced to: named columns of text cells, read in batches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamer.records import Refusal

BATCH_CELLS = 20_000


class BadLine(NamedTuple):
    line: int
    text: str
    refusal: Refusal


class Batch(NamedTuple):
    """Rows, each as wide as the header, with the line on which each starts; and the lines that gave no row."""

    lines: Sequence[int]
    rows: Sequence[Sequence[str]]
    bad: Sequence[BadLine] = ()


@dataclass
class Table:
    file: str
    names: list[str]
    batches: Callable[[], Iterator[Batch]]
    """Each call reads from the first row again."""
    units: list[str] = field(default_factory=list)
    """Per column, the text of any rows between the header and the data."""
    preamble: list[str] = field(default_factory=list)
    """The lines above the header."""
    sheet: str | None = None
    delimiter: str | None = None
