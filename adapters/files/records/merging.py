"""One sample from several rows: those that share a site and a time, or the changes within a step."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from adapters.files.ledger import RejectionLedger
from adapters.files.values.reading import RowsRead
from adapters.intake.steps.holds import Change, Holds
from streamer.reading import FIELDS
from streamer.records import Refusal, Sample


def take_lone_temperatures(reading: RowsRead) -> RowsRead:
    """Move out the rows that hold only a temperature, since they tell nothing of the sites or their steps."""
    rows = reading.rows
    lone = ~np.isnan(rows["temperature"]) if "temperature" in rows else np.zeros(len(reading), dtype=bool)
    for name in rows.keys() & set(FIELDS) - {"temperature"} if lone.any() else ():
        lone &= ~_given(name, rows[name])
    if "changed" in rows:
        lone |= rows["changed"] == FIELDS.index("temperature")
    taken = replace(reading, rows={name: column[lone] for name, column in rows.items()})
    if len(taken):
        reading.keep(~lone)
    return taken


def merge_parts(reading: RowsRead) -> None:
    """Merge the rows of a site and time that have no field in common. The engine judges all other repeats."""
    rows = reading.rows
    given = {name: _given(name, rows[name]) for name in FIELDS if name in rows}
    if "changed" in rows or not _may_have_parts(reading, given):
        return
    keys = [rows["time"], rows["site"]]
    if "arrived" in rows and not _split_by_table(reading):  # parts that arrive apart count apart, as they do live
        keys.insert(0, np.nan_to_num(rows["arrived"]))
    order = np.lexsort(keys)
    starts = np.flatnonzero(np.append(True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)))
    sizes = np.diff(np.append(starts, len(order)))
    clean = np.all([np.add.reduceat(own[order], starts, dtype=np.int32) <= 1 for own in given.values()], axis=0)
    takers = np.repeat(order[starts], sizes)
    moves = np.repeat(clean, sizes) & (takers != order)
    donors, takers = order[moves], takers[moves]
    for name, own in given.items():
        rows[name][takers[own[donors]]] = rows[name][donors[own[donors]]]
    if "arrived" in rows:  # the sample is whole when its last part has come
        np.fmax.at(rows["arrived"], takers, rows["arrived"][donors])
    if len(donors):
        reading.keep(np.delete(np.arange(len(order)), donors))


def _given(name: str, values: np.ndarray) -> np.ndarray:
    return values != Sample._field_defaults[name] if values.dtype == bool else ~np.isnan(values)


def _may_have_parts(reading: RowsRead, given: Mapping[str, np.ndarray]) -> bool:
    """Not if every row has one same field, which spares most files a sort."""
    return len(reading) > 1 and not any(own.all() for own in given.values())


def _split_by_table(reading: RowsRead) -> bool:
    """Whether the tables have no field in common, as one of speeds and one of powers."""
    kinds = {frozenset(name for block in one.columns.blocks for name in block.columns) for one in reading.readers}
    return len(kinds) > 1 and sum(map(len, kinds)) == len(frozenset().union(*kinds))


def hold_changes(
    reading: RowsRead, steps: Mapping[str, int], hold: int, ledger: RejectionLedger, end: int | None = None
) -> None:
    """Replace the rows that are changes by a sample for each step, up to that of `end` or else of the last change."""
    rows, names = reading.rows, list(reading.sites.numbers)
    changed = rows.pop("changed")
    if not (changed >= 0).any():
        return
    end = int(rows["time"][changed >= 0].max()) if end is None else end
    conflicts = np.zeros(len(changed), dtype=bool)
    made: list[tuple[Sample, int]] = []
    for site in np.unique(rows["site"][changed >= 0]).tolist():
        own = np.flatnonzero((changed >= 0) & (rows["site"] == site))
        own = own[np.argsort(rows["time"][own], kind="stable")]
        holds = Holds(steps[names[site]])
        for row, time, number in zip(own.tolist(), rows["time"][own].tolist(), changed[own].tolist(), strict=True):
            change = Change(time, names[site], FIELDS[number], float(rows[FIELDS[number]][row]), hold)
            conflicts[row] = holds.add(change) is not None
        samples = list(holds.close(-(-end // holds.step) * holds.step))
        # Each stands on the line of the last change that counts for it.
        last = rows["time"][own].searchsorted([sample.time for sample in samples]) - 1
        made += zip(samples, own[last].tolist(), strict=True)
    added = {name: column[[row for _, row in made]] for name, column in rows.items()}
    for name in ("time", *(name for name in FIELDS if name in rows)):
        added[name] = np.array([getattr(sample, name) for sample, _ in made], dtype=rows[name].dtype)
    whole = (changed < 0)[~conflicts]
    reading.refuse(conflicts, Refusal("conflict", "Another value for this time came first, and it stands."), ledger)
    for name in rows:
        rows[name] = np.concatenate([rows[name][whole], added[name]])
