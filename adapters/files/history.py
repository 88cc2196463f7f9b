"""The one pass over files: merged, sorted, screened, and given in the order in which the records became known."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from adapters.errors import UserError
from adapters.files.account import describe, doubts
from adapters.files.fit import check_clashes, check_grid
from adapters.files.ledger import Ledger
from adapters.files.reading import Reading, read_files
from adapters.files.rows import SiteIndex
from adapters.files.timeline import site_steps, usual_step
from adapters.intake.config import InputConfig
from adapters.intake.roster import Roster
from streamer.config import MAX_OPEN_FORECASTS, MAX_SITES, GroupConfig, Site, seconds
from streamer.records import Close, Message, Record
from streamer.times import format_duration, stamp_tolerance

DEFAULT_GROUP = "default"
_SLICE = 8192


class Entry(NamedTuple):
    """A record, the groups that take it, and where it stood. A `Close` stood nowhere."""

    record: Record
    groups: tuple[str, ...]
    file: str | None = None
    line: int | None = None

    @property
    def source(self) -> dict[str, Any]:
        return {key: value for key, value in (("file", self.file), ("line", self.line)) if value is not None}


@dataclass
class History:
    """Iterating gives the files' rejections, and then the entries: for each step in turn, the weather-model runs and
    pressure fields issued by then, its samples, and a `Close` for each group that has a sample in it."""

    groups: dict[str, GroupConfig]
    measurements: Reading
    nwp: Reading | None
    pressure: Sequence[Path]
    ledger: Ledger
    notes: list[str] = field(default_factory=list)
    """What each column was taken for."""
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._roster = roster = Roster.of_groups(self.groups)
        rows, names = self.measurements.rows, list(self.measurements.sites.numbers)
        due = np.full(len(self.measurements), np.iinfo(np.int64).max)
        self.steps: dict[str, np.ndarray] = {}
        """Per group, the times of the steps that have a sample."""
        for name, config in self.groups.items():
            member = np.array([name in roster.groups.get(site, ()) for site in names])[rows["site"]]
            step = seconds(config.step)
            times = -((stamp_tolerance(step) - rows["time"][member]) // step) * step
            due[member] = np.minimum(due[member], times)
            self.steps[name] = np.unique(times)
        rows["due"] = due
        self.measurements.keep(np.lexsort((self.measurements.sites.ranks()[rows["site"]], rows["time"], due)))
        if self.nwp:
            runs = self.nwp.rows
            self.nwp.keep(np.lexsort((runs["time"], self.nwp.sites.ranks()[runs["site"]], runs["issued"])))

    def __iter__(self) -> Iterator[Entry | Message]:
        yield from self.ledger
        samples, given = self._entries(self.measurements), 0
        runs = self._entries(self.nwp) if self.nwp else iter(())
        outlooks = heapq.merge(runs, *map(self._fields, self.pressure), key=lambda entry: entry.record[0])
        outlook = next(outlooks, None)
        due = self.measurements.rows["due"]
        closes = (
            zip(map(int, times), map(int, due.searchsorted(times, "right")), repeat((name,)))
            for name, times in self.steps.items()
        )
        for time, end, group in heapq.merge(*closes):
            while outlook and outlook.record[0] <= time:
                yield outlook
                outlook = next(outlooks, None)
            yield from islice(samples, end - given)
            given = end
            yield Entry(Close(time), group)
        if outlook:
            yield outlook
            yield from outlooks

    def _entries(self, reading: Reading) -> Iterator[Entry]:
        groups = [self._roster.groups.get(site, ()) for site in reading.sites.numbers]

        def entries(start: int) -> Iterator[Entry]:
            part = slice(start, start + _SLICE)
            takers = map(groups.__getitem__, reading.rows["site"][part].tolist())
            lines = reading.rows["line"][part].tolist()
            return map(
                tuple.__new__,
                repeat(Entry),
                zip(reading.records(part), takers, reading.files(part), lines, strict=True),
            )

        return chain.from_iterable(map(entries, range(0, len(reading), _SLICE)))

    def _fields(self, path: Path) -> Iterator[Entry]:
        from adapters.grids.reader import read_pressure  # xarray is slow to load, and optional

        sites = [site for config in self.groups.values() for site in config.sites]
        return (Entry(grid, self._roster.names, str(path)) for grid in read_pressure(path, sites))


def read_history(
    files: Sequence[Path],
    config: InputConfig,
    groups: Mapping[str, GroupConfig] | None = None,
    *,
    nwp: Sequence[Path] = (),
    pressure: Sequence[Path] = (),
    sites: Sequence[Site] | None = None,
    settings: Mapping[str, Any] | None = None,
    split: bool = False,
) -> History:
    """Read the files. Without `groups`, `sites` or else all sites form one group, whose step is inferred.

    `settings` are keys of a group's table that replace its own, such as `horizon`. With `split`, sites that are
    too many for one group form several.
    """
    if groups:
        roster = Roster.of_groups(groups)
    elif sites:
        roster = Roster()
        roster.add(DEFAULT_GROUP, sites, 0)
    else:
        roster = None
    ledger = Ledger(roster, DEFAULT_GROUP)
    measurements = read_files(files, "measurements", config, SiteIndex(roster), ledger)
    clashes = check_clashes(measurements)
    steps = site_steps(measurements.rows["time"], measurements.rows["site"])
    if groups:
        tables = {name: group.model_dump(exclude_unset=True) for name, group in groups.items()}
    else:
        tables = _inferred_groups(measurements, sites, usual_step(steps), settings or {}, split)
    groups = {name: _group(name, table, settings or {}) for name, table in sorted(tables.items())}
    ledger.roster = Roster.of_groups(groups)
    runs = read_files(nwp, "nwp", config, SiteIndex(ledger.roster), ledger) if nwp else None
    history = History(dict(groups), measurements, runs, pressure, ledger)
    for reading in filter(None, (measurements, runs)):
        history.notes += describe(reading)
        history.warnings += [f"Skipped {sentence}" for sentence in reading.skipped[:5]]
        history.warnings += [f"Skipped {len(reading.skipped) - 5} more."] * (len(reading.skipped) > 5)
        history.warnings += doubts(reading, ledger)
    history.warnings += clashes + check_grid(measurements, history.groups, steps)
    return history


def _inferred_groups(
    measurements: Reading, sites: Sequence[Site] | None, step: int | None, settings: Mapping[str, Any], split: bool
) -> dict[str, dict[str, Any]]:
    if step is None and "step" not in settings:
        raise UserError("No site has two samples, so the step is unknown; set --step.")
    names = list(measurements.sites.numbers)
    found = sites or [Site(site=names[number]) for number in np.unique(measurements.rows["site"])]
    table = {"step": format_duration(step or 0)}
    lone = _group(DEFAULT_GROUP, table | {"sites": found[:1]}, settings)
    room = min(MAX_SITES, MAX_OPEN_FORECASTS // (lone.horizon // lone.step) ** 2) if split else MAX_SITES
    if len(found) <= room:
        return {DEFAULT_GROUP: table | {"sites": found}}
    if not split:
        raise UserError(
            f"{len(found):,} sites are over one group's limit of {MAX_SITES}; "
            "`windstreamer init` writes a config with several groups."
        )
    count = -(-len(found) // room)
    ordered = sorted(found, key=lambda site: (site.longitude or 0, site.site))
    parts = (ordered[n * len(found) // count : (n + 1) * len(found) // count] for n in range(count))
    return {f"{DEFAULT_GROUP}-{number}": table | {"sites": part} for number, part in enumerate(parts, 1)}


def _group(name: str, table: dict[str, Any], settings: Mapping[str, Any]) -> GroupConfig:
    try:
        return GroupConfig.model_validate(table | dict(settings))
    except ValidationError as error:
        first = error.errors()[0]
        place = f"{first['loc'][0]}: " if first["loc"] else ""
        raise UserError(f"Group {name}: {place}{first['msg'].removeprefix('Value error, ')}") from None
