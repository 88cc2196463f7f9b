"""Planned outages and limits from files: JSON, or a table as people keep it by hand."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from adapters.errors import UserError
from adapters.files.columns.account import account
from adapters.files.columns.conventions import check_stamps, settle_decimal
from adapters.files.columns.opening import Mapped, map_tables, open_kind, read_whole
from adapters.files.columns.reshaping import version_order
from adapters.files.ledger import RejectionLedger
from adapters.files.records.revisions import Listed, PlannedRestriction, told_apart
from adapters.files.tables.table import BadLine, Table
from adapters.intake.columns.header import ColumnMap, NotDataError
from adapters.intake.columns.names import plain_text, spaced
from adapters.intake.columns.preamble import stated_site
from adapters.intake.columns.restriction_columns import map_restrictions, restriction_meaning
from adapters.intake.columns.restriction_signs import AMOUNTS
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_LIST_ROWS
from adapters.intake.records.restrictions import OF_THE_ROW, WHOLE_GROUP, RestrictionReader, Row, split_amount
from adapters.intake.roster import Roster
from adapters.intake.values.rules import read_number
from adapters.intake.values.stamps import DateOrder, is_day, open_date
from adapters.intake.values.statuses import read_status
from adapters.intake.values.units import Unit
from streamer.config import GroupConfig
from streamer.records import Refusal

_REMIT_ID = re.compile(r"([\w-]{25})_(\d{3})")
_AND = re.compile(r"\s*[,;/+&\n]\s*|\s+(?:and|und|et|en|y)\s+")


@dataclass
class RestrictionFiles:
    groups: Mapping[str, GroupConfig]
    config: InputConfig
    ledger: RejectionLedger
    now: int | None = None
    """When the files are being sent. A backtest has no such time."""
    any_group: bool = False
    """Whether the one group has no name of the user's, so that a file may call it anything."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hopeless: list[str] = field(default_factory=list)
    """A sentence for each file of which every row was refused."""

    def __post_init__(self) -> None:
        self._roster = Roster.of_groups(self.groups)
        folded = Counter(map(plain_text, self._roster.groups))
        self._by_case = {plain_text(site): site for site in self._roster.groups if folded[plain_text(site)] == 1}
        self._sites = cache(self._find_sites)
        self._lines: dict[int, tuple[list[int], list[BadLine]]] = {}

    def read(self, paths: Sequence[Path | Table]) -> list[PlannedRestriction]:
        """In the order in which they became known."""
        rows: list[Listed] = []
        for path in paths:
            skipped, refusals = list[str](), list[str]()
            tables = open_kind([path], "restrictions", self.config, [])
            mapped = map_tables(tables, "restrictions", self.config, self._map, skipped)
            rows += (own := [row for table, columns in mapped for row in self._rows(table, columns, refusals)])
            self.hopeless += [f"No row can be used. {refusal}" for refusal in refusals[:1] if not own]
            self.warnings += [f"Skipped {sentence}" for sentence in skipped] + refusals[:5]
            self.warnings += [f"{getattr(path, 'label', path)}: {len(refusals) - 5:,} more rows are refused."] * (
                len(refusals) > 5
            )
        return told_apart(rows, self._roster.names)

    def _find_sites(self, cell: str) -> list[str]:
        """The configured sites that a cell names, in any case. None unless it names nothing else."""
        for names in [cell], _AND.split(cell[:2000]), cell[:2000].split():
            found = [name if name in self._roster.groups else self._by_case.get(plain_text(name), "") for name in names]
            if all(found) and cell not in self.groups.keys() - self._roster.groups.keys():
                return list(dict.fromkeys(found))
        return []

    def _own_site(self, table: Table) -> str | None:
        """That of a table with no column of sites: named above its header, or by its sheet."""
        if self.config.restrictions.columns.get("site") == "":
            return "all"
        return stated_site(table.header.preamble) or (table.title if self._sites(table.title) else None)

    def _map(self, table: Table) -> Mapped:
        self._lines[id(table)] = read_whole(table)
        columns = map_restrictions(table.header, self.config, self.groups, lambda cell: bool(self._sites(cell)))
        placed = columns.site is not None or "group" in columns.fields or self._own_site(table)
        if not (placed or columns.fields.keys() & {*AMOUNTS, "cancelled"}):
            options = (table.header.option("columns", *pair) for pair in (("site", "NAME"), ("site", "")))
            raise NotDataError(f"No column holds a site or an amount. Set {' or, to stop all, '.join(options)}")
        return table, columns

    def _rows(self, table: Table, columns: ColumnMap, refusals: list[str]) -> list[Listed]:
        header, label, (lines, bad) = table.header, table.label, self._lines.pop(id(table))
        reader = RestrictionReader(self._roster, self.groups, columns, self.config, by_hand=True)
        rows = _completed(table, columns, list(map(reader.row, header.sample)))
        if self.any_group and len({row["group"] for row in rows if "group" in row}) == 1:
            rows = [row | {"group": self._roster.names[0]} for row in rows]
        reader.config, remarks = self._settled(table, columns, rows)
        if columns.site is None and (default := self._own_site(table)):
            rows = [row | {"site": default} for row in rows]
            remarks.append(("site", f"no column, so {default!r}"))
        if sum(len(self._sites(row.get("site", ""))) for row in rows) > MAX_LIST_ROWS:
            raise UserError(f"{label}: it has more than {MAX_LIST_ROWS:,} restrictions.")

        def refuse(refusal: Refusal, line: int, original: object) -> None:
            self.ledger.reject(refusal, label, line, original)
            refusals.append(f"{label}, line {line} is refused: {refusal.detail}")

        found: list[Listed] = []
        for one in bad:
            refuse(one.refusal, one.line, one.text.encode(errors="replace"))
        for line, cells, row in zip(lines, header.sample, rows, strict=True):
            if read_status(row.get("status", ""), self.config.restrictions.statuses) == "ignored":
                continue
            answers = list(self._answers(reader, row, table, line))
            if faults := [answer for answer in answers if isinstance(answer, Refusal)]:
                refuse(faults[0], line, dict(zip(header.names, cells, strict=True)))
            else:
                found += [answer for answer in answers if isinstance(answer, Listed)]
        gone = sum(row.planned.addressed.restriction.cancelled for row in found)
        count = f"{len(found) - gone:,} restriction{'s' * (len(found) - gone != 1)}"
        self.notes += [f"{label}: {count}" + f", and {gone:,} cancelled or finished" * bool(gone)]
        self.notes += account(table, columns, reader.config, *remarks)
        self.warnings += [*table.doubts, *(f"{label}: {doubt}" for doubt in self._doubts(found, rows, reader))]
        return found

    def _answers(self, reader: RestrictionReader, row: Row, table: Table, line: int) -> Iterator[Listed | Refusal]:
        sites = self._sites(row.get("site", "")) or [row.get("site", "")]
        if table.doubts and not row.keys() & {"site", "group"}:
            yield Refusal("no_site", "The row names no site, and its cell may be merged; write `all` or the site.")
        for site in sites:
            if isinstance(answer := reader.read(row | ({"site": site} if site else {}), self.now), Refusal):
                yield answer
                continue
            one, groups = answer
            if sites[1:] and any(reader.is_power(row, name) for name in AMOUNTS) and not one.cancelled:
                yield Refusal("bad_restriction", "A power may be that of each site or of all; give each its own row.")
            place = one.site or groups[0]
            if one.cancelled:
                place = "" if site.lower() in WHOLE_GROUP else site or row.get("group", "")
            span = f"{row['from']} {row.get('until')}" if "from" in row else ""
            known = one.issued if "issued" in row else None
            yield Listed(
                PlannedRestriction(answer, table.label, line),
                version_order(row.get("revision", "")),
                known,
                place,
                span,
            )

    def _settled(self, table: Table, columns: ColumnMap, rows: list[Row]) -> tuple[InputConfig, list[tuple[str, str]]]:
        """The config with what only the cells can tell, and remarks for the account."""
        config, fields, remarks = self.config, columns.fields, []
        order = config.date_order or _date_order([row[name] for row in rows for name in columns.stamps if name in row])
        check_stamps(table, columns, order)
        for name in fields.keys() & set(AMOUNTS) - config.restrictions.units.keys():
            fields[name] = fields[name]._replace(unit=_unit(table, columns, name, rows))
            fields[name] = fields[name]._replace(assumed=not fields[name].unit.name)
        numbers = {name: fields[name] for name in (*AMOUNTS, "capacity") if name in fields}
        shares = [c.position for name, c in numbers.items() if name != "limit" and c.unit.name in ("", "%", "share")]
        decimal = config.decimal or settle_decimal(table, [column.position for column in numbers.values()], shares)
        if "capacity" in fields and all(column.unit != OF_THE_ROW for column in fields.values()):
            del fields["capacity"]
        if not fields.keys() & set(AMOUNTS) and "from" in columns.stamps:
            remarks.append(("available", "no column, so nothing is"))
        if not (fields.keys() | columns.stamps.keys()) & {"until", "duration"} and "from" in columns.stamps:
            remarks.append(("until", "no column, so until further notice"))
        own, ends = config.restrictions, [row for row in rows if re.search(r"\d", row.get("until", ""))]
        if days := [row for row in ends if is_day(row["until"])] if not own.end_day else []:
            # Only where ends count in does a row end on the day on which it starts.
            counted = len(days) == len(ends) and any(row.get("from") == row["until"] for row in days)
            own = own.model_copy(update={"end_day": "included" if counted else None})
            taken, other = ("includes that day", "excluded") if counted else ("is the start of that day", "included")
            if any(row.get("from") != row["until"] for row in days):
                columns.doubts.append(f"an `until` with no clock time {taken}; --end-day {other} reads it otherwise.")
        return config.model_copy(update={"date_order": order, "decimal": decimal, "restrictions": own}), remarks

    def _doubts(self, found: list[Listed], rows: list[Row], reader: RestrictionReader) -> Iterator[str]:
        yield from dict.fromkeys(reader.columns.doubts)
        if unannounced := sum(row.announcement is None for row in found):
            known = "its start" if self.now is None else "now, or from its start if that has passed"
            yield (
                f"`issued` is missing in {unannounced:,} of {len(found):,} rows. Each counts as known, with its end, "
                f"from {known}. A column `issued` says when it was announced."
            )
        holding = [row for row in found if not row.planned.addressed.restriction.cancelled]
        if not any(row.keys() & {"site", "group"} for row in rows) and holding:
            yield "no column names a site, so each row restricts the whole group."
        elif any(not row.keys() & {"site", "group"} for row in rows):
            whole = [
                line for (one, _), _, line in (row.planned for row in holding) if not one.site and one.available < 1
            ]
            yield from (f"line {line} is about the whole group, as is any row with no site." for line in whole[:1])
        ids = Counter((row.planned.addressed.restriction.id, row.place, row.announcement) for row in holding)
        if reader.columns.fields.keys() & {"id", "revision"} == {"id"}:
            yield from [f"{key[0]!r} comes twice at one time, and both hold." for key in ids if ids[key] > 1][:5]
        for (one, groups), _, line in (row.planned for row in holding):
            capacity = reader.capacity(one.site, groups[0])
            if 0 < one.limit < 0.01 * capacity or one.limit > 10 * capacity:
                yield (
                    f"line {line} has a limit of {one.limit:g} for a capacity of {capacity:g}. "
                    "Check its unit, and state it as in `limit (MW)` or --unit restrictions.limit=MW"
                )
                return


def _completed(table: Table, columns: ColumnMap, rows: list[Row]) -> list[Row]:
    """The rows, with what their cells only imply."""
    starts = columns.stamps.get("from", ()) if "until" in columns.stamps else ()
    first = starts and restriction_meaning(table.header.names[starts[0]])
    for row in rows:
        if first and first.field == "date" and is_day(row.get("from", "")) and "duration" not in row:
            row.setdefault("until", row["from"])
        if "id" in row:
            row["id"] = re.sub(r"^(\d+)\.0$", r"\1", row["id"])
        if "revision" not in columns.fields and (notice := _REMIT_ID.fullmatch(row.get("id", ""))):
            row["id"], row["revision"] = notice.groups()
    return rows


def _unit(table: Table, columns: ColumnMap, name: str, rows: list[Row]) -> Unit:
    """The unit of an amount's bare numbers."""
    fields, column = columns.fields, columns.fields[name]
    amounts = (split_amount(row[name].replace(",", ".")) for row in rows if name in row and "unit" not in row)
    bare = [n for text, unit in amounts if not unit and isinstance(n := read_number(text, "."), float) and n]
    if column.unit.name == "%" and 0 < max(bare, default=0) <= 1:  # a spreadsheet shows 80 % and holds 0.8
        option = table.header.option("units", name, "%")
        columns.doubts.append(f"no `{name}` is above 1, so 0.8 is read as 80 %; {option} reads it as 0.8 %.")
        return Unit("share", 1.0)
    if column.unit.name or name == "limit" or not bare:
        return column.unit
    is_power = re.search("capacity|power|leistung|puissance", spaced(table.header.names[column.position]))
    if "capacity" in fields and not fields["capacity"].unit.name and (is_power or max(bare) > 1):
        return OF_THE_ROW
    if is_power or min(bare) <= 1 < max(bare):
        options = " or ".join(table.header.option("units", name, unit) for unit in ("MW", "kW", "%", "share"))
        raise UserError(f"{table.label}: {table.header.listed([column.position])} states no unit; set {options}")
    return column.unit


def _date_order(cells: list[str]) -> DateOrder | None:
    """The one order in which all the dates exist. They are too few and far between for any other sign."""
    dates = [set(readings) for cell in cells if (readings := open_date(cell))]
    orders = set.intersection(*dates) if dates else set()
    return orders.pop() if len(orders) == 1 else None
