"""Whether the samples and runs fit their sites and their groups' settings."""

import re
from collections.abc import Mapping
from itertools import takewhile

import numpy as np

from adapters.errors import UserError
from adapters.files.columns.reshaping import HIGHEST
from adapters.files.values.reading import RowsRead
from adapters.files.values.rows import RowReader
from adapters.intake.columns.names import spaced
from streamer.config import GroupConfig, seconds
from streamer.times import format_duration, stamp_tolerance


def check_clashes(reading: RowsRead) -> list[str]:
    """Many rows with one site and time but different values mean that sites, or times, are not being told apart."""
    rows = reading.rows
    order = np.lexsort((rows["time"], rows["site"]))
    same = np.flatnonzero((np.diff(rows["time"][order]) == 0) & (np.diff(rows["site"][order]) == 0))
    earlier, later = order[same], order[same + 1]
    differ = np.zeros(len(same), dtype=bool)
    for field in rows.keys() & {"speed", "power"}:
        differ |= np.abs(rows[field][earlier] - rows[field][later]) > 0
    if not differ.any():
        return []
    pair = earlier[differ][0], later[differ][0]
    first, second = (reading.readers[rows["table"][row]] for row in pair)
    many = differ.sum() >= max(5, 0.3 * len(reading))
    if first is second:
        _check_unused(first, rows["line"][[*pair]].tolist(), many)
    if not many:
        return []
    sentence = f"{second.table.label}: {differ.sum():,} rows have the site and time of another, with other values."
    if first is not second:
        return [f"{sentence} Those of {first.table.label} stand. If the files are different sites, name them so."]
    remedy = (
        "Name the column that tells them apart with --column site=NAME, or the date and clock with --column time=A+B"
    )
    if first.columns.lacks_site or differ.sum() > 0.55 * len(reading):
        raise UserError(f"{sentence} {remedy}")
    return [f"{sentence} {remedy}"]


def _check_unused(reader: RowReader, lines: list[int], many: bool) -> None:
    """Stop at an unused column that tells two such rows apart: a version, or any word if there are many of them."""
    header, where = reader.table.header, reader.config.of(reader.kind).where
    used = {*reader.columns.positions(), *map(header.find, where)}
    versions = [p for p, name in enumerate(header.names) if re.search(r"version|revision|\brev\b", spaced(name))]
    rows = takewhile(lambda row: row[0] <= max(lines), reader.table.rows()) if many or versions else ()
    pair = {line: row for line, row in rows if line in lines}.values()
    for position, cells in enumerate(zip(*pair, strict=True)):
        if position not in used and len(set(cells)) > 1 and (position in versions or (many and cells[0][:1].isalpha())):
            name, site = header.label(position), header.option("columns", "site", header.label(position))
            remedy = header.option("where", name, HIGHEST if position in versions else cells[0])
            raise UserError(
                f"{reader.table.label}: lines {min(lines)} and {max(lines)} have one site and time, and differ in "
                f"{name!r}, which is not used; choose rows with {remedy}"
                + f" or read it with {site}"
                * (position not in versions)
            )


def check_file_sites(reading: RowsRead) -> list[str]:
    """Sites that are named after their files, and never report at the same time, may be one site's files."""
    named = {r.config.site or "" for r in reading.readers if r.columns.lacks_site}
    if len(named) < 2 or reading.sites.roster:
        return []
    times, sites = reading.rows["time"], reading.rows["site"]
    order = np.argsort(times, kind="stable")
    if np.count_nonzero(np.diff(sites[order])) >= len(np.unique(sites)):
        return []
    return [
        f"The files make {len(named):,} sites, such as {min(named)!r}, and each ends before the next begins. "
        "If they are one site, name it with --site NAME"
    ]


def check_changes(reading: RowsRead) -> list[str]:
    """Tags that come at no regular interval are probably reported only when they change."""
    rows = reading.rows
    tagged = np.array([bool(reader.table.tags) for reader in reading.readers], dtype=bool)[rows["table"]]
    for field in sorted(rows.keys() & {"speed", "power"}):
        own = np.flatnonzero(tagged & ~np.isnan(rows[field]))
        own = own[np.lexsort((rows["time"][own], rows["site"][own]))]
        gaps = np.diff(rows["time"][own])[np.diff(rows["site"][own]) == 0]
        if len(gaps) >= 10 and np.mean(np.abs(gaps - np.median(gaps)) <= 0.1 * np.median(gaps) + 1) < 0.6:
            return [f"The {field} comes at uneven times. If only changes are reported, hold them, as in --tags hold=1h"]
    return []


def check_repeats(runs: RowsRead) -> list[str]:
    """Rows of sorted runs that differ in nothing but their values mean that sources or heights are not told apart."""
    rows = runs.rows
    same = np.ones(max(len(runs) - 1, 0), dtype=bool)
    for field in rows.keys() & {"issued", "time", "site", "source", "height"}:
        same &= np.diff(np.nan_to_num(rows[field])) == 0
    differ = np.zeros(len(same), dtype=bool)
    for field in rows.keys() & {"speed", "temperature", "power"}:
        differ |= same & (np.abs(np.diff(rows[field])) > 0)
    if not differ.any():
        return []
    pair = np.flatnonzero(differ)[0] + np.arange(2)
    if len(set(rows["table"][pair])) == 1:
        _check_unused(runs.readers[rows["table"][pair[0]]], rows["line"][pair].tolist(), many=False)
    return [
        f"{next(runs.files(np.append(False, differ)))}: {differ.sum():,} rows have the run, site and time of another, "
        "with other values. If a column tells them apart, name it with --column nwp.source=NAME or nwp.height=NAME"
    ]


def check_delay(runs: RowsRead, groups: Mapping[str, GroupConfig]) -> list[str]:
    nominal = [reader.table.label for reader in runs.readers if reader.table.nominal]
    hasty = [name for name, config in groups.items() if not config.nwp_delay]
    if not nominal or not hasty:
        return []
    return [
        f"{nominal[0]}: it tells when each run began, and a run is published hours later. With no `nwp_delay`, group "
        f"{hasty[0]} uses runs before anyone had them, so a backtest looks better than it is. Set `nwp_delay` in the "
        "config or `replay --nwp-delay`, such as 6h for a global model."
    ]


def check_grid(reading: RowsRead, groups: Mapping[str, GroupConfig], steps: Mapping[int, int]) -> list[str]:
    """`steps` has each site's own step, by its number."""
    sentences = []
    present = set(np.unique(reading.rows["site"]).tolist())
    for name, config in groups.items():
        step, length = seconds(config.step), format_duration(seconds(config.step))
        numbers = {site.site: reading.sites.numbers.get(site.site, -1) for site in config.sites}
        own = {site: steps.get(number, step) for site, number in numbers.items() if number in present}
        for sites, what in (
            ([site for site in numbers if site not in own], "no samples"),
            (
                [site for site in own if own[site] < step],
                f"samples closer than the step of {length}, which are averaged",
            ),
            ([site for site in own if own[site] > step], f"samples further apart than the step of {length}"),
        ):
            if sites:
                others = f" and {len(sites) - 1} more have" if sites[1:] else " has"
                sentences.append(f"In group {name}, {sites[0]!r}{others} {what}.")
        on_step = [numbers[site] for site in own if own[site] == step]
        offsets = reading.rows["time"][np.isin(reading.rows["site"], on_step)] % step
        if 2 * np.count_nonzero(np.minimum(offsets, step - offsets) > stamp_tolerance(step)) > len(offsets):
            sentences.append(f"In group {name}, most stamps are off the {length} grid; each counts for the next step.")
    return sentences
