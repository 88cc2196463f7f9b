"""Schedules as one CSV table."""

import csv
import io
import re
from bisect import bisect
from collections.abc import Sequence
from itertools import groupby
from math import floor, isfinite, log10
from typing import NamedTuple

from adapters.schedule.doubts import checked
from adapters.schedule.periods import Period, Schedule
from adapters.schedule.request import Request
from adapters.schedule.sums import banded, over_groups, over_time, periods_of, why_no_paths
from adapters.schedule.units import common_unit
from streamer.times import DAY, HOUR, format_time

_WORDS = ("basis", "status", "reason", "group", "site", "unit", "restrictions")
# Where a cell may begin: a spreadsheet that expects semicolons or tabs splits a name at those, quoted or not.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


class WrittenTable(NamedTuple):
    text: str
    warnings: list[str]


class _Block(NamedTuple):
    """The rows of one site, total or portfolio, in the table's unit."""

    group: str
    site: str
    unit: str
    capacity: float
    rows: list[Period]


def as_table(schedules: Sequence[Schedule], in_kilowatts: bool = False) -> WrittenTable:
    """`in_kilowatts` says that the input states its unit of power, and so is converted."""
    masts = [each for each in schedules if _is_a_mast(each)]
    schedules = [each for each in schedules if each not in masts] or schedules
    warnings = [f"Left out, for lack of power: {', '.join(str(each.request.site) for each in masts)}."] * bool(masts)
    request = schedules[0].request
    parts = [schedules] if request.portfolio else [[each] for each in schedules]
    blocks = [_block(part, in_kilowatts, warnings) for part in parts]
    levels = sorted({level for block in blocks for row in block.rows for level in row.quantiles}, key=float)
    of_energy = levels if request.period == DAY else []
    adds_up = any(each.request.is_over_steps or each.request.portfolio for each in schedules)
    form, text = request.form, io.StringIO()
    writer = csv.writer(text, delimiter=form.delimiter, lineterminator="\n")
    figures = ["power", "energy", *(f"q{level}" for level in levels), *(f"energy_q{level}" for level in of_energy)]
    writer.writerow(["start", "end", *figures, "issued", *_WORDS, *["band"] * adds_up])
    for block in blocks:
        decimals = _decimals(block) if form.decimals is None else form.decimals
        for row in block.rows:
            hours = (row.end - row.start) / HOUR
            numbers = [_number(row.mean, 1, decimals), _number(row.mean, hours, decimals + 1)]
            numbers += [_number(row.quantiles.get(level), 1, decimals) for level in levels]
            numbers += [_number(row.quantiles.get(level), hours, decimals + 1) for level in of_energy]
            place = block.group, block.site, block.unit
            words = row.part, row.status, row.reason, *place, ", ".join(row.restrictions), *[row.band] * adds_up
            span, cells = map(request.local, (row.start, row.end)), (one.replace(".", form.decimal) for one in numbers)
            writer.writerow([*span, *cells, format_time(row.issued), *map(_inert, words)])
    return WrittenTable(text.getvalue(), list(dict.fromkeys(warnings)))


def _block(schedules: Sequence[Schedule], in_kilowatts: bool, warnings: list[str]) -> _Block:
    requests, found = [each.request for each in schedules], periods_of(schedules)
    unit, factors = common_unit(requests, in_kilowatts, warnings)
    members = [checked(each, periods, warnings) for each, periods in zip(schedules, found, strict=True)]
    request, rows = requests[0], over_groups(members, factors)
    if request.period == DAY:
        midnights = request.midnights()
        rows = [over_time(list(day)) for _, day in groupby(rows, lambda hour: bisect(midnights, hour.start))]
    rows = list(map(banded, rows))
    if any(row.band == "none" for row in rows):
        warnings.append(f"A day's quantiles need paths, so they are left empty. {why_no_paths(schedules[0])}")
    elif request.config.scenarios and schedules[0].issues_without_paths():
        warnings.append(f"Some quantiles are averaged over steps, and so too wide. {why_no_paths(schedules[0])}")
    capacity = sum(factor * sum(filter(None, _capacities(one))) for one, factor in zip(requests, factors, strict=True))
    return _Block(request.portfolio or request.group, request.site or "", unit, capacity, rows)


def _is_a_mast(schedule: Schedule) -> bool:
    return schedule.request.among_all_sites and not schedule.has_power and _capacities(schedule.request) == [None]


def _capacities(request: Request) -> list[float | None]:
    return [each.capacity for each in request.config.sites if request.site in (None, each.site)]


def _decimals(block: _Block) -> int:
    """Five figures at capacity, as a forecast has."""
    highest = max(
        abs(figure) for row in block.rows for figure in (row.mean, *row.quantiles.values()) if isfinite(figure)
    )
    return max(0, 4 - floor(log10(block.capacity or highest or 1)))


def _number(value: float | None, factor: float, decimals: int) -> str:
    text = "" if value is None or not isfinite(value) else f"{round(value * factor, decimals) + 0.0:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return _FORMULA.sub(r"\1'", text.replace("\r", "\n"))
