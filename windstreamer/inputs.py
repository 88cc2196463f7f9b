"""A call's tables and keywords, read as `windstreamer replay` reads its files and options."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import ValidationError

from adapters.cli.replay import read_moment
from adapters.files.records.history import History, read_history
from adapters.files.records.sites import read_sites
from adapters.files.tables.table import Table
from adapters.files.tables.weather import WeatherFile
from adapters.intake.config import InputConfig
from streamer.coercion import as_name
from streamer.config import GroupConfig, Site
from streamer.records import source_fault
from windstreamer.errors import InputError, InputWarning, reworded
from windstreamer.frames import as_table

PathLike: TypeAlias = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | pd.Series | PathLike
Tables: TypeAlias = Data | Sequence[Data] | None
Runs: TypeAlias = Tables | Mapping[str, Data]
Sites: TypeAlias = Data | Sequence[str | int | Mapping[str, Any] | Site] | None

_OTHER_TABLES = "nwp", "sites", "restrictions"
_OF_RESTRICTIONS = "statuses", "end_day"
_READING = [*(key for key in InputConfig.model_fields if key not in _OTHER_TABLES), *_OF_RESTRICTIONS]


@dataclass
class Setup:
    """What holds for every table of a backtest or a forecaster."""

    reading: InputConfig
    groups: dict[str, GroupConfig] | None = None
    sites: Sequence[Site] | None = None
    settings: dict[str, Any] = field(default_factory=dict)
    """Keys of a group's table."""
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, sites: Sites, config: PathLike | None, keywords: Mapping[str, Any]) -> Self:
        for key in keywords:
            if key not in (known := [*GroupConfig.model_fields, *_READING]):
                hint = "".join(f"; did you mean {close}?" for close in get_close_matches(key, known, n=1))
                raise TypeError(f"There is no keyword {key!r}{hint}")
        reading, groups = InputConfig(), None
        if config is not None:
            from adapters.config import load_settings  # it loads all that the daemon can be set to

            loaded = load_settings(Path(config))
            reading, groups = loaded.input, loaded.groups
        given = {key: value for key, value in keywords.items() if value is not None}
        given |= {key: pd.Timedelta(value) for key, value in given.items() if isinstance(value, np.timedelta64)}
        setup = cls(_reading(reading, {key: given.pop(key) for key in _READING if key in given}), groups, None, given)
        if sites is not None:
            if groups and len(groups) > 1:
                raise InputError("The config has several groups, so `sites` cannot replace their sites.")
            setup.sites = _sites(sites, setup.reading, setup.notes)
            if groups:
                setup.groups = {name: one.model_copy(update={"sites": (*setup.sites,)}) for name, one in groups.items()}
        return setup

    def time(self, keyword: str, value: str | datetime) -> int:
        """One without an offset is in the tables' zone, or else in UTC."""
        return read_moment(keyword, str(value), self.reading.timezone or "UTC")

    def read(
        self,
        measurements: Tables,
        nwp: Runs,
        pressure: Tables,
        restrictions: Tables,
        is_part: bool = False,
        after: int | None = None,
    ) -> History:
        """It warns of each doubt about the tables."""
        fields = _tables("pressure", pressure)
        if not all(isinstance(one, Path) for one in fields):
            raise TypeError("pressure: give the paths of netCDF, GRIB or JSON lines files.")
        tables = _tables("measurements", measurements, "time")
        if measurements is not None and not (tables or self.groups or self.sites):
            raise InputError("measurements: it has no rows.")
        history = read_history(
            tables,
            self.reading,
            self.groups,
            nwp=_runs(nwp),
            pressure=[one for one in fields if isinstance(one, Path)],
            restrictions=_tables("restrictions", restrictions),
            sites=self.sites,
            settings=self.settings,
            is_part=is_part,
            after=after,
        )
        notes, self.notes = self.notes, []
        doubts = [note.removeprefix("Warning: ") for note in notes if note.startswith("Warning: ")]
        history.notes[:0] = [note for note in notes if not note.startswith("Warning: ")]
        for doubt in *doubts, *history.warnings:
            warnings.warn(reworded(doubt), InputWarning, stacklevel=3)
        return history


def _reading(base: InputConfig, keywords: Mapping[str, Any]) -> InputConfig:
    table = base.model_dump()
    for key, value in keywords.items():
        if key in ("columns", "units", "where", "tags") and not isinstance(value, Mapping):
            raise TypeError(f"{key} must be a dict, and not {type(value).__name__}.")
        if key in ("columns", "units", "where"):
            for name, one in value.items():
                kind, _, rest = name.partition(".")
                own, name = (table[kind], rest) if kind in _OTHER_TABLES and rest else (table, name)
                own[key][name] = [str(each) for each in _listed(one)] if key == "where" else one
        elif key == "tags":
            table[key] |= value
        else:
            own = table["restrictions"] if key in _OF_RESTRICTIONS else table
            own[key] = str(value) if key == "timezone" else _listed(value) if key == "missing" else value
    try:
        return InputConfig.model_validate(table)
    except ValidationError as error:
        raise _first_fault(error) from None


def _sites(sites: Sites, reading: InputConfig, notes: list[str]) -> Sequence[Site]:
    if isinstance(sites, pd.DataFrame | pd.Series):
        return read_sites(as_table("sites", sites, "site"), reading, notes)
    if isinstance(sites, str | os.PathLike):
        return read_sites(Path(sites), reading, notes)
    if isinstance(sites, Mapping) or not (listed := list(sites if sites is not None else ())):
        raise InputError("sites: give a table, a path, or a list of names or of dicts with the key `site`.")
    try:
        return [
            Site.model_validate(one if isinstance(one, Mapping | Site) else {"site": as_name(one, "sites")})
            for one in listed
        ]
    except ValidationError as error:
        raise _first_fault(error, "sites") from None


def _runs(nwp: Runs) -> list[WeatherFile]:
    if not isinstance(nwp, Mapping):
        return [
            WeatherFile.parse(str(one)) if isinstance(one, Path) else WeatherFile(one)
            for one in _tables("nwp", nwp, "time")
        ]
    for source in nwp:
        if fault := source_fault(source):
            raise InputError(f"nwp: {fault.detail}")
    return [WeatherFile(one, name) for name, data in nwp.items() for one in _tables(f"nwp[{name!r}]", data, "time")]


def _tables(name: str, given: Tables, index: str | None = None) -> list[Path | Table]:
    """Frames without rows are left out."""
    listed, tables = [] if given is None else _listed(given), list[Path | Table]()
    for number, one in enumerate(listed):
        if isinstance(one, str | os.PathLike):
            tables.append(Path(one))
        elif not isinstance(one, pd.DataFrame | pd.Series):
            raise TypeError(f"{name}: give a pandas DataFrame or a path, and not {type(one).__name__}.")
        elif len(one):
            tables.append(as_table(f"{name}[{number}]" if len(listed) > 1 else name, one, index))
    return tables


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _first_fault(error: ValidationError, *within: str) -> InputError:
    first = error.errors()[0]
    cause = "there is no such field" if first["type"] == "extra_forbidden" else first["msg"]
    return InputError(f"{'.'.join(map(str, (*within, *first['loc'])))}: {cause.removeprefix('Value error, ')}")
