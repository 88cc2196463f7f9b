"""Files of one kind, read into one set of arrays."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import repeat
from math import isnan, nan
from pathlib import Path
from typing import Any

import numpy as np

from adapters.errors import UserError
from adapters.files.columns.plan import plan_readers
from adapters.files.ledger import RejectionLedger
from adapters.files.tables.table import Table
from adapters.files.tables.weather import WeatherFile
from adapters.files.values.rows import RowReader, Rows, SiteIndex, SourceIndex
from adapters.files.values.timeline import leaps, settle_doubled_hours, strays
from adapters.intake.config import InputConfig
from adapters.intake.records.wire import Kind, as_message
from adapters.intake.values.rules import NO_VALUES
from streamer.records import Refusal, Sample, WeatherWind
from streamer.times import YEAR, format_time

SLICE = 8192
"""How many rows are made into records at a time."""

_DOUBLED = Refusal(
    "ambiguous_time", "This clock time came twice as the clocks went back, and nothing tells which it is."
)
_STRAY = Refusal("stray_time", "This time is years from all others.")
_EARLY = Refusal("bad_arrived", "`arrived` is before the row's own time.")
_NEVER_ARRIVES = Refusal("bad_arrived", "`arrived` is more than ten years after the row's own time.")
_ABSENT = Sample._field_defaults | {
    "source": np.int32(0),
    "height": nan,
    "temperature": nan,
    "arrived": nan,
    "changed": -1,
}


@dataclass
class RowsRead:
    kind: Kind
    readers: list[RowReader]
    sites: SiteIndex
    rows: Rows
    """With `table`, an index into `readers`."""
    skipped: list[str]
    """A sentence for each table that was passed over."""
    sources: SourceIndex = field(default_factory=SourceIndex)

    @classmethod
    def empty(cls, kind: Kind, sites: SiteIndex) -> "RowsRead":
        names = ("time", "site", "line", "table", *["issued"] * (kind == "nwp"))
        return cls(kind, [], sites, {name: np.empty(0, dtype=np.int64) for name in names}, [])

    def __len__(self) -> int:
        return len(self.rows["time"])

    def keep(self, selection: np.ndarray) -> None:
        for name in self.rows:  # one column at a time, so that only one exists twice
            self.rows[name] = self.rows[name][selection]

    def records(self, selection: slice | np.ndarray) -> Iterator[Any]:
        shape = WeatherWind if self.kind == "nwp" else Sample
        columns: dict[str, Any] = {name: repeat(default) for name, default in shape._field_defaults.items()}
        columns |= {name: self.rows[name][selection].tolist() for name in shape._fields if name in self.rows}
        columns["site"] = map(list(self.sites.numbers).__getitem__, columns["site"])
        if "source" in self.rows:
            columns["source"] = map(list(self.sources.numbers).__getitem__, columns["source"])
        return map(tuple.__new__, repeat(shape), zip(*(columns[name] for name in shape._fields), strict=False))

    def files(self, selection: slice | np.ndarray) -> Iterator[str]:
        return map([reader.table.label for reader in self.readers].__getitem__, self.rows["table"][selection].tolist())

    def refuse(self, faulty: np.ndarray, refusal: Refusal, ledger: RejectionLedger) -> None:
        if faulty.any():
            lines = self.rows["line"][faulty].tolist()
            arrivals = self.rows["arrived"][faulty].tolist() if "arrived" in self.rows else repeat(nan)
            for record, file, line, arrived in zip(
                self.records(faulty), self.files(faulty), lines, arrivals, strict=False
            ):
                original = as_message(record) | ({} if isnan(arrived) else {"arrived": format_time(int(arrived))})
                ledger.reject(refusal, file, line, original, record.site)
            self.keep(~faulty)


def read_files(
    paths: Sequence[Path | Table | WeatherFile],
    kind: Kind,
    config: InputConfig,
    sites: SiteIndex,
    ledger: RejectionLedger,
    may_be_empty: bool = False,
    may_be_blank: bool = False,
    after: int | None = None,
) -> RowsRead:
    """With `may_be_blank`, it is no error if every row lacks a usable value, as in an outage.

    `after` is how far the earlier parts of this history have come. All rows may then be refused, as in the whole.
    """
    skipped: list[str] = []
    sources = SourceIndex()
    readers = plan_readers(paths, kind, config, sites, sources, ledger, skipped) if paths else []
    parts = []
    for number, reader in enumerate(readers):
        if rows := _joined([rows for rows in reader if len(rows["time"])]):
            rows["unsettled"] = settle_doubled_hours(rows)
            parts.append(rows | {"table": np.full(len(rows["time"]), number, dtype=np.uint32)})
        elif not reader.seen:
            skipped.append(f"{reader.table.label}: it has no rows.")
    is_blank = may_be_blank and all(field or reason == NO_VALUES.reason for _, reason, field in ledger.counts)
    if not parts and (is_blank or after is not None or (may_be_empty and not any(reader.seen for reader in readers))):
        return replace(RowsRead.empty(kind, sites), skipped=skipped)
    if not parts:
        label = readers[0].table.label
        causes = [ledger.examples[key] for key, _ in ledger.counts.most_common() if key[0] == label]
        raise UserError(f"{label}: no row can be used; {causes[0]}" if causes else f"{label}: it has no rows of data.")
    reading = RowsRead(kind, readers, sites, _joined(parts), skipped, sources)
    reading.refuse(reading.rows.pop("unsettled"), _DOUBLED, ledger)
    for name in ("issued", "time"):
        if name in reading.rows:
            reading.refuse(strays(reading.rows[name]), _STRAY, ledger)
    if after is not None:
        reading.refuse(leaps(reading.rows["issued" if kind == "nwp" else "time"], after), _STRAY, ledger)
    elif not len(reading):
        raise UserError(f"{readers[0].table.label}: no row can be used. {_DOUBLED.detail}")
    if "arrived" in reading.rows:
        reading.refuse(reading.rows["arrived"] < reading.rows["time"], _EARLY, ledger)
        reading.refuse(reading.rows["arrived"] > reading.rows["time"] + 10 * YEAR, _NEVER_ARRIVES, ledger)
        if not len(reading) and after is None:
            raise UserError(f"{readers[0].table.label}: no row can be used; check `arrived`, and its time zone.")
    return reading if len(reading) else replace(RowsRead.empty(kind, sites), skipped=skipped)


def _joined(parts: list[Rows]) -> Rows:
    """The parts end to end. They are emptied on the way, and a field that a part lacks takes its default."""
    lengths = [len(part["time"]) for part in parts]
    return {
        name: np.concatenate(
            [
                part.pop(name) if name in part else np.full(length, _ABSENT[name])
                for part, length in zip(parts, lengths, strict=True)
            ]
        )
        for name in dict.fromkeys([name for part in parts for name in part])
    }
