"""The one pass over files: merged, sorted, screened, and given in the order in which the records became known."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat, starmap
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

from adapters.errors import UserError
from adapters.files.ledger import RejectionLedger
from adapters.files.records.fit import (
    check_changes,
    check_clashes,
    check_delay,
    check_file_sites,
    check_grid,
    check_repeats,
)
from adapters.files.records.groups import DEFAULT_GROUP, configured_groups, inferred_groups, own_steps
from adapters.files.records.issues import IssueClocks, check_silence
from adapters.files.records.merging import hold_changes, merge_parts, take_lone_temperatures
from adapters.files.records.order import close_steps, sort_runs, sort_samples, sort_temperatures
from adapters.files.records.restrictions import RestrictionFiles
from adapters.files.records.revisions import PlannedRestriction
from adapters.files.tables.table import Table
from adapters.files.tables.weather import WeatherFile
from adapters.files.values.doubts import describe, doubts
from adapters.files.values.reading import SLICE, RowsRead, read_files
from adapters.files.values.rows import SiteIndex
from adapters.intake.config import InputConfig
from adapters.intake.roster import Roster
from streamer.config import GroupConfig, Site, seconds
from streamer.records import Close, Issue, Message, Record
from streamer.times import HOUR

Item = TypeVar("Item")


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
    measurements: RowsRead
    nwp: RowsRead | None
    pressure: Sequence[Path]
    ledger: RejectionLedger
    notes: list[str] = field(default_factory=list)
    """What each column was taken for."""
    warnings: list[str] = field(default_factory=list)
    temperatures: RowsRead | None = None
    """The rows that hold nothing else."""
    restrictions: Sequence[PlannedRestriction] = ()

    def __post_init__(self) -> None:
        self._roster = Roster.of_groups(self.groups)
        sort_samples(self.measurements, self.groups, self._roster)
        if self.nwp:
            sort_runs(self.nwp)
        self._closings = {
            name: close_steps(self.measurements, name, config, self._roster, self.warnings)
            for name, config in self.groups.items()
        }
        self.steps = {name: closings[:, 2] for name, closings in self._closings.items()}
        """Per group, the times of the steps that close with a sample."""

    def __iter__(self) -> Iterator[Entry | Message]:
        return chain(self.ledger, self.entries())

    def entries(self, issues: IssueClocks | None = None) -> Iterator[Entry]:
        """`issues` are the clocks of a history that this one continues."""
        clocked = any(config.issue_every for config in self.groups.values())
        if self.nwp or self.pressure or self.restrictions or self.temperatures or clocked:
            return self._merged(issues or IssueClocks(self.groups))
        return self._with_closes(self._entries(self.measurements), lambda _, close: close)

    def span(self) -> tuple[int, int]:
        """When the first and the last sample or run became known."""
        delay = max(seconds(config.nwp_delay) for config in self.groups.values())
        known = self.measurements.rows["known"]
        ends = [*known[:1], *known[-1:], *(self.nwp.rows["issued"][[0, -1]] + delay if self.nwp else ())]
        return int(min(ends)), int(max(ends))

    def _merged(self, issues: IssueClocks) -> Iterator[Entry]:
        runs = self._entries(self.nwp) if self.nwp else iter(())
        outlooks = heapq.merge(runs, *map(self._fields, self.pressure), key=lambda entry: entry.record[0])
        asides = self._restrictions(), self._temperatures()
        timed = ((one.record[0], one) for one in outlooks)
        for now, entry in heapq.merge(*asides, timed, self._measured(), key=itemgetter(0)):
            if issues.clocks and (due := issues.before(entry.record, now)):
                yield from starmap(_issue, due)
            yield entry
        yield from starmap(_issue, issues.remaining())

    def _measured(self) -> Iterator[tuple[int, Entry]]:
        """The samples and the closes, each with the time at which it happens."""
        samples = zip(_numbers(self.measurements.rows["known"]), self._entries(self.measurements), strict=True)
        return self._with_closes(samples, lambda at, close: (at, close))

    def _with_closes(self, samples: Iterator[Item], as_item: Callable[[int, Entry], Item]) -> Iterator[Item]:
        closings = (
            zip(*map(_numbers, closings.T), repeat((name,)), strict=False) for name, closings in self._closings.items()
        )

        def stretches() -> Iterator[Iterable[Item]]:
            given = 0
            for at, end, step, group in heapq.merge(*closings):
                yield islice(samples, end - given)
                given = end
                yield [as_item(at, Entry(Close(step), group))]
            yield samples

        return chain.from_iterable(stretches())

    def _restrictions(self) -> Iterator[tuple[int, Entry]]:
        for addressed, file, line in self.restrictions:
            own, *withdrawals = addressed.deliveries(self._roster.names)
            for entry in Entry(*own, file, line), *(Entry(*others) for others in withdrawals):
                yield addressed.restriction.issued, entry

    def _temperatures(self) -> Iterator[tuple[int, Entry]]:
        if not (lone := self.temperatures):
            return iter(())
        known = sort_temperatures(lone, self.groups)
        return (pair for pair in zip(map(int, known), self._entries(lone), strict=True) if pair[1].groups)

    def _entries(self, reading: RowsRead) -> Iterator[Entry]:
        groups = [self._roster.groups.get(site, ()) for site in reading.sites.numbers]

        def entries(start: int) -> Iterator[Entry]:
            part = slice(start, start + SLICE)
            takers = map(groups.__getitem__, reading.rows["site"][part].tolist())
            lines = reading.rows["line"][part].tolist()
            return map(
                tuple.__new__,
                repeat(Entry),
                zip(reading.records(part), takers, reading.files(part), lines, strict=True),
            )

        return chain.from_iterable(map(entries, range(0, len(reading), SLICE)))

    def _fields(self, path: Path) -> Iterator[Entry]:
        from adapters.files.records.pressure_lines import holds_lines, read_pressure_lines  # it loads the live intake

        if holds_lines(path):
            lines = read_pressure_lines(path, self.groups)
            return (Entry(grid, groups, str(path), line) for grid, groups, line in lines)
        from adapters.grids.reader import read_pressure  # xarray is slow to load, and optional

        sites = [site for config in self.groups.values() for site in config.sites]
        return (Entry(grid, self._roster.names, str(path)) for grid in read_pressure(path, sites))


def _numbers(column: np.ndarray) -> Iterator[int]:
    return chain.from_iterable(column[start : start + SLICE].tolist() for start in range(0, len(column), SLICE))


def _issue(time: int, group: str) -> Entry:
    return Entry(Issue(time), (group,))


def read_history(
    files: Sequence[Path | Table],
    config: InputConfig,
    groups: Mapping[str, GroupConfig] | None = None,
    *,
    nwp: Sequence[Path | WeatherFile] = (),
    pressure: Sequence[Path] = (),
    restrictions: Sequence[Path | Table] = (),
    now: int | None = None,
    sites: Sequence[Site] | None = None,
    settings: Mapping[str, Any] | None = None,
    split: bool = False,
    is_part: bool = False,
    after: int | None = None,
) -> History:
    """Read the files. Without `groups`, `sites` or else all sites form one group, whose step is inferred.

    `settings` are keys of a group's table that replace its own, such as `horizon`. With `split`, sites that are
    too many for one group form several. Where the sites are given, there need be no measurements.
    `now` is given when the files are sent, and is the latest time at which a restriction became known.
    With `is_part`, the files continue a history, and may happen to hold no sample. It has come as far as `after`.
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
    ledger = RejectionLedger(roster, DEFAULT_GROUP)
    measurements = read_files(
        files, "measurements", config, SiteIndex(roster), ledger, bool(roster and (nwp or not files)), is_part, after
    )
    temperatures = take_lone_temperatures(measurements)
    if temperatures and not (measurements or is_part):
        raise UserError(f"{measurements.readers[0].table.label}: no row has more than a temperature.")
    merge_parts(measurements)
    clashes = check_clashes(measurements) + check_file_sites(measurements)
    steps, held = own_steps(measurements), "changed" in measurements.rows
    clashes += [] if held else check_changes(measurements)
    if groups:
        groups = configured_groups(groups, settings or {})
    else:
        groups = inferred_groups(measurements, steps, sites, settings or {}, split)
    ledger.roster = Roster.of_groups(groups)
    if held and config.tags.hold:
        hold_changes(measurements, ledger.roster.steps, seconds(config.tags.hold), ledger)
        if not len(measurements):
            raise UserError("No value holds for half a step; lengthen the hold, or shorten --step.")
        end = int(measurements.rows["time"].max())
        hold_changes(
            temperatures, defaultdict(lambda: HOUR, ledger.roster.steps), seconds(config.tags.hold), ledger, end
        )
    runs = read_files(nwp, "nwp", config, SiteIndex(ledger.roster), ledger, after=after) if nwp else None
    history = History(dict(groups), measurements, runs, pressure, ledger, temperatures=temperatures)
    for reading in (measurements, *filter(None, [runs])):
        history.notes += describe(reading)
        history.warnings += [f"Skipped {sentence}" for sentence in reading.skipped[:5]]
        history.warnings += [f"Skipped {len(reading.skipped) - 5} more."] * (len(reading.skipped) > 5)
        history.warnings += doubts(reading, ledger)
    history.warnings += clashes + (
        check_grid(measurements, history.groups, steps) if files or (nwp and not is_part) else []
    )
    history.warnings += check_repeats(runs) + check_delay(runs, history.groups) if runs else []
    history.warnings += check_silence(measurements, runs, history.groups)
    any_group = (unnamed or is_part) and [*groups] == [DEFAULT_GROUP]
    plans = RestrictionFiles(groups, config, ledger, now, any_group)
    history.restrictions = plans.read(restrictions)
    if plans.hopeless:
        raise UserError(plans.hopeless[0])
    history.notes += plans.notes
    history.warnings += plans.warnings
    return history
