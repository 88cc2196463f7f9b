"""A planned outage or limit, from a message or a row to the groups that it concerns.

An id counts across all groups, while an engine knows only its own. So each version of a restriction also withdraws
its id from the groups that it is not for, and nothing here needs to remember where an id lives.
"""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from math import inf, isnan, nan
from typing import Any, NamedTuple

from adapters.intake.columns.header import ColumnMap
from adapters.intake.columns.names import key_meaning, plain_text
from adapters.intake.columns.restriction_signs import AMOUNTS
from adapters.intake.config import InputConfig, Status
from adapters.intake.records.rejections import quoted
from adapters.intake.roster import Roster
from adapters.intake.values.rules import is_blank, read_number, read_truth, site_name, unknown_site
from adapters.intake.values.spans import split_span
from adapters.intake.values.stamps import Twice, day_of, is_clock, is_day, join_stamp
from adapters.intake.values.statuses import read_status
from adapters.intake.values.units import NO_UNIT, Unit, find_unit
from streamer.config import GroupConfig
from streamer.records import Refusal, Restriction, restriction_fault
from streamer.times import YEAR

Row = dict[str, Any]

SHARES = ("%", "share")
OF_THE_ROW = Unit("the unit of the row's capacity", 1.0)
_DAY = timedelta(days=1)
_ROUNDED_UP = 1.05  # of a site's capacity, which a list may give as 3.5 MW for 3,450 kW
_AMOUNT = re.compile(r"(.*?)\s*(%|[kmg]?wh?)?", re.IGNORECASE | re.DOTALL)
_LENGTH = re.compile(r"(\d{1,9}(?:[.,]\d{1,20})?) ?([^\W\d]*)[ ,]*")
WHOLE_GROUP = ("all", "*", "total", "farm", "whole farm", "wind farm", "park", "all turbines", "alle", "tous")
_OPEN_END = ("open", "open ended", "open-ended", "tbd", "tbc", "unknown", "until further notice", "offen", "nat", "?")
_KEYS = {"id", "issued", "site", "group", "from", "until", "available", "limit", "cancelled"}


class Addressed(NamedTuple):
    """A restriction, and the groups in which it holds. A cancellation is for all."""

    restriction: Restriction
    groups: tuple[str, ...]

    def deliveries(self, everyone: Sequence[str]) -> Iterator[tuple[Restriction, tuple[str, ...]]]:
        yield self
        if others := tuple(name for name in everyone if name not in self.groups):
            yield withdrawal(self.restriction.issued, self.restriction.id), others


class _RefusedError(Exception):
    """Carries a sentence, and a reason unless that is `bad_restriction`."""


def withdrawal(issued: int, name: str) -> Restriction:
    return Restriction(issued, name, issued, cancelled=True)


def is_restriction(item: Mapping[str, Any], mapped: Collection[Any]) -> bool:
    """Among mixed messages. A measurement may call its time `from`, so one that holds wind or power never is."""
    keys = item.keys()
    if "time" in keys or not keys & {"from", "until", "limit", "cancelled"} or any(key in mapped for key in keys):
        return False
    if keys <= _KEYS:
        return True
    measured = any(found and found.field in ("speed", "power", "u") for found in map(key_meaning, keys))
    return not measured and "id" in keys and bool(keys & {"available", "limit", "cancelled"})


@dataclass
class RestrictionReader:
    """Reads the rows that have these columns."""

    roster: Roster
    groups: Mapping[str, GroupConfig]
    columns: ColumnMap
    config: InputConfig
    by_hand: bool = False
    """Whether rows come from a file, in which the id may be left out, and so may the group if there is but one."""

    def row(self, cells: Sequence[Any]) -> Row:
        """The cells by field, without the blank ones."""
        columns = self.columns
        places = {field: (column.position,) for field, column in columns.fields.items()} | columns.stamps
        places |= {f"{field} zone": (position,) for field, position in columns.zone_columns.items()}
        places |= {} if columns.site is None else {"site": (columns.site,)}
        parts = {field: [cells[position] for position in positions] for field, positions in places.items()}
        if "from" in places and places["from"][-1:] == places.get("until", ())[-1:]:
            parts["from"][-1], parts["until"][-1] = split_span(str(parts["from"][-1]))
        return {field: cell for field, own in parts.items() if (cell := _joined(own)) is not None}

    def read(self, row: Row, now: int | None) -> Addressed | Refusal:
        """Without `issued`, it is known from `now`. In a file, it is known from its start if that comes first."""
        try:
            found = self._read(row, now)
        except _RefusedError as error:
            return Refusal(error.args[1] if error.args[1:] else "bad_restriction", error.args[0])
        return restriction_fault(found.restriction) or found

    def capacity(self, site: str | None, group: str) -> float:
        """NaN unless it is known."""
        return self.roster.capacity[site] if site else sum(one.capacity or nan for one in self.groups[group].sites)

    def is_power(self, row: Row, field: str) -> bool:
        """Whether an amount that can be read is a power above zero, and no share."""
        number, unit = self._number(row, field) if field in row and read_truth(row[field]) is None else (0, NO_UNIT)
        return bool(number) and unit.name not in SHARES and bool(unit.name or field == "limit")

    def _read(self, row: Row, now: int | None) -> Addressed:
        name, status, issued = _text(row, "id"), self._status(row), self._time(row, "issued")
        cancelled = status == "cancelled"
        start = None if cancelled and name and issued is not None else self._time(row, "from")
        if issued is None:
            issued = min((t for t in (now, start if self.by_hand else None) if t is not None), default=None)
        if cancelled and name and issued is not None:
            return Addressed(withdrawal(issued, name), self.roster.names)
        if start is None or issued is None:
            needs = "A cancellation needs `id` and `issued`" if cancelled else "A restriction needs `from`"
            raise _RefusedError(needs + " and `issued`" * (start is not None and not cancelled) + ".")
        site, groups = self._place(row)
        name = name or (f"{(site or groups[0])[:150]}@{start}" if self.by_hand else "")
        until = None if cancelled else self._end(row, start)
        # Work that is done holds no longer, and without an end nothing says how long it did.
        if cancelled or (status == "finished" and (until is None or (now is not None and until > now))):
            return Addressed(withdrawal(issued, name), self.roster.names)
        capacity = self.capacity(site, groups[0])
        available, limit = (self._amount(row, field, capacity) for field in ("available", "limit"))
        if isnan(available) and (lost := self._amount(row, "unavailable", capacity)) == lost:
            available = 0.0 if 1 < lost <= _ROUNDED_UP else round(1 - lost, 9)
        elif self.by_hand and not self.columns.fields.keys() & set(AMOUNTS):
            if not row.keys() & {"site", "group"}:
                raise _RefusedError("The row names no site; write `all` to stop the whole group.", "no_site")
            available = 0.0
        return Addressed(Restriction(issued, name, start, until, site, available, limit), groups)

    def _status(self, row: Row) -> Status:
        mark, text = plain_text(str(row.get("cancelled", ""))[:40]), str(row.get("status", ""))
        status = read_status(text, self.config.restrictions.statuses)
        if mark == "x" or read_status(mark, {}) == "cancelled" or status == "cancelled":
            return "cancelled"
        if (truth := {"": False, "0": False, "1": True}.get(mark.removesuffix(".0"), read_truth(mark))) is None:
            raise _RefusedError(f"`cancelled` is true or false, and {quoted(row['cancelled'])} is not.")
        if not (truth or status) and self.by_hand:
            option = f"--status {shlex.quote(text[:60] + '=active')}"
            raise _RefusedError(
                f"The status {quoted(text)} is not known; set {option}, cancelled, finished or ignored."
            )
        return "cancelled" if truth else status or "active"

    def _place(self, row: Row) -> tuple[str | None, tuple[str, ...]]:
        site, group = site_name(_text(row, "site"), self.roster.groups), _text(row, "group")
        if site in self.roster.groups:  # a turbine that stands still does so in each of its groups
            if group in self.groups and group not in self.roster.groups[site]:
                raise _RefusedError(f"Site {quoted(site)} is not in group {quoted(group)}.", "unknown_site")
            return site, self.roster.groups[site]
        if site in self.groups and not group:
            return None, (site,)
        if site and site.lower() not in WHOLE_GROUP:
            raise _RefusedError(unknown_site(site).detail, "unknown_site")
        if group in self.groups:
            return None, (group,)
        if group:
            raise _RefusedError(f"There is no group {quoted(group)}.", "unknown_group")
        if len(self.groups) > 1 or not (site or self.by_hand):
            raise _RefusedError("A restriction needs a `site` or a `group`.", "no_site")
        return None, self.roster.names

    def _time(self, row: Row, field: str, text: str | None = None) -> int | None:
        if field not in row:
            return None
        cells = [text or row[field], *[row.get(f"{field} zone")] * (field in self.columns.zone_columns)]
        stamp = self.columns.read_time(field, cells, self.config.date_order)
        if isinstance(stamp, Refusal):
            raise _RefusedError(f"`{field}`: {stamp.detail}", stamp.reason)
        # Of a clock time that came twice, take the one that restricts longer, and is known later.
        return (stamp.first if field == "from" else stamp.second) if isinstance(stamp, Twice) else stamp

    def _end(self, row: Row, start: int) -> int | None:
        if (text := str(row.get("until", "open"))).lower() in _OPEN_END:
            return (
                start + self._duration(row["duration"])
                if str(row.get("duration", "open")).lower() not in _OPEN_END
                else None
            )
        if is_clock(text) and (day := day_of(str(row["from"]), self.config.date_order)):
            end = self._time(row, "until", join_stamp([str(day), text]))
            return end if end and end > start else self._time(row, "until", join_stamp([str(day + _DAY), text]))
        end = self._time(row, "until")
        chosen = self.config.restrictions.end_day
        if self.by_hand and end and is_day(text) and (chosen == "included" or (end <= start and not chosen)):
            return self._time(row, "until", f"{text} 24:00")
        return end

    def _duration(self, cell: Any) -> int:
        text = re.sub(r"(\d+):(\d\d)(?::(\d\d))?( ?h)?", r"\1h \2min 0\3s", plain_text(str(cell)[:80]))
        parts = _LENGTH.findall(text) if not _LENGTH.sub("", text) else []
        own = self.columns.fields["duration"].unit if len(parts) == 1 else NO_UNIT
        units = [find_unit("duration", unit or own.name, any_scale=True) for _, unit in parts]
        if not parts or None in units:
            remedy = "write it as 4h or 04:30, or set --unit restrictions.duration=h"
            raise _RefusedError(f"`duration`: {quoted(cell)} is no length of time; {remedy}")
        lengths = (unit.convert(float(n.replace(",", "."))) for (n, _), unit in zip(parts, units, strict=True) if unit)
        return round(min(sum(lengths), 100 * YEAR))

    def _amount(self, row: Row, field: str, capacity: float) -> float:
        """A power for `limit` and otherwise a share, whichever of the two was written."""
        if field not in row:
            return nan
        if field != "limit" and (truth := read_truth(row[field])) is not None:
            return float(truth)
        number, unit = self._number(row, field)
        if unit == OF_THE_ROW and number:
            return round(number / (self._number(row, "capacity")[0] or inf) if "capacity" in row else inf, 9)
        if unit.name in SHARES:
            amount = unit.convert(number) * (capacity if field == "limit" and number else 1)
        else:
            amount = unit.convert(number) / (capacity if field != "limit" and number and unit.name else 1)
        if isnan(amount):
            raise _RefusedError(f"`{field}` of {quoted(row[field])} needs a stated `capacity`.")
        return round(amount, 9)

    def _number(self, row: Row, field: str) -> tuple[float, Unit]:
        cell, unit = row[field], self.columns.fields[field].unit
        if type(cell) is float and not isnan(cell):
            return cell, unit
        text, own = split_amount(cell) if type(cell) in (str, int) else (quoted(cell), None)
        if own := own or (None if unit.name else row.get("unit")):
            if not (stated := find_unit("amount", own)):
                raise _RefusedError(f"`{field}` is in {quoted(own)}; give it in kW, MW or %.")
            unit = stated
        is_share = unit.name in SHARES or (not unit.name and field != "limit")  # it has no thousands
        number = read_number(text, ("," if "," in text else ".") if is_share else self.config.decimal)
        if isinstance(number, Refusal):
            raise _RefusedError(f"`{field}`: {number.detail}", number.reason)
        return number, unit


def split_amount(cell: object) -> tuple[str, str | None]:
    """`80 %` or `3 MW` as a number's text and its unit."""
    match = _AMOUNT.fullmatch(str(cell)[:80].strip())
    assert match
    return match[1], match[2]


def _joined(cells: list[Any]) -> Any:
    """None for a blank."""
    filled = [cell for cell in cells if cell is not None and not (isinstance(cell, str) and is_blank(cell))]
    if len(filled) > 1:
        return join_stamp(filled)
    return (filled[0].strip() if isinstance(filled[0], str) else filled[0]) if filled else None


def _text(row: Row, field: str) -> str:
    if type(cell := row.get(field, "")) not in (str, int, float):
        raise _RefusedError(f"`{field}` must be text, and {quoted(cell)} is not.")
    return str(cell).removesuffix(".0") if type(cell) is float else str(cell)
