"""A planned outage or limit, from a message or a row to the groups that it concerns.

An id counts across all groups, while an engine knows only its own. So each version of a restriction also withdraws
its id from the groups that it is not for, and nothing here needs to remember where an id lives.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import isnan, nan
from typing import Any, NamedTuple

from adapters.intake.columns.names import key_meaning, plain_text
from adapters.intake.columns.restriction_columns import Place
from adapters.intake.config import InputConfig
from adapters.intake.records.rejections import quoted
from adapters.intake.roster import Roster
from adapters.intake.values.rules import is_blank, read_number, read_truth, site_name, unknown_site
from adapters.intake.values.stamps import Twice, find_zone, join_stamp, read_stamp
from adapters.intake.values.units import find_unit
from streamer.config import GroupConfig
from streamer.records import Refusal, Restriction, restriction_fault

PERCENT = ("%", "percent", "pct")
SHARE = "shares of capacity"
_AMOUNT = re.compile(r"(.*?)\s*(%|[kmg]?wh?)?", re.IGNORECASE | re.DOTALL)
_WHOLE_GROUP = ("all", "*", "total", "farm", "whole farm", "wind farm", "park", "all turbines", "alle", "tous")
_OPEN_END = ("open", "open ended", "open-ended", "tbd", "tbc", "unknown", "until further notice", "offen", "nat", "?")
_WITHDRAWN = ("cancelled", "canceled", "withdrawn", "dismissed", "storniert", "annule")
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
    """Carries a reason and a sentence."""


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
    groups: Mapping[str, GroupConfig]
    config: InputConfig
    by_hand: bool = False
    """Whether rows come from a file, in which the id may be left out, and so may the group if there is but one."""

    def __post_init__(self) -> None:
        self.roster = Roster.of_groups(self.groups)

    def read(self, columns: Mapping[str, Place], cells: Sequence[Any], now: int | None) -> Addressed | Refusal:
        """Without `issued`, it is known from `now`. In a file, it is known from its start if that comes first."""
        row = {field: _joined([cells[p] for p in place.positions]) for field, place in columns.items()}
        try:
            found = self._read({field: cell for field, cell in row.items() if cell is not None}, columns, now)
        except _RefusedError as error:
            return Refusal(*error.args)
        return restriction_fault(found.restriction) or found

    def capacity(self, site: str | None, group: str) -> float:
        """NaN unless it is known."""
        return self.roster.capacity[site] if site else sum(one.capacity or nan for one in self.groups[group].sites)

    def _read(self, row: dict[str, Any], columns: Mapping[str, Place], now: int | None) -> Addressed:
        name, cancelled = _text(row, "id"), _is_cancelled(row)
        issued = self._time(row, columns, "issued")
        start = None if cancelled and name and issued is not None else self._time(row, columns, "from")
        if issued is None:
            issued = min((t for t in (now, start if self.by_hand else None) if t is not None), default=None)
        if cancelled and name and issued is not None:
            return Addressed(withdrawal(issued, name), self.roster.names)
        if start is None or issued is None:
            needs = "A cancellation needs `id` and `issued`" if cancelled else "A restriction needs `from`"
            raise _RefusedError(
                "bad_restriction", needs + " and `issued`" * (start is not None and not cancelled) + "."
            )
        site, groups = self._place(row)
        name = name or (f"{(site or groups[0])[:150]}@{start}" if self.by_hand else "")
        if cancelled:
            return Addressed(withdrawal(issued, name), self.roster.names)
        until = self._time(row, columns, "until")
        capacity = self.capacity(site, groups[0])
        available, limit = (self._amount(row, columns, field, capacity) for field in ("available", "limit"))
        return Addressed(Restriction(issued, name, start, until, site, available, limit), groups)

    def _place(self, row: dict[str, Any]) -> tuple[str | None, tuple[str, ...]]:
        site, group = site_name(_text(row, "site"), self.roster.groups), _text(row, "group")
        if site in self.roster.groups:  # a turbine that stands still does so in each of its groups
            if group in self.groups and group not in self.roster.groups[site]:
                raise _RefusedError("unknown_site", f"Site {quoted(site)} is not in group {quoted(group)}.")
            return site, self.roster.groups[site]
        if site in self.groups and not group:
            return None, (site,)
        if site and site.lower() not in _WHOLE_GROUP:
            raise _RefusedError(*unknown_site(site))
        if group in self.groups:
            return None, (group,)
        if group:
            raise _RefusedError("unknown_group", f"There is no group {quoted(group)}.")
        if len(self.groups) > 1 or not (site or self.by_hand):
            raise _RefusedError("no_site", "A restriction needs a `site` or a `group`.")
        return None, self.roster.names

    def _time(self, row: dict[str, Any], columns: Mapping[str, Place], field: str) -> int | None:
        if field not in row or (field == "until" and str(row[field]).lower() in _OPEN_END):
            return None
        zone = columns[field].zone or self.config.timezone
        stamp = read_stamp(row[field], find_zone(zone) if zone else None, self.config.date_order)
        if isinstance(stamp, Refusal):
            raise _RefusedError(stamp.reason, f"`{field}`: {stamp.detail}")
        # Of a clock time that came twice, take the one that restricts longer, and is known later.
        return (stamp.first if field == "from" else stamp.second) if isinstance(stamp, Twice) else stamp

    def _amount(self, row: dict[str, Any], columns: Mapping[str, Place], field: str, capacity: float) -> float:
        """A share for `available` and a power for `limit`, whichever of the two was written."""
        if field not in row:
            return nan
        if field == "available" and (truth := read_truth(row[field])) is not None:
            return float(truth)
        number, unit = self._number(row[field], field, columns[field].unit)
        if unit is None:
            return number
        if unit in (*PERCENT, SHARE):
            amount = number / (1 if unit == SHARE else 100) * (capacity if field == "limit" and number else 1)
        elif (power := find_unit("power", unit)) and not power.energy:
            amount = power.convert(number) / (capacity if field == "available" and number else 1)
        else:
            raise _RefusedError("bad_restriction", f"`{field}` is an energy; give it in kW, MW or %.")
        if isnan(amount):
            raise _RefusedError("bad_restriction", f"`{field}` of {quoted(row[field])} needs a stated `capacity`.")
        return round(amount, 9)

    def _number(self, cell: Any, field: str, unit: str | None) -> tuple[float, str | None]:
        if type(cell) is float and not isnan(cell):
            return cell, unit
        text, own = split_amount(cell) if type(cell) in (str, int) else (quoted(cell), None)
        unit = own or unit
        is_share = unit in (*PERCENT, SHARE) or (unit is None and field == "available")  # it has no thousands
        number = read_number(text, ("," if "," in text else ".") if is_share else self.config.decimal)
        if isinstance(number, Refusal):
            raise _RefusedError(number.reason, f"`{field}`: {number.detail}")
        return number, unit


def split_amount(cell: object) -> tuple[str, str | None]:
    """`80 %` or `3 MW` as a number's text and its unit."""
    match = _AMOUNT.fullmatch(str(cell)[:80].strip())
    assert match
    return match[1], match[2] and match[2].lower()


def _joined(cells: list[Any]) -> Any:
    """None for a blank."""
    filled = [cell for cell in cells if cell is not None and not (isinstance(cell, str) and is_blank(cell))]
    if len(filled) > 1:
        return join_stamp(filled)
    return (filled[0].strip() if isinstance(filled[0], str) else filled[0]) if filled else None


def _text(row: dict[str, Any], field: str) -> str:
    if type(cell := row.get(field, "")) not in (str, int, float):
        raise _RefusedError("bad_restriction", f"`{field}` must be text, and {quoted(cell)} is not.")
    return str(cell).removesuffix(".0") if type(cell) is float else str(cell)


def _is_cancelled(row: dict[str, Any]) -> bool:
    mark, status = (plain_text(str(row.get(field, ""))[:40]) for field in ("cancelled", "status"))
    if mark in ("x", *_WITHDRAWN) or status in _WITHDRAWN:
        return True
    if (truth := {"": False, "0": False, "1": True}.get(mark.removesuffix(".0"), read_truth(mark))) is None:
        raise _RefusedError("bad_restriction", f"`cancelled` is true or false, and {quoted(row['cancelled'])} is not.")
    return truth
