"""Schedules as one CSV table."""

import csv
import io
import re
from collections.abc import Sequence
from math import floor, log10
from typing import NamedTuple

from adapters.errors import UserError
from adapters.schedule.doubts import doubts, is_overdue, refuse_if_too_old
from adapters.schedule.periods import Period, Schedule
from adapters.schedule.request import KILOWATTS, Request
from streamer.times import HOUR, format_time

# Below this, a capacity is as likely to be in MW as in kW.
LEAST_KILOWATTS = 100
# Where a cell may begin: a spreadsheet that expects semicolons or tabs splits a name at those, quoted or not.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


class Table(NamedTuple):
    text: str
    warnings: list[str]


def as_table(schedules: Sequence[Schedule], in_kilowatts: bool = False) -> Table:
    """`in_kilowatts` says that the input states its unit of power, and so is converted."""
    masts = [each for each in schedules if _is_a_mast(each)]
    schedules = [each for each in schedules if each not in masts] or schedules
    warnings = [f"Left out, for lack of power: {', '.join(str(each.request.site) for each in masts)}."] * bool(masts)
    found = [(each, each.periods()) for each in schedules]
    levels = sorted({level for _, periods in found for period in periods for level in period.quantiles}, key=float)
    form, text = schedules[0].request.form, io.StringIO()
    writer = csv.writer(text, delimiter=form.delimiter, lineterminator="\n")
    figures = ["power", "energy", *(f"q{level}" for level in levels)]
    writer.writerow(
        ["start", "end", *figures, "issued", "basis", "status", "reason", "group", "site", "unit", "restrictions"]
    )
    for schedule, periods in found:
        request, overdue = schedule.request, []
        refuse_if_too_old(request, periods)
        unit, factor = _unit(request, in_kilowatts, warnings)
        decimals = _decimals(request, periods, factor) if form.decimals is None else form.decimals
        for period in periods:
            status, reason = period.status, period.reason
            if is_overdue(request, period):
                status, reason = "degraded", f"overdue,{reason}".rstrip(",")
                overdue.append(period)
            energy = period.mean * (period.end - period.start) / HOUR
            power, *bands = (_number(x, factor, decimals) for x in (period.mean, *map(period.quantiles.get, levels)))
            numbers = [
                cell.replace(".", form.decimal) for cell in (power, _number(energy, factor, decimals + 1), *bands)
            ]
            words = period.part, status, reason, request.group, request.site or "", unit, ", ".join(period.restrictions)
            span = map(request.local, (period.start, period.end))
            writer.writerow([*span, *numbers, format_time(period.issued), *map(_inert, words)])
        warnings += doubts(schedule, overdue)
    return Table(text.getvalue(), list(dict.fromkeys(warnings)))


def _is_a_mast(schedule: Schedule) -> bool:
    return schedule.request.among_all_sites and not schedule.has_power and _capacities(schedule.request) == [None]


def _capacities(request: Request) -> list[float | None]:
    return [each.capacity for each in request.config.sites if request.site in (None, each.site)]


def _unit(request: Request, in_kilowatts: bool, warnings: list[str]) -> tuple[str, float]:
    """The table's unit, and the factor that leads to it. Forecasts are in the unit of `capacity`."""
    wanted, own = request.form.unit, request.form.capacity_unit or ("kW" if in_kilowatts else None)
    if own is None:
        remedy = "Name their unit with --capacity-unit, or over HTTP with capacity_unit."
        if any(0 < (each.capacity or 0) < LEAST_KILOWATTS for each in request.config.sites):
            if wanted:
                raise UserError(f"The capacities of the group {request.group} may not be in kW. {remedy}")
            return "as capacity", 1.0
        own = "kW"
        warnings += [f"The capacities are taken to be in kW. {remedy}"] * bool(wanted)
    return wanted or own, KILOWATTS[own] / KILOWATTS[wanted or own]


def _decimals(request: Request, periods: list[Period], factor: float) -> int:
    """Five figures at capacity, as a forecast has."""
    highest = max(abs(figure) for period in periods for figure in (period.mean, *period.quantiles.values()))
    return max(0, 4 - floor(log10(factor * (sum(filter(None, _capacities(request))) or highest or 1))))


def _number(value: float | None, factor: float, decimals: int) -> str:
    text = "" if value is None else f"{round(value * factor, decimals) + 0.0:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return _FORMULA.sub(r"\1'", text.replace("\r", "\n"))
