"""Tables that are read as others: some of their rows, the newest of each version, or a row for each period's column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import itemgetter

from adapters.files.tables.table import Table
from adapters.intake.columns.header import ColumnMap, MappingError, NotDataError
from adapters.intake.columns.names import plain_text
from adapters.intake.columns.wide import PERIOD_MARK, period_columns
from adapters.intake.config import InputConfig
from adapters.intake.values.stamps import looks_like_stamp

ANY, HIGHEST = "*", "highest"
_MOST_BESIDE, _MOST_PERIODS = 50, 300


def selected(table: Table, where: Mapping[str, Sequence[str]]) -> Table:
    """The rows that have one of the given values in each of the given columns."""
    wanted: dict[int, set[str]] = {}
    for name, values in where.items() if not table.account else ():
        if (position := table.header.find(name)) is None:
            raise NotDataError(f"No column has the name {name!r}, given for --where.")
        wanted |= {} if {ANY, HIGHEST} & set(values) else {position: set(map(plain_text, values))}
    if not wanted:
        return table
    some = table.reshaped(table.header, lambda row: [row] * all(plain_text(row[p]) in wanted[p] for p in wanted))
    if table.header.sample and not some.header.sample:
        raise NotDataError(f"No row has the value that --where asks for in {table.header.listed([*wanted])}.")
    return some


def version_order(text: str) -> str:
    """A key by which version 10 comes after version 9."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), plain_text(text[:60]))


def newest(table: Table, columns: ColumnMap, where: Mapping[str, Sequence[str]]) -> Table:
    """Of the rows with one site and time, those with the highest value in the column for which the user asks that."""
    at = next((table.header.find(name) for name, values in where.items() if HIGHEST in values), None)
    if at is None:
        return table
    labels = (
        columns.site,
        columns.source,
        *(b.columns["height"].position for b in columns.blocks if "height" in b.columns),
    )
    labels += tuple(block.columns["lead"].position for block in columns.blocks if "lead" in block.columns)
    stamps = (p for field in columns.stamps.keys() - {"arrived"} for p in columns.stamp_positions(field))
    key, top = itemgetter(*stamps, *(p for p in labels if p is not None)), dict[object, str]()
    for _, row in table.rows():
        top[key(row)] = max(top.get(key(row), ""), version_order(row[at]))
    return table.reshaped(table.header, lambda row: [row] * (version_order(row[at]) == top[key(row)]))


def by_period(table: Table, config: InputConfig) -> tuple[Table, InputConfig]:
    """A table with a row for each day and a column for each period, where the user's name for a field marks those."""
    header = table.header
    marked = [name for _, name in config.columns if isinstance(name, str) and PERIOD_MARK in name]
    if not marked:
        return table, config
    pattern, *others = marked
    periods = period_columns(header.names, pattern)
    if others or not 0 < len(periods) <= _MOST_PERIODS:
        raise MappingError(
            f"Only one field may have {PERIOD_MARK}, and 1 to {_MOST_PERIODS} columns must fit its name."
        )
    kept = [position for position in range(len(header.names)) if position not in periods][:_MOST_BESIDE]
    dated = [header.label(p) for p in kept if (cells := header.cells(p)[:5]) and all(map(looks_like_stamp, cells))]
    given = config.columns.time
    if not (days := [given] if isinstance(given, str) else given[:1] if given else dated * (len(dated) == 1)):
        raise MappingError(f"Name the column that holds the day with {header.option('columns', 'time', 'NAME')}")
    clock = "hour" if re.fullmatch("[0:]+", periods[min(periods)]) else "hour ending"
    names = [*(header.names[p] for p in kept), clock, pattern]
    units = header.units and [*(header.units[p] for p in kept), "", header.units[min(periods)]]
    table = table.reshaped(
        replace(header, names=names, units=units),
        lambda row: ([*(row[p] for p in kept), label, row[at]] for at, label in periods.items() if row[at].strip()),
    )
    return table, config.model_copy(update={"columns": config.columns.model_copy(update={"time": (*days, clock)})})
