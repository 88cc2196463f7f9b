"""The length of a table's numbered periods, and of the intervals that its energies cover."""

import re
from collections import Counter, defaultdict
from datetime import UTC
from itertools import chain, pairwise

from adapters.errors import UserError
from adapters.files.tables.table import Table
from adapters.intake.columns.header import ColumnMap
from adapters.intake.columns.names import spaced
from adapters.intake.values.rules import read_number
from adapters.intake.values.spans import read_time
from adapters.intake.values.stamps import DateOrder, Twice
from adapters.intake.values.units import find_unit
from streamer.times import DAY, HOUR, MINUTE, format_duration, parse_duration

_LENGTHS = (HOUR, 30 * MINUTE, 15 * MINUTE, 10 * MINUTE, 5 * MINUTE)
_STEADY_RISE = 48
_LONG_RUN = 12


def settle_period(table: Table, columns: ColumnMap) -> None:
    """Where the cell after the date counts on past 24, it numbers the periods of a day, and its top tells how many."""
    time, header = columns.stamps.get("time", ()), table.header
    if len(time) not in (2, 4) or columns.form.period or columns.form.interval:
        return
    first = [cell.removesuffix(".0") for cell in header.cells(time[-1])]
    if sum(map(str.isdigit, first)) <= 0.8 * len(first):
        return
    cells = {cell.strip().removesuffix(".0") for batch in table.batches(time[-1:]) for cell in batch.column(time[-1])}
    numbers = {int(cell) for cell in cells if cell.isascii() and cell.isdigit() and len(cell) < 7}
    # A lone number, as in a row of totals, is no period.
    top, name = max((number for number in numbers if number - 1 in numbers), default=0), header.names[time[-1]]
    # Clock times such as 0, 1, ..., 59, 100 count on too, but skip from 59 to 100.
    counts_on = 2 * sum(number - 1 in numbers for number in numbers) > len(numbers)
    is_clock = not counts_on or top > 300 or (top > 100 and not numbers & set(range(60, 100)))
    if not columns.numbered and (top <= 24 or is_clock):
        return
    fitting = [length for length in _LENGTHS if DAY - HOUR <= top * length <= DAY + HOUR]
    if "settlement" in name.lower() and top <= 50:
        fitting = [30 * MINUTE]
    if not fitting or 0 in numbers:
        counted = "counts from 0, and periods count from 1" if 0 in numbers else f"counts to {top}, which fills no day"
        raise UserError(f"{table.label}: {name!r} {counted}; state the length of a period, as in --period 30min")
    columns.form = columns.form._replace(period=fitting[0], packed_clock=False)


def settle_ending(table: Table, columns: ColumnMap, order: DateOrder | None) -> None:
    """As the clocks go back, an hour ending repeats the label of the old clock or of the new. The file tells which."""
    time = columns.stamp_positions("time") if "time" in columns.stamps else ()
    named = any(re.search(r"ending|^he$|hour end", spaced(table.header.names[position])) for position in time)
    if not named or columns.form.period or columns.form.interval:
        return
    rows = Counter(cells for batch in table.batches(time) for cells in zip(*map(batch.column, time), strict=True))
    doubled = {}
    for ending in (True, False):
        columns.form = columns.form._replace(ending=ending)
        doubled[ending] = sum(
            n for cells, n in rows.items() if isinstance(columns.read_time("time", cells, order), Twice)
        )
    columns.form = columns.form._replace(ending=doubled[True] >= doubled[False])


def settle_energy(table: Table, columns: ColumnMap, order: DateOrder | None) -> None:
    """Turn a unit of energy into one of power, by the time between a site's rows."""
    powers = [block for block in columns.blocks if "power" in block.columns]
    energies = [block for block in powers if block.columns["power"].unit.energy]
    if powers and (stated := powers[0].columns["power"].unit.covers):
        found = Counter(chain.from_iterable(_gaps(table, columns, order))).most_common(1)
        if found and found[0][0] != parse_duration(stated):
            apart = format_duration(found[0][0])
            columns.doubts.append(f"{table.label}: each energy is taken to cover {stated}, but rows are {apart} apart.")
    if not energies:
        return
    first = energies[0].columns["power"]
    about = f"{table.label}: {table.header.names[first.position]!r} is an energy"
    remedy = f"state the time that each value covers, as in --unit power={first.unit.name}/15min"
    gaps = _gaps(table, columns, order)
    counts = Counter(gap for own in gaps for gap in own)
    if not counts:
        raise UserError(f"{about}; {remedy}")
    usual = max(counts, key=lambda gap: (counts[gap], -gap))
    for own in gaps:
        for at in range(len(own) - _LONG_RUN + 1):
            if own[at] != usual and len(set(own[at : at + _LONG_RUN])) == 1:
                lengths = f"{format_duration(usual)} apart, and others {format_duration(own[at])}"
                raise UserError(f"{about}, and some rows are {lengths}; put each kind in a file of its own.")
    if _only_rises(table, columns, first.position):
        raise UserError(f"{about} that only rises, as a meter's total does. Give its differences or, if not, {remedy}")
    for block in energies:
        column = block.columns["power"]
        if not (unit := find_unit("power", f"{column.unit.name}/{format_duration(usual)}", any_scale=True)):
            raise UserError(f"{about}; {remedy}")
        block.columns["power"] = column._replace(unit=unit)


def _gaps(table: Table, columns: ColumnMap, order: DateOrder | None) -> list[list[int]]:
    """Per site, the times between its rows, to the minute."""
    positions = columns.stamps.get("time", ())
    times: defaultdict[str, set[int]] = defaultdict(set)
    for batch in table.batches(columns.positions()) if positions else ():
        sites = [""] * len(batch) if columns.site is None else batch.column(columns.site)
        cells = list(zip(*map(batch.column, positions), strict=True))
        stamps = {one: read_time(one, columns.form, UTC, order) for one in set(cells)}
        for site, stamp in zip(sites, map(stamps.get, cells), strict=True):
            if isinstance(stamp, int):
                times[site].add(round(stamp / MINUTE) * MINUTE)
    return [[b - a for a, b in pairwise(sorted(own))] for own in times.values()]


def _only_rises(table: Table, columns: ColumnMap, position: int) -> bool:
    rows = table.header.sample
    own = [row for row in rows if columns.site is None or row[columns.site] == rows[0][columns.site]]
    numbers = (read_number(row[position], "," if "," in row[position] else ".") for row in own)
    values = [number for number in numbers if isinstance(number, float)]
    rises = [b - a for a, b in pairwise(values)]
    return len(values) >= _STEADY_RISE and min(rises) >= 0 and 2 * sum(map(bool, rises)) > len(rises)
