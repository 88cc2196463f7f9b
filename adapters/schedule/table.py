"""A schedule as CSV."""

import csv
import io
import re

from adapters.schedule.periods import Schedule
from streamer.times import HOUR, format_time

# Where a cell may begin: a spreadsheet that expects semicolons or tabs splits a name at those, quoted or not.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def as_csv(schedule: Schedule) -> str:
    request, periods = schedule.request, schedule.periods()
    levels = sorted({level for period in periods for level in period.quantiles}, key=float)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    figures = ["power", "energy", *(f"q{level}" for level in levels)]
    writer.writerow(["start", "end", *figures, "issued", "basis", "status", "reason", "group", "site"])
    for period in periods:
        energy = period.mean * (period.end - period.start) / HOUR
        numbers = [period.mean, energy, *map(period.quantiles.get, levels)]
        words = [period.part, period.status, period.reason, request.group, request.site or ""]
        span = map(request.local, (period.start, period.end))
        writer.writerow([*span, *map(_number, numbers), format_time(period.issued), *map(_inert, words)])
    return text.getvalue()


def _number(value: float | None) -> str:
    return "" if value is None else f"{round(value, 6) + 0.0:f}".rstrip("0").rstrip(".")


def _inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    return _FORMULA.sub(r"\1'", text.replace("\r", "\n"))
