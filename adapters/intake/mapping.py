"""Which column, or JSON key, holds which field."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from adapters.errors import UserError
from adapters.intake.config import InputConfig
from adapters.intake.units import Unit, default_unit
from adapters.intake.wire import Kind
from streamer.records import Sample


class MappingError(UserError):
    """The columns do not settle what to read. The message names the option that does."""


class Column(NamedTuple):
    position: int
    unit: Unit


@dataclass
class ColumnMap:
    """Positions among the names. `values` is keyed by site in a wide table, and otherwise has the one key None."""

    stamps: dict[str, tuple[int, ...]]
    site: int | None
    values: dict[str | None, dict[str, Column]]
    zone: str | None = None


def map_columns(names: Sequence[str], kind: Kind, config: InputConfig, sites: Collection[str] = ()) -> ColumnMap:
    stamps = ("issued", "time") if kind == "nwp" else ("time",)
    for name in stamps:
        if name not in names:
            raise MappingError(f"No column holds the {name}.")
    values = {name: Column(names.index(name), default_unit(name)) for name in Sample._fields[2:] if name in names}
    if "speed" not in values and "power" not in values:
        raise MappingError("No column holds speed or power.")
    site = names.index("site") if "site" in names else None
    return ColumnMap({name: (names.index(name),) for name in stamps}, site, {None: values}, config.timezone)
