"""The options of every command that reads measurement files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.config import Settings
    from adapters.files.records.history import History
    from adapters.files.tables.weather import WeatherFile
    from adapters.intake.config import InputConfig

_PATH = click.Path(path_type=Path, exists=True)
_FILE = click.Path(path_type=Path, exists=True, dir_okay=False)
_OPTIONS = {
    "files": click.argument("files", metavar="FILE...", nargs=-1, type=_PATH),
    "sites": click.option("--sites", type=_FILE, help="Table of sites: site, latitude, longitude, capacity."),
    "nwp": click.option(
        "--nwp",
        metavar="[SOURCE=]PATH[@ISSUED]",
        multiple=True,
        callback=lambda _context, _option, texts: tuple(map(_weather_file, texts)),
        help="Weather-model runs: a table, GRIB, netCDF, an Open-Meteo reply, or a folder of them. May be repeated.",
    ),
    "pressure": click.option(
        "--pressure", type=_FILE, multiple=True, help="Pressure fields in netCDF, GRIB or JSON lines. May be repeated."
    ),
    "restrictions": click.option(
        "--restrictions",
        type=_PATH,
        multiple=True,
        help="Planned outages and limits: a table, a workbook or JSON lines. May be repeated.",
    ),
    "step": click.option("--step", metavar="DURATION", help="Time between steps, such as 10min. Default: inferred."),
    "column": click.option(
        "--column",
        metavar="FIELD=NAME",
        multiple=True,
        help="A field's column: speed=Ws_avg, time=Date+Hour, 'power={site} kW', nwp.speed=ws100. May be repeated.",
    ),
    "unit": click.option(
        "--unit", metavar="FIELD=UNIT", multiple=True, help="A field's unit: speed=knots, power=MW. May be repeated."
    ),
    "tags": click.option(
        "--tags",
        metavar="KEY=VALUE",
        multiple=True,
        help="For rows of tags and values: 'pattern=Farm.{site}.{field}', value=Avg, hold=1h. May be repeated.",
    ),
    "timezone": click.option(
        "--timezone", metavar="ZONE", help="Zone of times with no offset: UTC, Europe/Paris, +01:00."
    ),
    "date_order": click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="How to read 03/04/15."),
    "period": click.option(
        "--period", metavar="DURATION", help="The length of a day's numbered periods, such as 30min. Default: inferred."
    ),
    "decimal": click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark in 1,234."),
    "missing": click.option(
        "--missing", type=float, metavar="NUMBER", multiple=True, help="A code for a missing value. May be repeated."
    ),
    "site": click.option("--site", metavar="NAME", help="The site of files that name none. Default: the file's name."),
    "encoding": click.option(
        "--encoding", metavar="NAME", help="Encoding of text that is not Unicode or Windows-1252."
    ),
    "sheet": click.option("--sheet", metavar="NAME", help="The sheet to read in a workbook."),
}


@dataclass(frozen=True)
class FileOptions:
    files: tuple[Path, ...]
    sites: Path | None = None
    nwp: "tuple[Path | WeatherFile, ...]" = ()
    pressure: tuple[Path, ...] = ()
    restrictions: tuple[Path, ...] = ()
    step: str | None = None
    column: tuple[str, ...] = ()
    unit: tuple[str, ...] = ()
    timezone: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: tuple[float, ...] = ()
    site: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    period: str | None = None
    tags: tuple[str, ...] = ()

    def read(
        self,
        settings: "Settings | None" = None,
        group_settings: Mapping[str, Any] | None = None,
        split: bool = False,
        now: int | None = None,
    ) -> "History":
        """Read the files, and say on stderr what each column was taken for. Options override `settings`."""
        from adapters.files.records.history import read_history
        from adapters.files.records.sites import read_sites

        config = self.input_config(settings.input if settings else None)
        groups = settings.groups if settings else None
        changes = {key: value for key, value in {"step": self.step, **(group_settings or {})}.items() if value}
        sites = read_sites(self.sites, config) if self.sites else None
        if sites and groups:
            if len(groups) > 1:
                raise UserError("The config has several groups, so --sites cannot replace their sites.")
            groups = {name: group.model_copy(update={"sites": tuple(sites)}) for name, group in groups.items()}
        history = read_history(
            self.files,
            config,
            groups,
            nwp=self.nwp,
            pressure=self.pressure,
            restrictions=self.restrictions,
            now=now,
            sites=sites,
            settings=changes,
            split=split,
        )
        for line in (*history.notes, *(f"Warning: {warning}" for warning in history.warnings)):
            click.echo(line, err=True)
        return history

    def input_config(self, base: "InputConfig | None" = None) -> "InputConfig":
        from pydantic import ValidationError

        from adapters.intake.config import InputConfig

        table = (base or InputConfig()).model_dump()
        table |= {key: value for key in table.keys() - {"nwp", "tags"} if (value := getattr(self, key, None))}
        for pair in self.tags:
            key, equals, value = pair.partition("=")
            if not equals or key not in (keys := [name for name in table["tags"] if name != "aliases"]):
                raise UserError(f"--tags {pair}: write KEY=VALUE, where KEY is one of {', '.join(keys)}.")
            table["tags"][key] = value
        for option, key, pairs in (("--column", "columns", self.column), ("--unit", "units", self.unit)):
            for pair in pairs:
                field, equals, value = pair.partition("=")
                known = table["nwp"][key] if field.startswith("nwp.") else table[key]
                if not equals or field.removeprefix("nwp.") not in known:
                    choices = [*table[key], *(f"nwp.{name}" for name in table["nwp"][key])]
                    raise UserError(f"{option} {pair}: write FIELD=VALUE, where FIELD is one of {', '.join(choices)}.")
                known[field.removeprefix("nwp.")] = value
        try:
            return InputConfig.model_validate(table)
        except ValidationError as error:
            first = error.errors()[0]
            option = str(first["loc"][0]).replace("units", "unit").replace("nwp", "unit")
            raise UserError(f"--{option}: {first['msg'].removeprefix('Value error, ')}") from None


def _weather_file(text: str) -> "WeatherFile":
    from adapters.files.tables.weather import WeatherFile

    try:
        return WeatherFile.parse(text)
    except UserError as error:
        raise click.BadParameter(str(error)) from None


def file_options(*without: str, suffices: str = "files") -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Add FILE... and the reading options, less those named. The command gets them as one argument, `files`.

    `suffices` names an option that, like --nwp, needs no FILE beside it.
    """

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        names = [field.name for field in fields(FileOptions) if field.name not in without]

        @wraps(command)
        def gathered(**arguments: Any) -> None:
            files = FileOptions(**{name: arguments.pop(name) for name in names})
            if not (files.files or files.nwp or getattr(files, suffices)):
                raise click.UsageError("Missing argument 'FILE...'.")
            command(files=files, **arguments)

        decorated: Callable[..., None] = gathered
        for name in reversed(names):
            decorated = _OPTIONS[name](decorated)
        return decorated

    return decorate
