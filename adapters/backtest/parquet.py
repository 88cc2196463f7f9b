"""`forecasts.parquet`: writing it a row group at a time, and reading a schedule's forecasts back."""

from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from adapters.backtest.columns import DIFFERS, LABELS, RESTRICTIONS, ForecastColumns, Rows, quantile_level
from adapters.errors import UserError
from adapters.schedule.periods import Schedule
from streamer.times import format_time

ROW_GROUP_CELLS = 2_000_000

# Version 2 adds the last column, `restrictions`.
VERSION = 2
_MARK = b"windstreamer.forecasts"
_TIME = pa.timestamp("us", "UTC")
_HEAD = {
    "group": pa.string(),
    "site": pa.string(),
    "issued": _TIME,
    "time": _TIME,
    "lead_minutes": pa.float64(),
    "status": pa.string(),
    "reason": pa.string(),
    "measured_until": _TIME,
    "nwp_until": _TIME,
    DIFFERS: pa.bool_(),
}
_FOR_SCHEDULES = ("group", "site", "issued", "time", "status", "reason", DIFFERS, "power", "delivered")


class ParquetWriter:
    def __init__(self, path: Path, columns: ForecastColumns) -> None:
        self._columns, self._cells = columns, 0
        self._waiting: list[Rows] = []
        kinds = _HEAD | dict.fromkeys(columns.numbers, pa.float64()) | {RESTRICTIONS: pa.string()}
        self._schema = pa.schema(kinds, {_MARK: str(VERSION)})
        self._file = path.open("wb")  # Python's errors name the file and the cause, and Arrow's do not
        self._writer = pq.ParquetWriter(self._file, self._schema, compression="zstd")

    def write(self, rows: Rows) -> None:
        self._waiting.append(rows)
        self._cells += rows.numbers.size + len(rows.restrictions or "") // 8
        if self._cells >= ROW_GROUP_CELLS:
            self._flush()

    def close(self) -> None:
        with self._file, self._writer:
            self._flush()

    def _flush(self) -> None:
        waiting, self._waiting, self._cells = self._waiting, [], 0
        if not waiting:
            return
        labels, differs, numbers, restrictions = zip(*waiting, strict=True)
        given = dict(zip(LABELS, zip(*labels, strict=True), strict=True))
        leads = [self._columns.leads[group] for group in given["group"]]
        message_of = np.repeat(np.arange(len(leads)), list(map(len, leads)))
        table = {name: pa.array(own, pa.string()).cast(_HEAD[name]).take(message_of) for name, own in given.items()}
        ahead = np.concatenate(leads)
        table["time"] = pc.add(table["issued"], pa.array(ahead, pa.duration("s")))
        table["lead_minutes"], table[DIFFERS] = ahead / 60, np.array(differs)[message_of]
        for name, values in zip(self._columns.numbers, np.concatenate(numbers, axis=1), strict=True):
            table[name] = pa.array(values, mask=np.isnan(values))
        is_first = np.diff(message_of, prepend=-1) > 0  # it can be far larger than a row
        table[RESTRICTIONS] = pa.array(restrictions, pa.string()).take(pa.array(message_of, mask=~is_first))
        self._writer.write_table(pa.table(table, self._schema))


def is_a_replays(path: Path) -> bool:
    try:
        return _MARK in (pq.read_schema(path).metadata or {})
    except (pa.ArrowException, OSError):
        return False


def read_forecasts(path: Path, schedule: Schedule) -> None:
    """Offer a schedule the issues that it may need. Rows may be in any order, as after a query has saved them anew."""
    try:
        with pq.ParquetFile(path) as file:
            names = file.schema_arrow.names
            if lacking := [name for name in _FOR_SCHEDULES if name not in names]:
                raise UserError(f"{path}: it has no column `{lacking[0]}`, so it is not a replay's forecasts.parquet.")
            quantiles = {
                name: level
                for name in names
                for part in ("power", "delivered")
                if (level := quantile_level(part, name))
            }
            issues = pa.array(_issues_needed(file, schedule), pa.int64())
            tables = _own_rows(file, schedule, [*_FOR_SCHEDULES, *quantiles, *{RESTRICTIONS} & set(names)])
            rows = [row for table in tables for row in table.filter(pc.is_in(table["issued"], issues)).to_pylist()]
    except (pa.ArrowException, OSError) as error:
        raise UserError(f"{path}: the Parquet file cannot be read: {error}") from None
    unique = {(row["issued"], row["time"]): row for row in rows}
    for _, issue in groupby(map(unique.__getitem__, sorted(unique)), itemgetter("issued")):
        try:
            schedule.offer(_message(list(issue), quantiles))
        except (LookupError, TypeError, ValueError):
            raise UserError(f"{path}: its column `{RESTRICTIONS}` is not as a replay writes it.") from None


def _issues_needed(file: pq.ParquetFile, schedule: Schedule) -> list[int]:
    """Those that reach the day, and the newest, which an error names."""
    needed: set[int] = set()
    newest: list[int] = []
    for table in _own_rows(file, schedule, ["group", "site", "issued", "time"]):
        issued, time = table["issued"].to_numpy(), table["time"].to_numpy()
        needed.update(np.unique(issued[(issued <= schedule.latest) & (time >= schedule.first_time)]).tolist())
        newest = [max([int(issued.max()), *newest])] if len(issued) else newest
    return [*needed, *newest]


def _own_rows(file: pq.ParquetFile, schedule: Schedule, columns: list[str]) -> Iterator[pa.Table]:
    """The rows of the schedule's site or total that were issued in time, with times in seconds."""
    request = schedule.request
    for batch in file.iter_batches(columns=columns):
        table = pa.table({name: _plain(name, batch[name]) for name in columns})
        place = pc.is_null(table["site"]) if request.site is None else pc.equal(table["site"], request.site)
        timely = pc.and_(pc.less_equal(table["issued"], request.as_of), pc.is_valid(table["time"]))
        yield table.filter(pc.and_(pc.and_(pc.equal(table["group"], request.group), place), timely))


def _plain(name: str, column: pa.Array) -> pa.Array:
    """A column in the type that it was written in, or for times in seconds."""
    if _HEAD.get(name) != _TIME:
        return column.cast(_HEAD.get(name, pa.string() if name == RESTRICTIONS else pa.float64()))
    if not pa.types.is_timestamp(column.type):
        raise pa.ArrowInvalid(f"its column `{name}` holds {column.type}, and not times.")
    return column.cast(pa.timestamp("s", column.type.tz)).cast(pa.int64())


def _message(rows: list[dict[str, Any]], quantiles: dict[str, float]) -> dict[str, Any]:
    """As much of a forecast message as a schedule reads."""
    first = rows[0]
    message = {key: first[key] for key in ("group", "site", "status", "reason")}
    message |= {"issued": format_time(first["issued"]), "times": [format_time(row["time"]) for row in rows]}
    message |= orjson.loads(first.get(RESTRICTIONS) or "{}")
    part = "delivered" if first[DIFFERS] else "power"
    if first[part] is not None:
        own = [name for name in quantiles if name.startswith(part) and first[name] is not None]
        bands = {str(quantiles[name]): [row[name] for row in rows] for name in own}
        message[part] = {"mean": [row[part] for row in rows], "quantiles": bands}
    return message
