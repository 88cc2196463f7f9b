"""The options of every command that reads files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

import click

from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.config import Settings
    from adapters.files.records.history import History
    from adapters.files.tables.weather import WeatherFile
    from adapters.intake.config import InputConfig

_PATH = click.Path(path_type=Path, exists=True)
_FILE = click.Path(path_type=Path, exists=True, dir_okay=False)
_FOR_ALL = ("timezone", "date_order", "period", "decimal", "missing", "site", "encoding")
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
        help="A field's column: speed=Ws_avg, time=Date+Hour, 'power={site} kW', nwp.speed=ws100, "
        "sites.capacity=MW, restrictions.until=End. May be repeated.",
    ),
    "unit": click.option(
        "--unit", metavar="FIELD=UNIT", multiple=True, help="A field's unit: speed=knots, power=MW. May be repeated."
    ),
    "where": click.option(
        "--where",
        metavar="COLUMN=VALUE",
        multiple=True,
        help="Read only such rows: Measurement=Output, Version=highest, sites.Status=Running. May be repeated.",
    ),
    "status": click.option(
        "--status",
        metavar="WORD=MEANING",
        multiple=True,
        help="What a restriction's status means: active, cancelled, finished or ignored. May be repeated.",
    ),
    "end_day": click.option(
        "--end-day", type=click.Choice(["included", "excluded"]), help="For a restriction whose end is only a date."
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
    where: tuple[str, ...] = ()
    status: tuple[str, ...] = ()
    end_day: str | None = None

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
        notes: list[str] = []
        sites = read_sites(self.sites, config, notes) if self.sites else None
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
        for line in (*notes, *history.notes, *(f"Warning: {warning}" for warning in history.warnings)):
            click.echo(line, err=True)
        return history

    def input_config(self, base: "InputConfig | None" = None) -> "InputConfig":
        from pydantic import ValidationError

        from adapters.intake.config import InputConfig

        table = (base or InputConfig()).model_dump()
        parts = {"measurements": table} | {kind: table[kind] for kind in ("nwp", "sites", "restrictions")}
        # An option without a prefix is for the first of these tables that has its field. Weather always needs one.
        read = [kind for kind in ("restrictions", "sites") if getattr(self, kind)]
        kinds = ["measurements", *read] if self.files or self.nwp else [*read, "measurements"]
        table |= {key: value for key in _FOR_ALL if (value := getattr(self, key))}
        parts[kinds[0]] |= {"sheet": self.sheet} if self.sheet else {}
        outages = table["restrictions"]
        outages |= {"end_day": self.end_day} if self.end_day else {}
        outages |= {"timezone": self.timezone} if self.timezone and kinds[0] == "restrictions" else {}
        outages["statuses"] |= {word: meaning for word, _, meaning in (pair.rpartition("=") for pair in self.status)}
        for pair in self.tags:
            key, equals, value = pair.partition("=")
            if not equals or key not in (keys := [name for name in table["tags"] if name != "aliases"]):
                raise UserError(f"--tags {pair}: write KEY=VALUE, where KEY is one of {', '.join(keys)}.")
            table["tags"][key] = value
        rows: dict[str, dict[str, list[str]]] = {kind: {} for kind in parts}
        for pair in self.where:
            name, equals, value = pair.partition("=")
            if not equals:
                raise UserError(f"--where {pair}: write COLUMN=VALUE.")
            owners, name = _owners(name, kinds)
            rows[owners[0]].setdefault(name, []).append(value)
            parts[owners[0]]["where"] |= rows[owners[0]]
        for key, pairs in ("columns", self.column), ("units", self.unit):
            for pair in pairs:
                field, equals, value = pair.partition("=")
                owners, field = _owners(field, kinds)
                if not equals or not (owners := [kind for kind in owners if field in _fields(key, kind)]):
                    choices = [
                        f"{k}." * (k != "measurements") + name for k in (*kinds, "nwp") for name in _fields(key, k)
                    ]
                    raise UserError(
                        f"--{key[:-1]} {pair}: write FIELD=VALUE, where FIELD is one of {', '.join(choices)}."
                    )
                parts[owners[0]][key][field] = value
        try:
            return InputConfig.model_validate(table)
        except ValidationError as error:
            first = error.errors()[0]
            key = next(str(part) for part in first["loc"] if part not in parts)
            option = {"units": "unit", "statuses": "status"}.get(key, key)
            raise UserError(f"--{option}: {first['msg'].removeprefix('Value error, ')}") from None


def _fields(key: str, kind: str) -> tuple[str, ...]:
    """Those that `columns` or `units` may name for this kind of table."""
    from adapters.intake.config import InputConfig

    model = type(InputConfig().of(kind)).model_fields[key].annotation
    return tuple(getattr(model, "model_fields", None) or get_args(get_args(model)[0]))


def _owners(name: str, kinds: list[str]) -> tuple[list[str], str]:
    """The kinds of table that an option may be for, and its name without the prefix that says so."""
    prefix, dot, rest = name.partition(".")
    return ([prefix], rest) if dot and prefix in ("nwp", "sites", "restrictions") else (kinds, name)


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
        left_out = {*without, *("status", "end_day") * ("restrictions" in without)}
        names = [field.name for field in fields(FileOptions) if field.name not in left_out]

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
