"""A commented config and its sites, drafted from a history."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from math import lcm
from typing import Any

import numpy as np
from pydantic import ValidationError

from adapters.files.records.history import History
from adapters.files.values.reading import RowsRead
from adapters.files.values.rows import RowReader
from adapters.intake.columns.wide import pattern_of
from adapters.intake.config import InputConfig, TagsConfig
from adapters.intake.values.units import default_unit
from adapters.weather.proposal import cost_of, propose_models
from streamer.config import GroupConfig, Site, seconds
from streamer.times import DAY, HOUR, format_duration

_WEATHER = """[weather]
# {cost}
models = {models}  # docs/reference/weather-models.md lists others
# api_key_file = "/run/secrets/open-meteo"
"""
_WEATHER_TERMS = """
# With this table, `run` fetches weather models from Open-Meteo, for the sites that have coordinates.
# Its free tier is for non-commercial use only; any other use needs a key, or a server of your own as `url`.
"""
_KAFKA = """
# Without this table, `run` reads JSON lines on stdin and writes them to stdout.
# [kafka]
# bootstrap_servers = "localhost:9092"
# prefix = "wind"  # reads wind.measurements; writes wind.forecasts, wind.ramps, wind.conditions and wind.rejected

[http]
listen = "127.0.0.1:9464"  # a status page at /, and /metrics, /healthz and /readyz
"""


def draft_sites(history: History, group: GroupConfig) -> list[Site]:
    """The group's sites, with a capacity wherever the data shows one."""
    rows, numbers = history.measurements.rows, history.measurements.sites.numbers
    sites = []
    for site in group.sites:
        if site.capacity is None and "power" in rows:
            power = rows["power"][rows["site"] == numbers[site.site]]
            site = site.model_copy(update={"capacity": _top(power[np.isfinite(power)], seconds(group.step))})
        sites.append(site)
    return sites


def _top(power: np.ndarray, step: int) -> float | None:
    """The level at which power tops out. The top of a calm month would refuse real values, so it does not count."""
    top = float(np.quantile(power, 0.9995)) if len(power) else 0.0
    at_top, under = (np.count_nonzero((power > low * top) & (power <= (low + 0.02) * top)) for low in (0.98, 0.9))
    shown = len(power) * step >= 80 * DAY or at_top >= max(20, 1.5 * under)
    return float(f"{top:.3g}") if top > 0 and shown else None


def for_day_ahead(group: GroupConfig) -> GroupConfig:
    """The group with an hourly clock and a horizon that spans tomorrow, if its size allows."""
    every = timedelta(seconds=lcm(seconds(group.step), HOUR))
    for horizon in "48h", "3d":  # the longer one thins its leads out
        with suppress(ValidationError):
            table = group.model_dump(exclude_unset=True) | {"horizon": horizon, "issue_every": every}
            return GroupConfig.model_validate(table)
    return group


def draft_config(
    history: History,
    given: InputConfig,
    sites_files: Mapping[str, str],
    names: Mapping[str, str],
    weather: bool = False,
) -> str:
    """`sites_files` and `names` have, per group of the history, its sites file and the name to write."""
    lines = ["# Written by `windstreamer init`. docs/reference/configuration.md describes every key."]
    for key, group in history.groups.items():
        name, group = names[key], for_day_ahead(group) if weather else group
        every = format_duration(seconds(group.issue_every) if group.issue_every else lcm(seconds(group.step), HOUR))
        lines += [
            "",
            f"[groups.{name if name.isascii() and name.replace('-', 'a').isidentifier() else _toml(name)}]",
            f'step = "{format_duration(seconds(group.step))}"  # the time between samples',
            f'horizon = "{format_duration(seconds(group.horizon))}"  # how far ahead to forecast',
            f'{"" if group.issue_every else "# "}issue_every = "{every}"  # forecast by the clock, measured or not',
            f"{'' if group.issue_every else '# '}reissue = true  # and within a minute of new weather or a restriction",
            '# leads = ["1h", "3h"]  # the leads to publish; the default is every step',
            f'grace = "{format_duration(seconds(group.grace))}"  # how long a step waits for silent sites',
            "# Check each capacity: one that was not given is the level at which the site's power tops out.",
            "# Coordinates choose a site's neighbours, and the weather feed needs them.",
            f"sites = {_toml(sites_files[key])}",
        ]
    readers = history.measurements.readers
    nameless = [reader.config.site if reader.columns.lacks_site else None for reader in readers]
    period = _agreed(reader.columns.form.period for reader in readers) or (given.period and seconds(given.period))
    general = given.model_dump(
        exclude={"columns", "units", "nwp", "tags", "where", "sites", "restrictions"}, exclude_defaults=True
    ) | {
        "timezone": given.timezone or _agreed(reader.columns.zone for reader in readers),
        "date_order": _agreed(reader.config.date_order for reader in readers),
        "period": period and format_duration(period),
        "site": _agreed(nameless),
    }
    lines += ["", "# How to read files, and JSON messages, that do not use the contract's names and units.", "[input]"]
    lines += [f"{key} = {_toml(value)}" for key, value in general.items() if value]
    if not general["timezone"]:
        lines.append('# timezone = "Europe/Paris"  # for times that have no offset')
    if readers:
        lines += _mapping("input", history.measurements, given.model_dump(exclude_none=True))
    lines += _tags(readers, given)
    if history.nwp:
        lines += _mapping("input.nwp", history.nwp, given.nwp.model_dump(exclude_none=True))
    models = propose_models(history.groups)
    table = _WEATHER.format(cost=cost_of(models, history.groups), models=_toml(models))
    table = table if weather else re.sub(r"(?m)^(?=[^#\n])", "# ", table)
    return "\n".join(lines) + "\n" + _WEATHER_TERMS + table + _KAFKA


def _mapping(table: str, reading: RowsRead, given: dict[str, Any]) -> Iterator[str]:
    """The columns and units on which all files agree. The rest is left to be recognised in each."""
    if given["where"]:
        yield from (
            f"\n[{table}.where]",
            *(f"{_toml(name)} = {_toml(values)}" for name, values in given["where"].items()),
        )
    found = [_choices(reader) for reader in reading.readers if not reader.table.account]
    for at, key in enumerate(("columns", "units")):
        agreed = {
            field: _agreed(choices[at].get(field) for choices in found) for field in (found[0][at] if found else ())
        }
        if chosen := {field: value for field, value in agreed.items() if value is not None} | given[key]:
            yield f"\n[{table}.{key}]"
            yield from (f"{field} = {_toml(value)}" for field, value in chosen.items())


def _tags(readers: list[RowReader], given: InputConfig) -> Iterator[str]:
    proposals = [reader.table.tags.proposal for reader in readers if reader.table.tags]
    aliases = {alias: tag for proposal in proposals for alias, tag in proposal.get("aliases", {}).items()}
    keys = [key for key in TagsConfig.model_fields if key != "aliases"]
    table = {key: value for key in keys if (value := _agreed(proposal.get(key) for proposal in proposals))}
    table |= given.tags.model_dump(mode="json", exclude={"aliases"}, exclude_defaults=True)
    if table:
        yield "\n[input.tags]"
        yield from (f"{key} = {_toml(value)}" for key, value in table.items())
    if proposals and "hold" not in table:
        yield '# hold = "1h"  # if only changes are reported: for how long a value holds'
    if aliases:
        yield "\n[input.tags.aliases]"
        yield from (f"{_toml(alias)} = {_toml(tag)}" for alias, tag in aliases.items())


def _choices(reader: RowReader) -> tuple[dict[str, Any], dict[str, Any]]:
    header, mapped = reader.table.header, reader.columns
    names = {position: header.label(position) for position in mapped.positions()}
    columns: dict[str, Any] = {
        field: names[positions[0]] if len(positions) == 1 else tuple(names[position] for position in positions)
        for field, positions in mapped.stamps.items()
    }
    if mapped.form.interval:  # its start is found again, where a file has one
        columns["time"] = columns["time"][1]
    columns |= dict.fromkeys(mapped.overruled, "")
    if mapped.site is not None:
        columns["site"] = names[mapped.site]
    if mapped.source is not None:
        columns["source"] = names[mapped.source]
    units = {}
    for field in dict.fromkeys(field for block in mapped.values.values() for field in block):
        own = {site: block[field] for site, block in mapped.values.items() if field in block}
        columns[field] = _agreed(
            pattern_of(names[c.position], site) if site else names[c.position] for site, c in own.items()
        )
        unit = _agreed(column.unit for column in own.values())
        if unit and unit != default_unit(field) and field not in ("speed_std", "v"):
            units["speed" if field == "u" else field] = unit.name
    # On a topic nothing shows that a tag has rivals, so the tags that are read are always named.
    named = columns.keys() - {"time", "site"} if reader.table.tags else ()
    return {field: name for field, name in columns.items() if name != field or field in named}, units


def _agreed(values: Iterable[Any]) -> Any:
    distinct = set(values)
    return distinct.pop() if len(distinct) == 1 else None


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
