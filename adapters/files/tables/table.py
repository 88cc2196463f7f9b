"""What every file format is reduced to: a header, and rows of text cells that are read in batches."""

import datetime
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, NamedTuple

from adapters.intake.columns.header import Header
from streamer.records import Refusal

BATCH_CELLS = 50_000
SAMPLE_ROWS = 200


class BadLine(NamedTuple):
    line: int
    text: str
    refusal: Refusal


@dataclass
class Batch:
    """Rows end to end, the line on which each starts, and the lines that gave no row."""

    lines: Sequence[int]
    cells: list[str]
    width: int
    bad: Sequence[BadLine] = ()

    @classmethod
    def of_rows(
        cls, lines: Sequence[int], rows: Iterable[Sequence[str]], width: int, bad: Sequence[BadLine] = ()
    ) -> "Batch":
        return cls(lines, list(chain.from_iterable(rows)), width, bad)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, position: int) -> list[str]:
        return self.cells[position :: self.width]

    def row(self, index: int) -> list[str]:
        return self.cells[index * self.width : (index + 1) * self.width]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line."""
        return ((line, self.row(index)) for index, line in enumerate(self.lines))


class TagLayout(NamedTuple):
    proposal: dict[str, Any]
    """The `[input.tags]` that reads it."""
    unread: list[str]


@dataclass
class Table:
    file: str
    header: Header
    batches: Callable[[Collection[int]], Iterator[Batch]]
    """Reads from the first row on. Columns other than the given ones may come back empty."""
    sheet: str | None = None
    """Its name, if it is one of several."""
    title: str = ""
    """Its sheet's name, in any case."""
    delimiter: str | None = None
    remark: str | None = None
    """What was assumed in reading it."""
    bundled: bool = False
    """Whether it came in a folder, an archive or a workbook, where not every table need be data."""
    source: str | None = None
    """The weather source of rows that name none."""
    account: Sequence[tuple[str, str]] = ()
    """For a table that was made from another kind of file: what was read, in place of its columns' names."""
    doubts: Sequence[str] = ()
    nominal: bool = False
    """Whether `issued` is when a run began, and not when it became available."""
    items: str | None = None
    """In JSON, the path to the rows."""
    tags: TagLayout | None = None
    """For a table that was made from rows of tags and values."""

    @property
    def label(self) -> str:
        return f"{self.file}[{self.sheet}]" if self.sheet else self.file

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return (row for batch in self.batches(range(len(self.header.names))) for row in batch.rows())

    def reshaped(self, header: Header, rows_of: Callable[[list[str]], Iterable[list[str]]]) -> "Table":
        """The table in which each row has become none, one or several, which keep its line."""

        def batches(_: Collection[int]) -> Iterator[Batch]:
            for batch in self.batches(range(len(self.header.names))):
                made = [(line, new) for line, row in batch.rows() for new in rows_of(row)]
                yield Batch.of_rows([line for line, _ in made], (row for _, row in made), len(header.names), batch.bad)

        return replace(self, header=replace(header), batches=batches).sampled()

    def sampled(self) -> "Table":
        """Give the header its sample of rows."""
        rows: list[Sequence[str]] = []
        for batch in self.batches(range(len(self.header.names))):
            rows += map(batch.row, range(min(len(batch), SAMPLE_ROWS)))
            if len(rows) >= SAMPLE_ROWS or len(rows) * len(self.header.names) > BATCH_CELLS:
                break
        self.header.sample = rows[:SAMPLE_ROWS]
        return self


def cell_text(value: object) -> str:
    """A typed cell as text that reads back as the same value, whatever the decimal mark is set to."""
    if isinstance(value, str):
        return value
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(value, datetime.datetime):
        # A spreadsheet keeps a time as a fraction of a day, which may fall just short of the second.
        return (min(value, datetime.datetime(9999, 1, 1)) + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value).lower()[:1000]
