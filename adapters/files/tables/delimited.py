"""Delimited text in its everyday dialects."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import chain, repeat
from typing import NamedTuple

from adapters.errors import UserError
from adapters.files.bytes.text import Text
from adapters.files.tables.heading import HEAD_LINES, Heading, Sought, find_heading
from adapters.files.tables.table import BadLine, Batch, Table
from adapters.intake.columns.header import NotDataError
from adapters.intake.limits import MAX_COLUMNS, MAX_LINE_LENGTH
from streamer.records import Refusal

_LONGEST_CELL_LINES = 20
_TOO_LONG = Refusal("too_large", f"The line has more than {MAX_LINE_LENGTH:,} characters.")
_CUT_SHORT = Refusal("bad_row", "The file ends in the middle of this row.")


class _Dialect(NamedTuple):
    delimiter: str
    split: Callable[[Iterable[str]], Iterator[list[str]]]


def _separated(delimiter: str, quote: str = '"') -> _Dialect:
    return _Dialect(
        delimiter, lambda lines: csv.reader(lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True)
    )


def _spaced(cell: str) -> _Dialect:
    pattern = re.compile(rf'"[^"]{{0,1000}}"|{cell}')
    return _Dialect(
        " ", lambda lines: ([found.strip('"') for found in pattern.findall(line.lstrip("# "))] for line in lines)
    )


def _wrapped(delimiter: str) -> _Dialect:
    """Each line quoted as one cell, as a spreadsheet saves a file that it opened with the wrong delimiter."""
    inner = _separated(delimiter).split
    return _Dialect(delimiter, lambda lines: inner(re.sub(r'^"|"$', "", line).replace('""', '"') for line in lines))


_DIALECTS = (
    *map(_separated, "\t;,|"),
    _spaced(r"\S+"),
    # A date keeps its clock time, and a name its unit.
    _spaced(r"\S+(?: \d\d?:\d\d\S*(?: [AP]M)?| [(\[]\S+[)\]])?"),
    # Aligned columns, whose cells may hold single spaces.
    _spaced(r"\S+(?: \S+)*"),
)


def read_delimited(text: Text, sought: Sought) -> Table:
    head = text.head(HEAD_LINES)
    if not "".join(head).strip():
        raise NotDataError(f"{text.file}: the file is empty.")
    if len(head[0]) > MAX_LINE_LENGTH:
        raise UserError(f"{text.file}: its first line has more than {MAX_LINE_LENGTH:,} characters.")
    dialect, heading = _choose(text.file, head, sought)
    names = list(heading.header.names)
    if len(names) > MAX_COLUMNS:
        raise UserError(f"{text.file}: {len(names):,} columns are over the limit of {MAX_COLUMNS:,}.")
    # Joined files repeat their titles and header, and a spreadsheet writes an empty row as bare delimiters.
    repeats = {*head[: heading.first_row], dialect.delimiter * (len(names) - 1)}

    def batches(_: Collection[int]) -> Iterator[Batch]:
        done, carried = 0, list[str]()
        for run, ended in text.lines():
            lines = carried + run
            skip = min(len(lines), max(0, heading.first_row - done))
            batch, used = _batch(lines[skip:], done + skip + 1, dialect, len(names), repeats, ended, more=ended)
            done, carried = done + skip + used, lines[skip + used :]
            yield batch
        if carried:
            yield _batch(carried, done + 1, dialect, len(names), repeats, True, more=False)[0]

    return Table(text.file, heading.header, batches, delimiter=dialect.delimiter, remark=text.remark)


def _choose(file: str, head: list[str], sought: Sought) -> tuple[_Dialect, Heading]:
    start = "\n".join(head)
    dialects = [dialect for dialect in _DIALECTS if dialect.delimiter in start]
    if re.search(r"(?m)^'[^'\n]*'[,;\t]", start):
        dialects = [*(_separated(mark, "'") for mark in ",;\t"), *dialects]
    if 2 * len(re.findall(r'(?m)^"(?:[^"\n]|"")*+"$', start)) > len(head):
        dialects += map(_wrapped, ",;\t")
    if not sought.timed:  # perhaps a bare list of names, which may hold spaces
        dialects = [_separated(","), *dialects]
    enough = 3 if sought.timed else 1
    # Most headers are near the top, and a short look is quicker.
    for lines in (head[:40], head):
        found: list[tuple[_Dialect, Heading]] = []
        for dialect in dialects:
            # Spaces also stand inside names and cells, so they count only where no real delimiter shows the fields.
            if dialect.delimiter == " " and any(
                d.delimiter != " " and h.known >= enough and h.fitting for d, h in found
            ):
                continue
            if heading := find_heading(_head_rows(lines, dialect), sought, spaced=dialect.delimiter == " "):
                found.append((dialect, heading))
        best = max(found, key=lambda pair: _preference(pair[0], pair[1], found), default=None)
        if best and (lines is head or (best[1].known >= min(2, enough) and best[1].fitting >= 10)):
            return best
    raise NotDataError(f"{file}: no table of two or more columns was found in its first {HEAD_LINES:,} lines.")


def _preference(dialect: _Dialect, heading: Heading, rivals: list[tuple[_Dialect, Heading]]) -> tuple[int, ...]:
    marked = dialect.delimiter != " "
    outdone = not marked and any(
        d.delimiter != " " and h.fitting and h.first_row == heading.first_row and h.named for d, h in rivals
    )
    return not outdone, heading.merit[0], marked, *heading.merit


def _head_rows(lines: Sequence[str], dialect: _Dialect) -> list[list[str]]:
    """One row per line. A header whose quoted names hold line breaks stands on the last of its lines."""
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        at = len(rows)
        span = _span(lines, at) if dialect.delimiter != " " else 1
        row = _one_row("\n".join(lines[at : at + span]), dialect)
        rows += [*[[] for _ in range(span - 1)], row] if not any(map(str.isdigit, lines[at][:4])) else [row] * span
    return rows


def _span(lines: Sequence[str], at: int) -> int:
    """The lines that a row takes: more than one if a quoted cell opens on the first and soon closes."""
    if lines[at].count('"') % 2 and re.search(r'(^|[,;\t|]) *"', lines[at]):
        for extra, line in enumerate(lines[at + 1 : at + _LONGEST_CELL_LINES], 2):
            if sum(part.count('"') for part in lines[at : at + extra]) % 2 == 0:
                return extra if re.search(r'" *($|[,;\t|])', line) else 1
    return 1


def _one_row(text: str, dialect: _Dialect) -> list[str]:
    try:
        return next(dialect.split([text]), [])
    except csv.Error:  # a cell of over 128 kB
        return []


def _tidy_cells(lines: list[str], dialect: _Dialect, width: int, repeats: set[str]) -> list[str] | None:
    """All cells at once, if each line is one full row of data."""
    if not lines or len(lines[0]) > MAX_LINE_LENGTH or not repeats.isdisjoint(lines):
        return None
    mark = dialect.delimiter
    joined = mark.join(lines)
    if mark != " " and '"' not in joined and "'" not in joined:  # with no quotes, splitting is thrice as quick
        return joined.split(mark) if set(map(str.count, lines, repeat(mark))) == {width - 1} else None
    try:
        rows = list(dialect.split(lines))
    except csv.Error:
        return None
    tidy = len(rows) == len(lines) and set(map(len, rows)) == {width} and all(map(any, rows))
    return list(chain.from_iterable(rows)) if tidy and lines[-1].count('"') % 2 == 0 else None


def _batch(
    lines: list[str], first: int, dialect: _Dialect, width: int, repeats: set[str], ended: bool, more: bool
) -> tuple[Batch, int]:
    """The rows of some lines, and how many lines were used. With `more`, an open quote near the end waits."""
    if (cells := _tidy_cells(lines, dialect, width, repeats)) is not None:
        return Batch(range(first, first + len(lines)), cells, width), len(lines)
    numbers, rows, bad, at = [], [], [], 0
    while at < len(lines):
        text, span = lines[at], _span(lines, at) if dialect.delimiter != " " else 1
        if more and span == 1 and text.count('"') % 2 and at + _LONGEST_CELL_LINES > len(lines):
            break
        row = _one_row("\n".join(lines[at : at + span]), dialect)
        # Two stray quotes must not swallow the whole rows between them.
        if span > 1 and (
            len(row) != width or lines[at + 1].count(dialect.delimiter) >= width - 1 <= text.count(dialect.delimiter)
        ):
            row, span = _one_row(text, dialect), 1
        if len(text) > MAX_LINE_LENGTH:
            bad.append(BadLine(first + at, text, _TOO_LONG))
        elif text in repeats or not text.strip(f'{dialect.delimiter}" \t\xa0'):
            pass
        elif len(row) < width and not ended and at + span == len(lines):
            bad.append(BadLine(first + at, text, _CUT_SHORT))
        # With spaces between cells, nothing shows which cell of a short row is the missing one.
        elif not row or "".join(row[width:]).strip() or (len(row) < width and dialect.delimiter == " "):
            bad.append(
                BadLine(first + at, text, Refusal("bad_row", f"The row has {len(row)} cells, and the header {width}."))
            )
        else:
            numbers.append(first + at)
            rows.append(row[:width] + [""] * (width - len(row)))
        at += span
    return Batch.of_rows(numbers, rows, width, bad), at
