"""The config file, with the environment laid over it."""

import os
import re
import tomllib
from contextlib import suppress
from datetime import timedelta
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from adapters.errors import UserError
from adapters.files.records.sites import read_sites
from adapters.intake.config import InputConfig
from adapters.kafka_config import KafkaConfig
from adapters.monitoring.config import HttpConfig
from adapters.weather.config import WeatherConfig
from streamer.config import Duration, GroupConfig, Table

ENV_PREFIX = "WINDSTREAMER_"
MAX_ERRORS_SHOWN = 10


class StateConfig(Table):
    """How learned state is kept."""

    directory: Path = Path("state")
    """Where it is kept without Kafka, relative to the config file."""
    snapshot_interval: Duration = timedelta(days=14)
    """The longest time between a group's snapshots. The log covers that time, so nothing is at risk."""


class RestrictionsConfig(Table):
    """A file of planned outages and limits that the daemon watches."""

    file: Path
    """A table or workbook, relative to the config file. A row that is deleted from it is withdrawn."""


class Settings(Table):
    """The whole config."""

    groups: dict[Annotated[str, Field(min_length=1, max_length=80)], GroupConfig] = Field(min_length=1)
    """The groups, by name."""
    portfolios: dict[Annotated[str, Field(min_length=1, max_length=80)], tuple[str, ...]] = {}
    """By name, lists of groups whose totals a schedule adds up."""
    kafka: KafkaConfig | None = None
    """Without this table, `run` reads stdin and writes stdout."""
    weather: WeatherConfig | None = None
    """Without this table, no weather is fetched."""
    restrictions: RestrictionsConfig | None = None
    """Without this table, restrictions come only as messages."""
    http: HttpConfig = HttpConfig()
    input: InputConfig = InputConfig()
    state: StateConfig = StateConfig()

    @model_validator(mode="after")
    def _each_site_in_one_group(self) -> Self:
        homes: dict[str, str] = {}
        for name, group in self.groups.items():
            for site in group.sites:
                if homes.setdefault(site.site, name) != name:
                    raise ValueError(
                        f"site {site.site!r} is in both {homes[site.site]!r} and {name!r}; a site belongs to one group"
                    )
        return self

    @model_validator(mode="after")
    def _portfolios_of_known_groups(self) -> Self:
        for name, members in self.portfolios.items():
            if name in self.groups:
                raise ValueError(f"portfolios.{name}: a group has that name too; give the portfolio another")
            if not members:
                raise ValueError(f"portfolios.{name} is empty; list its groups")
            for member in members:
                if member not in self.groups:
                    close = get_close_matches(member, self.groups, n=1)
                    hint = f"did you mean {close[0]}?" if close else f"the groups are {', '.join(self.groups)}"
                    hint = "list that portfolio's groups instead" if member in self.portfolios else hint
                    raise ValueError(f"portfolios.{name}: there is no group {member!r}; {hint}")
                if members.count(member) > 1:
                    raise ValueError(f"portfolios.{name}: the group {member!r} is listed {members.count(member)} times")
        return self


class _Environment(BaseSettings, Settings):
    """Tells pydantic-settings which variables to read, and which of them hold JSON."""

    model_config = SettingsConfigDict(env_prefix=ENV_PREFIX, env_nested_delimiter="__", env_ignore_empty=True)


def load_settings(path: Path | str) -> Settings:
    path = Path(path)
    tables = _read_toml(path)
    _overlay(tables, _read_environment())
    _resolve_files(tables, path.parent)
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        # Not chained: pydantic's own text quotes the input, which may hold a password.
        raise UserError(_explain(path, error.errors())) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read the config {path}: {error.strerror}.") from error
    try:
        return tomllib.loads(data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"))
    except UnicodeDecodeError:
        raise UserError(f"{path} is not UTF-8 text; save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UserError(f"{path} is not valid TOML: {error}.") from None


def _read_environment() -> dict[str, Any]:
    for name in os.environ:
        table, nested, _ = name.upper().removeprefix(ENV_PREFIX).partition("__")
        # Only nested names are checked: Kubernetes sets WINDSTREAMER_PORT and the like for a service of this name.
        if name.upper().startswith(ENV_PREFIX) and nested and table.lower() not in Settings.model_fields:
            raise UserError(f"The environment variable {name} names no table; {_hint(table.lower(), Settings)}.")
    try:
        return EnvSettingsSource(_Environment)()
    except SettingsError as error:
        raise UserError(f"A {ENV_PREFIX} variable that sets a list or a table must hold JSON: {error}.") from None


def _overlay(tables: dict[str, Any], overrides: dict[str, Any]) -> None:
    """A variable's name has no case and no hyphens, so LA_HAUTE_BORNE stands for the file's la-haute-borne."""
    spellings = {re.sub(r"\W", "_", key.lower()): key for key in tables}
    for name, value in overrides.items():
        key = name if name in tables else spellings.get(name, name)
        if isinstance(value, dict) and isinstance(tables.get(key), dict):
            _overlay(tables[key], value)
        else:
            tables[key] = value


def _resolve_files(tables: dict[str, Any], folder: Path) -> None:
    def table(*keys: str) -> dict[str, Any]:
        found: Any = tables
        for key in keys:
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    mapping = None
    with suppress(ValidationError):  # it is reported with the other faults
        mapping = InputConfig.model_validate(
            {"sites": table("input", "sites"), "encoding": table("input").get("encoding")}
        )
    for name in table("groups"):
        if isinstance(sites := table("groups", name).get("sites"), str):
            try:
                tables["groups"][name]["sites"] = read_sites(folder / sites, mapping)
            except OSError as error:
                raise UserError(f"groups.{name}.sites: cannot read {folder / sites}: {error.strerror}.") from error
    tables.setdefault("state", {})
    table("state").setdefault("directory", str(StateConfig().directory))
    registry = table("kafka", "schema_registry"), table("kafka", "schema_registry", "tls")
    sasl = table("kafka", "sasl"), table("kafka", "sasl", "token_tls")
    for place in table("state"), table("kafka", "tls"), *sasl, *registry, table("weather"), table("restrictions"):
        for key, value in place.items():
            if isinstance(value, str) and (key in ("directory", "file") or key.endswith("_file")):
                place[key] = folder / os.path.expanduser(value)  # noqa: PTH111 - Path's version can raise


def _explain(path: Path, errors: list[ErrorDetails]) -> str:
    # A list whose item is faulty is also reported as too short, which would only mislead.
    places = [error["loc"] for error in errors]
    errors = [
        error
        for error in errors
        if error["type"] != "too_short"
        or not any(place[:-1] and place[: len(error["loc"])] == error["loc"] != place for place in places)
    ]
    lines = [_sentence(error) for error in errors[:MAX_ERRORS_SHOWN]]
    return f"{path}: {lines[0]}" if len(lines) == 1 else "\n  ".join([f"{path} has {len(errors)} faults:", *lines])


def _sentence(error: ErrorDetails) -> str:
    place = error["loc"]
    key = ".".join(map(str, place))
    variable = ENV_PREFIX + "__".join(re.sub(r"\W", "_", str(part)) for part in place).upper()
    if variable in os.environ:
        key += f" (set by {variable})"
    if error["type"] == "extra_forbidden":
        return f"unknown key {key}; {_hint(str(place[-1]), _table_at(place[:-1]))}"
    if place == ("groups",) and error["type"] in ("missing", "too_short"):
        return "there is no [groups.<name>] table; `windstreamer init FILE` writes one from your data"
    if error["type"] == "missing":
        return f"{key} is missing"
    if len(place) == 2 and place[0] == "portfolios":
        return f'{key} must be a list of groups, such as ["north", "south"]'
    cause = error["msg"].removeprefix("Value error, ")
    return f"{key}: {cause}" if key else cause


def _table_at(place: tuple[int | str, ...]) -> type[BaseModel]:
    def model_in(annotation: Any) -> type[BaseModel] | None:
        if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
            return annotation
        return next(filter(None, map(model_in, get_args(annotation))), None)

    model: type[BaseModel] = Settings
    for position, key in enumerate(place):
        is_group_name = position == 1 and place[0] == "groups"
        if key in model.model_fields and not is_group_name:
            model = model_in(model.model_fields[str(key)].annotation) or model
    return model


def _hint(key: str, table: type[BaseModel]) -> str:
    close = get_close_matches(key, table.model_fields, n=1)
    return f"did you mean {close[0]}?" if close else f"the keys here are {', '.join(table.model_fields)}"
