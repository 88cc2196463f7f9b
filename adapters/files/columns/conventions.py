"""The order of dates and the decimal mark, settled from the cells that can be read only one way."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise
from typing import Literal

from adapters.errors import UserError
from adapters.files.tables.table import Table
from adapters.intake.columns.header import ColumnMap
from adapters.intake.values.rules import EITHER_MARK
from adapters.intake.values.stamps import DateOrder, open_date
from streamer.records import Refusal

Mapped = Sequence[tuple[Table, ColumnMap]]

_ENOUGH_DATES = 64
_DATE = re.compile(r"(?<![\d:])\d\d?(?:\. |[-/. ])\d\d?(?:\. |[-/. ])(?:\d{4}|\d\d?)(?![\d:])", re.ASCII)
_DECIMALS = re.compile(r"[+−-]?(?:\d+|\d{1,3}(?:[., '\xa0\u202f]\d{3})+)([.,])\d+", re.ASCII)


def settle_date_order(tables: Mapped) -> DateOrder | None:
    """The one order in which the dates exist or, failing that, in which the days follow each other."""
    dates: dict[str, dict[DateOrder, datetime]] = {}
    for text in _dates(tables):
        if text not in dates and (readings := open_date(text)):
            dates[text] = readings
            if len(dates) >= _ENOUGH_DATES:
                break
    votes = Counter(order for readings in dates.values() for order in readings)
    orders = [order for order, count in votes.items() if count == max(votes.values())]
    if len(orders) > 1:
        days = {
            order: sorted({readings[order] for readings in dates.values() if order in readings}) for order in orders
        }
        if len({tuple(listed) for listed in days.values()}) == 1:  # such as 01/01/2015
            return orders[0]
        runs = {order: sum((b - a).days == 1 for a, b in pairwise(listed)) for order, listed in days.items()}
        orders = [order for order in orders if runs[order] == max(runs.values())]
    if len(orders) != 1:
        return None
    # A spreadsheet in another locale swaps day and month in just those dates where it can.
    odd = [text for text, readings in dates.items() if orders[0] not in readings and readings.keys() - {"ymd"}]
    if len(odd) > max(1, len(dates) // 10) or (odd and len(dates) < 10):
        raise UserError(
            f"{tables[0][0].label}: dates such as {odd[0]} and the others differ in order; set --date-order."
        )
    return orders[0]


def check_stamps(table: Table, columns: ColumnMap, order: DateOrder | None) -> None:
    """Stop at once, and name every option, if most of the first stamps need a date order or a zone."""
    fields = [field for field in columns.stamps if field in ("time", "from") or "from" not in columns.stamps]
    fields = [field for field in fields if field != "arrived"]
    texts = [(f, [row[p] for p in columns.stamp_positions(f)]) for row in table.header.sample[:200] for f in fields]
    needs = []
    for reason, tried in ("ambiguous_date", order), ("no_timezone", order or "dmy"), ("bad_zone", order or "dmy"):
        answers = (columns.read_time(field, cells, tried) for field, cells in texts)
        refusals = [answer for answer in answers if isinstance(answer, Refusal) and answer.reason == reason]
        if 2 * len(refusals) > len(texts):
            remedy = f" To go by --timezone alone, set {table.header.option('columns', 'zone', '')}"
            needs.append(refusals[0].detail + remedy * (reason == "bad_zone"))
    if needs:
        named = table.header.listed([position for field in fields for position in columns.stamps[field]])
        raise UserError(f"{table.label}: " + "\n".join([*needs, f"The times are read from {named}."]))


def has_open_dates(table: Table, columns: ColumnMap) -> bool:
    cells = (cell for positions in columns.stamps.values() for cell in table.header.cells(positions[0]))
    return any(map(_DATE.search, cells))


def _dates(tables: Mapped) -> Iterator[str]:
    for table, columns in tables:
        if has_open_dates(table, columns):
            positions = [positions[0] for positions in columns.stamps.values()]
            for batch in table.batches(positions):
                for cell in dict.fromkeys(cell for position in positions for cell in batch.column(position)):
                    if found := _DATE.search(cell[:80]):
                        yield found[0]


def settle_decimal(table: Table, positions: Sequence[int], small: Sequence[int] = ()) -> Literal[".", ","] | None:
    """The decimal mark of these columns. Those in `small` never reach a thousand, so any mark in them is decimal."""
    marks: Counter[str] = Counter()
    doubtful = None
    for batch in table.batches(positions):
        for line, row in batch.rows():
            for position in positions:
                cell = row[position].strip()
                if position not in small and EITHER_MARK.fullmatch(cell):
                    doubtful = doubtful or (line, cell)
                elif number := _DECIMALS.fullmatch(cell[:60]):
                    marks[number[1] if cell.count(number[1]) == 1 else ".,".replace(number[1], "")] += 1
            if marks.total() >= 50:
                return "," if marks[","] > marks["."] else "."
    if marks:
        return "," if marks[","] > marks["."] else "."
    # Semicolons are the sign of a locale in which a point sets off thousands.
    if doubtful and ("," in doubtful[1] or table.delimiter == ";"):
        raise UserError(
            f"{table.label}, line {doubtful[0]}: the mark in {doubtful[1]} may set off decimals or thousands; "
            "name the decimal mark with --decimal . or --decimal ,"
        )
    return None
