"""From paths to tables with their columns mapped, in one way for measurements, weather, sites and restrictions."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

from adapters.errors import UserError
from adapters.files.columns.reshaping import selected
from adapters.files.ledger import RejectionLedger
from adapters.files.tables.formats import open_tables
from adapters.files.tables.heading import Sought
from adapters.files.tables.table import BadLine, Table
from adapters.files.tables.weather import WeatherFile, open_weather
from adapters.intake.columns.header import ColumnMap, MappingError, NotDataError
from adapters.intake.columns.names import plain_text
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_LIST_CELLS, MAX_LIST_ROWS, MAX_LIST_TEXT
from adapters.intake.values.stamps import read_stamp
from streamer.records import Refusal

Mapped = tuple[Table, ColumnMap]

_LISTS = "sites", "restrictions"


def open_kind(
    paths: Sequence[Path | Table | WeatherFile],
    kind: str,
    config: InputConfig,
    skipped: list[str],
    ledger: RejectionLedger | None = None,
) -> Iterable[Table]:
    """Weather needs the ledger, for its sites."""
    own = config.of(kind)
    names = frozenset(plain_text(name) for name in dict(own.columns).values() if name and isinstance(name, str))
    sheet = own.sheet or (config.sheet if kind == "nwp" else None)
    sought = Sought(names, kind, sheet)
    if kind == "nwp" and ledger:
        return open_weather(paths, config, sought, ledger, skipped)
    config = InputConfig(encoding=config.encoding) if kind in _LISTS else config
    given = (path.path if isinstance(path, WeatherFile) else path for path in paths)
    return (table for path in given for table in open_tables(path, config, sought, skipped))


def map_tables(
    tables: Iterable[Table], kind: str, config: InputConfig, mapper: Callable[[Table], Mapped], skipped: list[str]
) -> list[Mapped]:
    """One that holds no data of this kind is skipped, if it came with others."""
    mapped, passed_over = [], []
    for table in tables:
        table.header.kind = kind
        try:
            mapped.append(mapper(selected(table, config.of(kind).where)))
        except MappingError as error:
            if not (table.bundled and isinstance(error, NotDataError)):
                text = f"\nThe text is {table.remark}." if table.remark else ""
                zone = "" if config.timezone or kind in _LISTS else _zone_hint(table)
                raise UserError(f"{table.label}: {error}{text}{zone}") from None
            passed_over.append((len(table.header.sample), f"{table.label}: {error}"))
            skipped.append(f"{table.label}: {str(error).partition('. ')[0]}.")
    if not mapped:
        raise UserError(max(passed_over)[1])
    return mapped


def read_whole(table: Table) -> tuple[list[int], list[BadLine]]:
    """Make every row of a short list the header's sample. Gives their lines, and the lines that hold no row."""
    lines, rows, bad, size = list[int](), list[list[str]](), list[BadLine](), 0
    for batch in table.batches(range(len(table.header.names))):
        lines += batch.lines
        rows += map(batch.row, range(len(batch)))
        bad += (one._replace(text=one.text[:2000]) for one in batch.bad)
        size += sum(map(len, batch.cells)) + sum(min(len(one.text), 2000) for one in batch.bad)
        if len(rows) + len(bad) > MAX_LIST_ROWS or len(rows) * batch.width > MAX_LIST_CELLS or size > MAX_LIST_TEXT:
            limits = f"{MAX_LIST_ROWS:,} rows, {MAX_LIST_CELLS:,} cells or {MAX_LIST_TEXT:,} characters"
            raise UserError(f"{table.label}: it has more than {limits}.")
    table.header = replace(table.header, sample=rows)
    return lines, bad


def _zone_hint(table: Table) -> str:
    """Says now what the next attempt would say, so that one message lists every option that is needed."""
    for position, cell in enumerate(table.header.sample[0][:3] if table.header.sample else ()):
        answer = read_stamp(cell, None, "dmy") if ":" in cell else None
        if isinstance(answer, Refusal) and answer.reason == "no_timezone":
            return "" if stated_zone([table.header.names[position]], table.header.preamble) else f"\n{answer.detail}"
    return ""
