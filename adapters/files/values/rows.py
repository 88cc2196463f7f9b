"""A table's cells as arrays of numbers. Each distinct cell goes once through the rule that live messages go through."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, isnan, nan
from operator import itemgetter
from typing import Any

import numpy as np

from adapters.errors import UserError
from adapters.files.ledger import RejectionLedger
from adapters.files.tables.table import Batch, Table
from adapters.intake.columns.header import ColumnBlock, ColumnMap
from adapters.intake.config import InputConfig
from adapters.intake.limits import MAX_FILE_SITES
from adapters.intake.records.wire import Kind
from adapters.intake.roster import Roster
from adapters.intake.values.rules import (
    NO_SITE,
    NO_VALUES,
    ValueRule,
    height_refusal,
    is_blank,
    power_is_off,
    power_refusal,
    read_source,
    site_name,
    unknown_site,
    wind_from_parts,
)
from adapters.intake.values.spans import Stamp
from adapters.intake.values.stamps import Twice
from streamer.config import MAX_SITE_NAME
from streamer.reading import FIELDS
from streamer.records import DEFAULT_SOURCE, Refusal, Sample
from streamer.times import HOUR

Rows = dict[str, np.ndarray]
"""Columns of one length: a record's fields, with `site` and `source` as indices; `line`; `arrived`, which is NaN
for a row on time; `changed`, the field of a row that is a change, or else -1;
and `fold`, the seconds to the second instant of a clock time that came twice, and otherwise zero."""

_MEMO_SIZE = 50_000
_FEW_VALUES = 1_000
# Python also reads 1_0, and the digits of every script.
_NOT_PLAIN = re.compile(r"[^-+.\d eENanif]", re.ASCII)


class _Memo(dict[Any, float]):
    """A rule's answers as floats: infinite for a refusal, and with a half added for a time that came twice."""

    def __init__(self, rule: Callable[[Any], Any]) -> None:
        self.rule = rule

    def __missing__(self, cell: Hashable) -> float:
        answer = self.rule(cell)
        if isinstance(answer, tuple):
            answer = answer.first + 0.5 if isinstance(answer, Twice) else inf
        self[cell] = answer
        return float(answer)

    def column(self, cells: Sequence[Hashable]) -> np.ndarray:
        if len(self) > _MEMO_SIZE:
            self.clear()
        return np.fromiter(map(self.__getitem__, cells), float, len(cells))


class _ValueMemo(_Memo):
    """Columns such as power seldom repeat a value, so plain numbers that the rule would not touch go around it."""

    def __init__(self, rule: ValueRule) -> None:
        super().__init__(rule.read)
        self.value_rule = rule

    def column(self, cells: Sequence[Any]) -> np.ndarray:
        if len(self) < _FEW_VALUES or not self.value_rule.takes_plain_numbers or _NOT_PLAIN.search("".join(cells)):
            return super().column(cells)
        try:
            values = np.array([cell or "nan" for cell in cells], dtype=float) + 0.0
        except ValueError:
            return super().column(cells)
        others = np.flatnonzero(~self.value_rule.untouched(values)).tolist()
        values[others] = super().column([cells[row] for row in others])
        return values


class SiteIndex:
    """Numbers the sites as they appear. With a roster, only its sites get a number."""

    def __init__(self, roster: Roster | None) -> None:
        self.roster = roster
        self.numbers = {site: number for number, site in enumerate(roster.groups)} if roster else {}
        self.capacity = np.array(list(roster.capacity.values())) if roster else None

    def ranks(self) -> np.ndarray:
        """Each site's place in name order, which does not depend on the order of the files."""
        return _ranks(self.numbers)

    def read(self, cell: str) -> int | Refusal:
        site = site_name(cell, self.numbers)
        if site in self.numbers:
            return self.numbers[site]
        if not site:
            return NO_SITE
        if self.roster:
            return unknown_site(site)
        if len(site) > MAX_SITE_NAME:
            return Refusal("too_large", f"The site's name has more than {MAX_SITE_NAME} characters.")
        if len(self.numbers) >= MAX_FILE_SITES:
            raise UserError(
                f"The files name over {MAX_FILE_SITES:,} sites; name the site column with --column site=NAME."
            )
        return self.numbers.setdefault(site, len(self.numbers))


class SourceIndex:
    """Numbers the sources as they appear."""

    def __init__(self) -> None:
        self.numbers = {DEFAULT_SOURCE: 0}

    def ranks(self) -> np.ndarray:
        return _ranks(self.numbers)

    def read(self, cell: str) -> int | Refusal:
        name = read_source(cell)
        return name if isinstance(name, Refusal) else self.numbers.setdefault(name, len(self.numbers))


def _ranks(names: Iterable[str]) -> np.ndarray:
    return np.argsort(np.argsort(np.array(list(names), dtype=object))).astype(np.int32)


@dataclass
class RowReader:
    """Reads one table. `config` has the date order, decimal mark and site that were settled for it."""

    table: Table
    kind: Kind
    columns: ColumnMap
    config: InputConfig
    sites: SiteIndex
    ledger: RejectionLedger
    sources: SourceIndex

    def __post_init__(self) -> None:
        config = self.config
        self.seen = 0
        """Rows so far; a wide row counts once for each site or height."""
        self._stamps = {field: _Memo(partial(self._read_stamp, field)) for field in self.columns.stamps}
        self._times = {field: self.columns.stamp_positions(field) for field in self.columns.stamps}
        self._sites = _Memo(self.sites.read)
        self._sources = _Memo(lambda cell: self.sources.read(cell.strip() or self.table.source or ""))
        self._values = {
            (field, column[1:]): _ValueMemo(ValueRule(field, column, config))
            for block in self.columns.blocks
            for field, column in block.columns.items()
        }

    def _read_stamp(self, field: str, cell: str | tuple[str, ...]) -> Stamp | float:
        cells = (cell,) if isinstance(cell, str) else cell
        if field != "arrived":
            return self.columns.read_time(field, cells, self.config.date_order)
        if all(
            is_blank(part) or part.strip().lower() in ("nat", "nan")
            for part in cells[: len(self.columns.stamps[field])]
        ):
            return nan
        if isinstance(stamp := self.columns.read_time(field, cells, self.config.date_order), Refusal):
            return Refusal("bad_arrived", f"`arrived` cannot be read: {stamp.detail}")
        return stamp.second if isinstance(stamp, Twice) else stamp  # the later instant cannot look ahead

    def __iter__(self) -> Iterator[Rows]:
        for batch in self.table.batches(self.columns.positions()):
            self.seen += len(batch.bad) + len(batch) * len(self.columns.blocks)
            for bad in batch.bad:
                self.ledger.reject(bad.refusal, self.table.label, bad.line, bad.text.encode(errors="replace"))
            if len(batch):
                cells = {field: _cells(batch, *positions) for field, positions in self._times.items()}
                stamps = {field: self._stamps[field].column(column) for field, column in cells.items()}
                for block in self.columns.blocks:
                    yield self._block(batch, block, stamps)
        for memo in (*self._stamps.values(), *self._values.values()):
            memo.clear()

    def _block(self, batch: Batch, block: ColumnBlock, stamps: Rows) -> Rows:
        if block.site is None and self.columns.site is not None:
            names = _cells(batch, self.columns.site)
        else:
            names = [block.site or self.config.site or ""] * len(batch)
        site = self._sites.column(names)

        # The heights of a row share its time, site and source, and a fault in those is told once.
        repeats = block.height > min(self.columns.heights, default=inf)

        def reject(row: int, refusal: Refusal, field: str | None = None, at: Sequence[int] = ()) -> None:
            if repeats and field is None:
                return
            original = {
                self.table.header.names[p]: batch.cells[row * batch.width + p] for p in self.columns.positions(block)
            }
            self.ledger.reject(
                refusal,
                self.table.label,
                batch.lines[row],
                original,
                site_name(names[row], self.sites.numbers) or None,
                field,
                self.table.header.listed([block.columns[field].position] if field else at) if field or at else "",
            )

        keep = np.ones(len(site), dtype=bool)

        def drop(answers: np.ndarray) -> list[int]:
            """The rows that a refusal among these answers costs. A row is refused for its first fault only."""
            rows: list[int] = np.flatnonzero(keep & np.isinf(answers)).tolist()
            keep[rows] = False
            return rows

        for field, positions in self._times.items():
            for row in drop(stamps[field]):
                reject(row, self._stamps[field].rule(itemgetter(*positions)(batch.row(row))), at=positions)
        for row in drop(site):
            at = [self.columns.site] if block.site is None and self.columns.site is not None else []
            reject(row, self._sites.rule(names[row]), at=at)
        site = np.where(keep, site, 0).astype(np.int32)
        labels = {} if isnan(block.height) else {"height": np.full(len(site), block.height)}
        if self.columns.source is not None or self.table.source:
            cells = [""] * len(site) if self.columns.source is None else _cells(batch, self.columns.source)
            source = self._sources.column(cells)
            for row in drop(source):
                reject(row, self._sources.rule(cells[row]))
            labels["source"] = np.where(keep, source, 0).astype(np.int32)
        if column := block.columns.get("height"):
            memo, cells = self._values["height", column[1:]], _cells(batch, column.position)
            labels["height"] = memo.column(cells)
            for row in drop(labels["height"]):
                reject(row, height_refusal(memo.rule(cells[row])))

        values, explained = {}, ~keep
        for field, column in block.columns.items():
            if field == "height":
                continue
            memo, cells = self._values[field, column[1:]], _cells(batch, column.position)
            values[field] = value = memo.column(cells)
            faulty = np.isinf(value)
            for row in np.flatnonzero(keep & faulty).tolist():
                reject(row, memo.rule(cells[row]), field)
            if field == "power":
                capacity = np.full(len(site), nan) if self.sites.capacity is None else self.sites.capacity[site]
                for row in np.flatnonzero(keep & ~faulty & power_is_off(value, capacity)).tolist():
                    reject(row, power_refusal(value[row], capacity[row]), field)
                    faulty[row] = True
            value[faulty] = nan
            explained |= faulty

        rows, filled = _assemble(self.kind, stamps, values)
        if self.table.tags and self.config.tags.hold:  # a value that is missing ends a hold, so its row is kept
            rows["changed"] = np.full(len(site), -1)
            for field, column in block.columns.items():
                rows["changed"][np.array(_cells(batch, column.position)) != ""] = FIELDS.index(field)
            filled = rows["changed"] >= 0
        if not block.is_one_of_several and not self.table.tags:
            for row in np.flatnonzero(~filled & ~explained).tolist():
                reject(row, NO_VALUES)
        keep &= filled
        rows |= labels | {
            "site": site,
            "line": np.asarray(batch.lines, dtype=np.uint32),
            "fold": self._folds(batch, stamps),
        }
        rows = {name: column[keep] for name, column in rows.items()}
        return rows | {name: np.floor(rows[name]).astype(np.int64) for name in ("issued", "time") if name in rows}

    def _folds(self, batch: Batch, stamps: Rows) -> np.ndarray:
        folds = np.zeros(len(batch), dtype=np.uint16)
        if "time" in stamps:
            for row in np.flatnonzero(stamps["time"] != np.floor(stamps["time"])).tolist():
                twice = self._stamps["time"].rule(itemgetter(*self._times["time"])(batch.row(row)))
                folds[row] = min(twice.second - twice.first, 0xFFFF)
        return folds


def _cells(batch: Batch, *positions: int) -> list[Any]:
    columns = [batch.column(position) for position in positions]
    return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def _assemble(kind: Kind, stamps: Rows, values: Rows) -> tuple[Rows, np.ndarray]:
    """The record's fields that the table has, and which rows hold anything."""
    if "u" in values:
        parts = map(wind_from_parts, values.pop("u").tolist(), values.pop("v").tolist())
        values["speed"], values["direction"] = np.array(list(parts)).T
    if kind == "nwp":
        # Of an issue time that came twice, the later instant is the one that cannot look ahead.
        issued = np.floor(stamps["issued"]) + HOUR * (stamps["issued"] != np.floor(stamps["issued"]))
        time = stamps["time"] if "time" in stamps else issued + values.pop("lead").round()
        given = [~np.isnan(values[field]) for field in ("speed", "temperature", "power") if field in values]
        return values | {"issued": issued, "time": time}, np.any(given, axis=0) & ~np.isnan(time)
    filled = np.zeros(len(stamps["time"]), dtype=bool)
    for field, value in values.items():
        default = Sample._field_defaults[field]
        if isinstance(default, bool):
            values[field] = np.where(np.isnan(value), default, value == 1)
        filled |= values[field] != default if isinstance(default, bool) else ~np.isnan(value)
    return values | stamps, filled
