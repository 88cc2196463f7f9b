"""The order in which rows became known, and where among them each group's steps close."""

from collections.abc import Mapping
from itertools import chain

import numpy as np

from adapters.files.records.arrivals import Arrivals
from adapters.files.values.reading import SLICE, RowsRead
from adapters.intake.roster import Roster
from streamer.config import GroupConfig, seconds
from streamer.times import format_duration, stamp_tolerance


def sort_samples(measurements: RowsRead, groups: Mapping[str, GroupConfig], roster: Roster) -> None:
    """The rows gain `known`: when they arrived or, where no row says, the time of the first step that takes them."""
    rows = measurements.rows
    due = np.full(len(measurements), np.iinfo(np.int64).max)
    for name, config in groups.items():
        member = _members(measurements, name, roster)
        due[member] = np.minimum(due[member], _steps_of(rows["time"][member], seconds(config.step)))
    rows["known"] = due
    if "arrived" in rows and np.isnan(rows["arrived"]).all():
        del rows["arrived"]
    if "arrived" in rows:
        on_time = np.minimum(rows["time"], due)
        rows["known"] = np.where(np.isnan(rows["arrived"]), on_time, rows["arrived"]).astype(np.int64)
    ranks = measurements.sites.ranks()[rows["site"]]
    measurements.keep(np.lexsort((ranks, rows["time"], rows["known"])))


def sort_runs(nwp: RowsRead) -> None:
    runs = nwp.rows
    keys = [runs["height"]] if "height" in runs else []
    keys += [runs["time"], nwp.sites.ranks()[runs["site"]]]
    keys += [nwp.sources.ranks()[runs["source"]]] if "source" in runs else []
    nwp.keep(np.lexsort((*keys, runs["issued"])))


def sort_temperatures(lone: RowsRead, groups: Mapping[str, GroupConfig]) -> np.ndarray:
    """Gives the time at which each became known."""
    step = min(seconds(config.step) for config in groups.values())
    on_time = np.minimum(lone.rows["time"], _steps_of(lone.rows["time"], step))
    known: np.ndarray = np.fmax(on_time, lone.rows.get("arrived", on_time))
    order = np.lexsort((lone.sites.ranks()[lone.rows["site"]], known))
    lone.keep(order)
    return known[order]


def close_steps(
    measurements: RowsRead, name: str, config: GroupConfig, roster: Roster, warnings: list[str]
) -> np.ndarray:
    """A row for each of the group's steps: when it closes, the number of samples before that, and its time."""
    rows, member = measurements.rows, _members(measurements, name, roster)
    if "arrived" not in rows:
        steps = np.unique(_steps_of(rows["time"][member], seconds(config.step)))
        return np.column_stack([steps, rows["known"].searchsorted(steps, "right"), steps])
    arrivals, places = Arrivals(config), np.flatnonzero(member)
    slices = (places[start : start + SLICE] for start in range(0, len(places), SLICE))
    samples = chain.from_iterable(map(measurements.records, slices))
    closings = arrivals.follow(zip(map(int, places), map(int, rows["known"][places]), samples, strict=True))
    if arrivals.late:
        warnings.append(
            f"In group {name}, {arrivals.late:,} rows arrive after their step has closed, and are refused as late. "
            f"A step waits {format_duration(seconds(config.grace))} after its first row; `grace` sets that."
        )
    at, counts, steps = np.array(closings, dtype=float).reshape(-1, 3).T
    return np.column_stack([at, np.minimum(counts, rows["known"].searchsorted(at, "right")), steps]).astype(np.int64)


def _members(measurements: RowsRead, group: str, roster: Roster) -> np.ndarray:
    """Which samples belong to the group."""
    taken = [group in roster.groups.get(site, ()) for site in measurements.sites.numbers]
    return np.array(taken, dtype=bool)[measurements.rows["site"]]


def _steps_of(times: np.ndarray, step: int) -> np.ndarray:
    """`streamer.times.step_of`, for an array."""
    return -((stamp_tolerance(step) - times) // step) * step
