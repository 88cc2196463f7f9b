"""Planned outages and limits from files: JSON, or a table as people keep it by hand."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from adapters.errors import UserError
from adapters.files.columns.account import field_line, unused_lines
from adapters.files.columns.conventions import settle_decimal
from adapters.files.ledger import Ledger
from adapters.files.tables.formats import open_tables
from adapters.files.tables.heading import Sought
from adapters.files.tables.table import Table
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.restriction_columns import KNOWN_NAMES, STAMPS, Place, restriction_columns
from adapters.intake.config import InputConfig
from adapters.intake.records.restrictions import PERCENT, SHARE, Addressed, RestrictionReader, split_amount
from adapters.intake.values.rules import is_blank, read_number
from adapters.intake.values.stamps import DateOrder, looks_like_stamp, open_date
from streamer.config import GroupConfig
from streamer.records import Refusal

MAX_ROWS = 200_000


class Planned(NamedTuple):
    addressed: Addressed
    file: str
    line: int


class _Row(NamedTuple):
    planned: Planned
    has_id: bool
    announcement: int | None
    """Its `issued`, if that was given."""


@dataclass
class RestrictionFiles:
    groups: Mapping[str, GroupConfig]
    config: InputConfig
    ledger: Ledger
    now: int | None = None
    """When the files are being sent. A backtest has no such time."""
    any_group: bool = False
    """Whether the one group has no name of the user's, so that a file may call it anything."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def read(self, paths: Sequence[Path]) -> list[Planned]:
        """In the order in which they became known."""
        rows = [row for path in paths for table, columns in self._tables(path) for row in self._rows(table, columns)]
        return sorted(self._told_apart(rows), key=lambda planned: planned.addressed.restriction.issued)

    def _tables(self, path: Path) -> list[tuple[Table, dict[str, Place]]]:
        # The sheet and the tags that were chosen are those of the measurements.
        tables = open_tables(path, InputConfig(encoding=self.config.encoding), Sought(KNOWN_NAMES), [])
        mapped = [(table, restriction_columns((*table.header.names,), (*table.header.units,))) for table in tables]
        usable = [(table, columns) for table, columns in mapped if not _lacking(columns)]
        if not usable:
            table, columns = max(mapped, key=lambda pair: len(pair[1]))
            listed = table.header.listed(range(len(table.header.names)), 25)
            raise UserError(f"{table.label}: it needs {_lacking(columns)}. The columns are {listed}.")
        self.warnings += [
            f"Skipped {table.label}: it needs {_lacking(columns)}."
            for table, columns in mapped
            if _lacking(columns) and columns.keys() & {"from", "until"}
        ]
        return usable

    def _rows(self, table: Table, columns: dict[str, Place]) -> list[_Row]:
        lines, label = self._lines(table), table.label
        columns = self._settled(table, columns, [cells for _, cells in lines])
        amounts = [columns[name].positions[0] for name in ("available", "limit") if name in columns]
        shares = [p for p in amounts if "limit" not in columns or p not in columns["limit"].positions]
        dates = [cells[columns[name].positions[0]] for name in STAMPS if name in columns for _, cells in lines]
        settled = {
            "timezone": stated_zone([], table.header.preamble) or self.config.timezone,
            "date_order": self.config.date_order or _date_order(dates),
            "decimal": self.config.decimal or settle_decimal(table, amounts, shares),
        }
        reader = RestrictionReader(self.groups, self.config.model_copy(update=settled), by_hand=True)
        answers = [reader.read(columns, cells, self.now) for _, cells in lines]
        rows, refused = [], []
        for (line, cells), answer in zip(lines, answers, strict=True):
            if isinstance(answer, Refusal):
                refused.append((line, answer))
                self.ledger.reject(answer, label, line, dict(zip(table.header.names, cells, strict=True)))
                continue
            has_id, has_issued = (bool(_cell(cells, columns, name)) for name in ("id", "issued"))
            rows.append(_Row(Planned(answer, label, line), has_id, answer.restriction.issued if has_issued else None))
        for line, refusal in refused:  # an option mends these, and they would cost most rows
            if refusal.reason in ("no_timezone", "ambiguous_date") and 2 * len(refused) > len(lines):
                raise UserError(f"{label}, line {line}: {refusal.detail}")
        self.notes += [f"{label}: {len(rows):,} restriction{'s' * (len(rows) != 1)}", *_account(table, columns)]
        self.warnings += [f"{label}, line {line} is refused: {refusal.detail}" for line, refusal in refused[:5]]
        self.warnings += [f"{label}: {len(refused) - 5:,} more rows are refused."] * (len(refused) > 5)
        self.warnings += [f"{label}: {doubt}" for doubt in self._doubts(rows, reader)]
        ends = [end for _, cells in lines if (end := _cell(cells, columns, "until"))]
        if any(len(end) <= 10 and looks_like_stamp(end) for end in ends):
            self.warnings.append(f"{label}: an `until` with no clock time is the start of that day, not its end.")
        return rows

    def _lines(self, table: Table) -> list[tuple[int, list[str]]]:
        lines: list[tuple[int, list[str]]] = []
        for batch in table.batches(range(len(table.header.names))):
            lines += batch.rows()
            for bad in batch.bad:
                self.ledger.reject(bad.refusal, table.label, bad.line, bad.text.encode(errors="replace"))
            self.warnings += [f"{table.label}, line {b.line} is refused: {b.refusal.detail}" for b in batch.bad[:5]]
            if len(lines) > MAX_ROWS:
                raise UserError(f"{table.label}: it has more than {MAX_ROWS:,} rows of restrictions.")
        return lines

    def _settled(self, table: Table, columns: dict[str, Place], rows: list[list[str]]) -> dict[str, Place]:
        """The columns, with what only their cells can tell."""
        columns, sites = dict(columns), {site.site for group in self.groups.values() for site in group.sites}
        used = {position for name, place in columns.items() if name != "group" for position in place.positions}
        if not any(_cell(cells, columns, "site") in sites for cells in rows):
            free = (p for p in range(len(table.header.names)) if p not in used)
            named = [p for p in free if 2 * sum(cells[p].strip() in sites for cells in rows) >= len(rows) > 0]
            if named and not all(cells[named[0]].strip().isdigit() for cells in rows):
                columns = {name: place for name, place in columns.items() if named[0] not in place.positions}
                columns["site"] = Place((named[0],))
        if self.any_group and len({_cell(cells, columns, "group") for cells in rows} - {""}) == 1:
            del columns["group"]
        elif not columns.keys() & {"site", "group"} and columns.keys() & {"from"} and len(self.groups) == 1:
            self.warnings.append(f"{table.label}: no column names a site, so each row restricts the whole group.")
        # A spreadsheet shows 80 % and holds 0.8.
        for name in ("available", "limit"):
            if name in columns and columns[name].unit in PERCENT:
                amounts = (split_amount(_cell(cells, columns, name).replace(",", ".")) for cells in rows)
                bare = [n for text, unit in amounts if not unit and isinstance(n := read_number(text, "."), float)]
                if 0 < max(bare, default=0) <= 1:
                    self.warnings.append(f"{table.label}: no `{name}` is above 1, so 0.8 is read as 80 %.")
                    columns[name] = columns[name]._replace(unit=SHARE)
        return columns

    def _doubts(self, rows: list[_Row], reader: RestrictionReader) -> Iterator[str]:
        if unannounced := sum(row.announcement is None for row in rows):
            known = "its start" if self.now is None else "now, or from its start if that has passed"
            yield (
                f"`issued` is missing in {unannounced:,} of {len(rows):,} rows. Each counts as known, with its end, "
                f"from {known}. A column `issued` says when it was announced."
            )
        for (one, groups), _, line in (row.planned for row in rows):
            capacity = reader.capacity(one.site, groups[0])
            if 0 < one.limit < 0.01 * capacity or one.limit > 10 * capacity:
                yield (
                    f"line {line} has a limit of {one.limit:g} for a capacity of {capacity:g}. "
                    "Check its unit, and state it as in `limit (MW)`."
                )
                return

    def _told_apart(self, rows: list[_Row]) -> Iterator[Planned]:
        """Rows that were announced together do not replace each other, though they may share a work order's id."""
        places: defaultdict[tuple[str, int | None], set[str]] = defaultdict(set)
        for row in rows:
            if not (one := row.planned.addressed.restriction).cancelled:
                places[one.id, row.announcement].add(_place(row))
        shared = {name for (name, _), own in places.items() if len(own) > 1}
        homes: defaultdict[str, set[str]] = defaultdict(set)
        for (name, _), own in places.items():
            homes[name] |= own
        seen: Counter[tuple[str, int]] = Counter()
        for row in rows:
            (one, groups), file, line = row.planned
            names = [one.id]
            if one.id in shared:
                names = [f"{one.id}/{home}" for home in (sorted(homes[one.id]) if one.cancelled else [_place(row)])]
            for name in names:
                seen[name, one.issued] += not one.cancelled
                if (count := seen[name, one.issued]) > 1 and not one.cancelled:
                    if row.has_id and count == 2:
                        self.warnings.append(f"{file}, line {line}: {name!r} comes twice at one time, and both hold.")
                    name += f"#{count}"
                yield Planned(Addressed(one._replace(id=name), groups), file, line)


def _place(row: _Row) -> str:
    restriction, groups = row.planned.addressed
    return restriction.site or groups[0]


def _cell(cells: Sequence[str], columns: Mapping[str, Place], name: str) -> str:
    text = " ".join(cells[position].strip() for position in columns[name].positions) if name in columns else ""
    return "" if is_blank(text) else text.strip()


def _lacking(columns: Mapping[str, Place]) -> str | None:
    if columns.keys() >= {"id", "cancelled"} and "from" not in columns:
        return None
    if "from" not in columns:
        return "a column `from`, with the time at which a restriction starts"
    if not columns.keys() & {"available", "limit"}:
        return "a column `available`, with 0 for an outage, or a column `limit`"
    return None


def _date_order(cells: list[str]) -> DateOrder | None:
    """The one order in which all the dates exist. They are too few and far between for any other sign."""
    dates = [set(readings) for cell in cells if (readings := open_date(cell))]
    orders = set.intersection(*dates) if dates else set()
    return orders.pop() if len(orders) == 1 else None


def _account(table: Table, columns: Mapping[str, Place]) -> Iterator[str]:
    for name, place in columns.items():
        unit = place.unit and f"in {place.unit.replace('w', 'W').replace('mW', 'MW')}"
        yield field_line(name, table.header.listed(place.positions), unit)
    yield from unused_lines(table.header, {position for place in columns.values() for position in place.positions})
