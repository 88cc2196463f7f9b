"""The one pass over files: merged, sorted, screened, and given in the order in which the records became known."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import ValidationError

from adapters.errors import UserError
from adapters.files.account import describe, doubts
from adapters.files.arrivals import LONGEST_SILENCE, Arrivals, IssueTimes
from adapters.files.fit import check_changes, check_clashes, check_delay, check_file_sites, check_grid, check_repeats
from adapters.files.ledger import Ledger
from adapters.files.merging import hold_changes, merge_parts, take_lone_temperatures
from adapters.files.pressure_lines import holds_lines, read_pressure_lines
from adapters.files.reading import Reading, read_files
from adapters.files.restrictions import Planned, RestrictionFiles
from adapters.files.rows import SiteIndex
from adapters.files.timeline import site_steps, usual_step
from adapters.files.weather import WeatherFile
from adapters.intake.config import InputConfig
from adapters.intake.roster import Roster
from streamer.config import MAX_OPEN_FORECASTS, MAX_SITES, GroupConfig, Site, seconds
from streamer.records import Close, Issue, Message, PressureField, Record, Restriction, Sample, WeatherWind
from streamer.times import DAY, HOUR, MINUTE, format_duration, stamp_tolerance

DEFAULT_GROUP = "default"
_SLICE = 8192
_HELD_STEP = 10 * MINUTE


class Entry(NamedTuple):
    """A record, the groups that take it, and where it stood. One that the history itself adds stood nowhere."""

    record: Record
    groups: tuple[str, ...]
    file: str | None = None
    line: int | None = None

    @property
    def source(self) -> dict[str, Any]:
        return {key: value for key, value in (("file", self.file), ("line", self.line)) if value is not None}


@dataclass
class History:
    """Iterating gives the files' rejections, and then the entries in the order in which they became known.

    Of one time, the restrictions, runs and pressure fields come first, then the samples with a `Close` after each step
    that they complete, and last the `Issue` of each group whose clock strikes then. A sample with no time of arrival
    is on time.
    """

    groups: dict[str, GroupConfig]
    measurements: Reading
    nwp: Reading | None
    pressure: Sequence[Path]
    ledger: Ledger
    notes: list[str] = field(default_factory=list)
    """What each column was taken for."""
    warnings: list[str] = field(default_factory=list)
    temperatures: Reading | None = None
    """The rows that hold nothing else."""
    restrictions: Sequence[Planned] = ()

    def __post_init__(self) -> None:
        self._roster = Roster.of_groups(self.groups)
        self._sort()
        self._closings = {name: self._close(name, config) for name, config in self.groups.items()}
        self.steps = {name: closings[:, 2] for name, closings in self._closings.items()}
        """Per group, the times of the steps that close with a sample."""

    def __iter__(self) -> Iterator[Entry | Message]:
        yield from self.ledger
        runs = self._entries(self.nwp) if self.nwp else iter(())
        outlooks = heapq.merge(runs, *map(self._fields, self.pressure), key=lambda entry: entry.record[0])
        clocks = {name: IssueTimes(config) for name, config in self.groups.items() if config.issue_every}
        last = None
        asides = self._restrictions(), self._temperatures()
        timed = ((one.record[0], one) for one in outlooks)
        for now, entry in heapq.merge(*asides, timed, self._measured(), key=itemgetter(0)):
            if clocks and _keeps_clocks_going(entry.record) and (now, type(entry.record)) != last:
                last = now, type(entry.record)
                yield from _issues({name: clock.before(now) for name, clock in clocks.items()})
                for clock in clocks.values():
                    clock.saw(_usable_from(entry.record, now, clock.config))
            yield entry
        yield from _issues({name: clock.remaining() for name, clock in clocks.items()})

    def span(self) -> tuple[int, int]:
        """When the first and the last sample or run became known."""
        delay = max(seconds(config.nwp_delay) for config in self.groups.values())
        known = self.measurements.rows["known"]
        ends = [*known[:1], *known[-1:], *(self.nwp.rows["issued"][[0, -1]] + delay if self.nwp else ())]
        return int(min(ends)), int(max(ends))

    def _members(self, group: str) -> np.ndarray:
        """Which samples belong to the group."""
        taken = [group in self._roster.groups.get(site, ()) for site in self.measurements.sites.numbers]
        return np.array(taken, dtype=bool)[self.measurements.rows["site"]]

    def _sort(self) -> None:
        rows = self.measurements.rows
        due = np.full(len(self.measurements), np.iinfo(np.int64).max)
        for name, config in self.groups.items():
            member = self._members(name)
            due[member] = np.minimum(due[member], _steps_of(rows["time"][member], seconds(config.step)))
        rows["known"] = due
        if "arrived" in rows and np.isnan(rows["arrived"]).all():
            del rows["arrived"]
        if "arrived" in rows:
            on_time = np.minimum(rows["time"], due)
            rows["known"] = np.where(np.isnan(rows["arrived"]), on_time, rows["arrived"]).astype(np.int64)
        ranks = self.measurements.sites.ranks()[rows["site"]]
        self.measurements.keep(np.lexsort((ranks, rows["time"], rows["known"])))
        if self.nwp:
            runs = self.nwp.rows
            keys = [runs["height"]] if "height" in runs else []
            keys += [runs["time"], self.nwp.sites.ranks()[runs["site"]]]
            keys += [self.nwp.sources.ranks()[runs["source"]]] if "source" in runs else []
            self.nwp.keep(np.lexsort((*keys, runs["issued"])))

    def _close(self, name: str, config: GroupConfig) -> np.ndarray:
        """A row for each of the group's steps: when it closes, the number of samples before that, and its time."""
        rows, member = self.measurements.rows, self._members(name)
        if "arrived" not in rows:
            steps = np.unique(_steps_of(rows["time"][member], seconds(config.step)))
            return np.column_stack([steps, rows["known"].searchsorted(steps, "right"), steps])
        arrivals, places = Arrivals(config), np.flatnonzero(member)
        slices = (places[start : start + _SLICE] for start in range(0, len(places), _SLICE))
        samples = chain.from_iterable(map(self.measurements.records, slices))
        closings = arrivals.follow(zip(map(int, places), map(int, rows["known"][places]), samples, strict=True))
        if arrivals.late:
            self.warnings.append(
                f"In group {name}, {arrivals.late:,} rows arrive after their step has closed, and are refused as late. "
                f"A step waits {format_duration(seconds(config.grace))} after its first row; `grace` sets that."
            )
        at, counts, steps = np.array(closings, dtype=float).reshape(-1, 3).T
        return np.column_stack([at, np.minimum(counts, rows["known"].searchsorted(at, "right")), steps]).astype(
            np.int64
        )

    def _measured(self) -> Iterator[tuple[int, Entry]]:
        """The samples and the closes, each with the time at which it happens."""
        samples = zip(map(int, self.measurements.rows["known"]), self._entries(self.measurements), strict=True)
        closings = (
            zip(*(map(int, column) for column in closings.T), repeat((name,)), strict=False)
            for name, closings in self._closings.items()
        )
        given = 0
        for at, end, step, group in heapq.merge(*closings):
            yield from islice(samples, end - given)
            given = end
            yield at, Entry(Close(step), group)
        yield from samples

    def _restrictions(self) -> Iterator[tuple[int, Entry]]:
        for addressed, file, line in self.restrictions:
            own, *withdrawals = addressed.deliveries(self._roster.names)
            for entry in Entry(*own, file, line), *(Entry(*others) for others in withdrawals):
                yield addressed.restriction.issued, entry

    def _temperatures(self) -> Iterator[tuple[int, Entry]]:
        if not (lone := self.temperatures):
            return iter(())
        step = min(seconds(config.step) for config in self.groups.values())
        on_time = np.minimum(lone.rows["time"], _steps_of(lone.rows["time"], step))
        known = np.fmax(on_time, lone.rows.get("arrived", on_time))
        order = np.lexsort((lone.sites.ranks()[lone.rows["site"]], known))
        lone.keep(order)
        return (pair for pair in zip(map(int, known[order]), self._entries(lone), strict=True) if pair[1].groups)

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
        if holds_lines(path):
            lines = read_pressure_lines(path, self.groups)
            return (Entry(grid, groups, str(path), line) for grid, groups, line in lines)
        from adapters.grids.reader import read_pressure  # xarray is slow to load, and optional

        sites = [site for config in self.groups.values() for site in config.sites]
        return (Entry(grid, self._roster.names, str(path)) for grid in read_pressure(path, sites))


def _steps_of(times: np.ndarray, step: int) -> np.ndarray:
    return -((stamp_tolerance(step) - times) // step) * step


def _keeps_clocks_going(record: Record) -> bool:
    return not (isinstance(record, Restriction) or (isinstance(record, Sample) and record.is_only_temperature))


def _usable_from(record: Record, now: int, config: GroupConfig) -> int:
    if isinstance(record, WeatherWind | PressureField):
        return now + seconds(config.nwp_delay if isinstance(record, WeatherWind) else config.pressure_delay)
    return record.time if isinstance(record, Close) else now


def _issues(times: Mapping[str, Iterator[int]]) -> Iterator[Entry]:
    for time, name in heapq.merge(*(zip(own, repeat(name), strict=False) for name, own in times.items())):
        yield Entry(Issue(time), (name,))


def read_history(
    files: Sequence[Path],
    config: InputConfig,
    groups: Mapping[str, GroupConfig] | None = None,
    *,
    nwp: Sequence[Path | WeatherFile] = (),
    pressure: Sequence[Path] = (),
    restrictions: Sequence[Path] = (),
    now: int | None = None,
    sites: Sequence[Site] | None = None,
    settings: Mapping[str, Any] | None = None,
    split: bool = False,
) -> History:
    """Read the files. Without `groups`, `sites` or else all sites form one group, whose step is inferred.

    `settings` are keys of a group's table that replace its own, such as `horizon`. With `split`, sites that are
    too many for one group form several. Where the sites are given, there need be no measurements.
    `now` is given when the files are sent, and is the latest time at which a restriction became known.
    """
    unnamed = not groups
    if groups:
        roster = Roster.of_groups(groups)
    elif sites:
        roster = Roster()
        roster.add(DEFAULT_GROUP, sites, 0)
    else:
        roster = None
    if not files and not roster:
        raise UserError("With no measurements, the sites must be given; pass --sites or --config.")
    ledger = Ledger(roster, DEFAULT_GROUP)
    measurements = read_files(
        files, "measurements", config, SiteIndex(roster), ledger, bool(roster and (nwp or not files))
    )
    temperatures = take_lone_temperatures(measurements)
    if temperatures and not measurements:
        raise UserError(f"{measurements.readers[0].table.label}: no row has more than a temperature.")
    merge_parts(measurements)
    clashes = check_clashes(measurements) + check_file_sites(measurements)
    steps, held = _steps(measurements), "changed" in measurements.rows
    clashes += [] if held else check_changes(measurements)
    if groups:
        tables = {name: group.model_dump(exclude_unset=True) for name, group in groups.items()}
    else:
        step = _HELD_STEP if held else usual_step(steps) if len(measurements) else HOUR
        tables = _inferred_groups(measurements, sites, step, settings or {}, split)
    groups = {name: _group(name, table, settings or {}) for name, table in sorted(tables.items())}
    ledger.roster = Roster.of_groups(groups)
    if held and config.tags.hold:
        hold_changes(measurements, ledger.roster.steps, seconds(config.tags.hold), ledger)
        if not len(measurements):
            raise UserError("No value holds for half a step; lengthen the hold, or shorten --step.")
        end = int(measurements.rows["time"].max())
        hold_changes(
            temperatures, defaultdict(lambda: HOUR, ledger.roster.steps), seconds(config.tags.hold), ledger, end
        )
    runs = read_files(nwp, "nwp", config, SiteIndex(ledger.roster), ledger) if nwp else None
    history = History(dict(groups), measurements, runs, pressure, ledger, temperatures=temperatures)
    for reading in (measurements, *filter(None, [runs])):
        history.notes += describe(reading)
        history.warnings += [f"Skipped {sentence}" for sentence in reading.skipped[:5]]
        history.warnings += [f"Skipped {len(reading.skipped) - 5} more."] * (len(reading.skipped) > 5)
        history.warnings += doubts(reading, ledger)
    history.warnings += clashes + (check_grid(measurements, history.groups, steps) if files or nwp else [])
    history.warnings += (check_repeats(runs) + check_delay(runs, history.groups) if runs else []) + _long_silence(
        history
    )
    plans = RestrictionFiles(groups, config, ledger, now, any_group=unnamed and len(groups) == 1)
    history.restrictions = plans.read(restrictions)
    history.notes += plans.notes
    history.warnings += plans.warnings
    return history


def _steps(measurements: Reading) -> dict[int, int]:
    """Each site's own step. Changes have none, and the parts of a sample may differ in stamp, so one field tells."""
    rows = measurements.rows
    telling = np.ones(len(measurements), dtype=bool) if "changed" not in rows else rows["changed"] < 0
    if any(reader.table.tags for reader in measurements.readers) and "changed" not in rows:
        main = next(name for name in ("speed", "power") if name in rows)
        telling = ~np.isnan(rows[main]) | ~np.isin(rows["site"], rows["site"][~np.isnan(rows[main])])
    return site_steps(rows["time"][telling], rows["site"][telling])


def _long_silence(history: History) -> list[str]:
    known = [history.measurements.rows["known"], *([history.nwp.rows["issued"]] if history.nwp else [])]
    clocked = any(config.issue_every for config in history.groups.values())
    if not clocked or np.diff(np.unique(np.concatenate(known))).max(initial=0) <= LONGEST_SILENCE:
        return []
    return [f"The input has a gap of over {LONGEST_SILENCE // DAY} days; issues pause from then until it ends."]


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
