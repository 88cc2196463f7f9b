"""The groups that files are read for: the configured ones, or else groups and a step that the samples suggest."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import ValidationError

from adapters.errors import UserError
from adapters.files.values.reading import RowsRead
from adapters.files.values.timeline import site_steps, usual_step
from streamer.config import MAX_OPEN_FORECASTS, MAX_SITES, GroupConfig, Site
from streamer.times import HOUR, MINUTE, format_duration

DEFAULT_GROUP = "default"
_HELD_STEP = 10 * MINUTE


def own_steps(measurements: RowsRead) -> dict[int, int]:
    """Each site's own step. Changes have none, and the parts of a sample may differ in stamp, so one field tells."""
    rows = measurements.rows
    telling = np.ones(len(measurements), dtype=bool) if "changed" not in rows else rows["changed"] < 0
    if any(reader.table.tags for reader in measurements.readers) and "changed" not in rows:
        main = next(name for name in ("speed", "power") if name in rows)
        telling = ~np.isnan(rows[main]) | ~np.isin(rows["site"], rows["site"][~np.isnan(rows[main])])
    return site_steps(rows["time"][telling], rows["site"][telling])


def configured_groups(groups: Mapping[str, GroupConfig], settings: Mapping[str, Any]) -> dict[str, GroupConfig]:
    """In the order of their names, with `settings` in place of their own keys."""
    return {name: _group(name, groups[name].model_dump(exclude_unset=True), settings) for name in sorted(groups)}


def inferred_groups(
    measurements: RowsRead,
    steps: dict[int, int],
    sites: Sequence[Site] | None,
    settings: Mapping[str, Any],
    split: bool,
) -> dict[str, GroupConfig]:
    """One group of `sites`, or else of all that have samples. With `split`, as many as those need."""
    step = _HELD_STEP if "changed" in measurements.rows else usual_step(steps) if len(measurements) else HOUR
    tables = _tables(measurements, sites, step, settings, split)
    return {name: _group(name, table, settings) for name, table in sorted(tables.items())}


def _tables(
    measurements: RowsRead, sites: Sequence[Site] | None, step: int | None, settings: Mapping[str, Any], split: bool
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
