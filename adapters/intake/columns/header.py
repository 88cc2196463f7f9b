"""A header, and what its columns were taken for."""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple

from adapters.errors import UserError
from adapters.intake.columns.names import plain_text
from adapters.intake.values.spans import Stamp, TimeForm, read_time, read_zoned
from adapters.intake.values.stamps import DateOrder, find_zone
from adapters.intake.values.units import NO_UNIT, Unit


class MappingError(UserError):
    """The header does not settle what to read. The message names the option that does."""


class NotDataError(MappingError):
    """The header shows no sign of a time, or none of wind or power."""


def some_of(names: Sequence[str], most: int = 6) -> str:
    """The first names, quoted, and how many more there are."""
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


@dataclass
class Header:
    """A table's column names with what stands around them, or a JSON object's keys."""

    names: Sequence[str]
    units: Sequence[str] = ()
    """Per column, the cells between its name and its data, one a line."""
    preamble: Sequence[str] = ()
    """The lines above the names."""
    sample: Sequence[Sequence[str]] = ()
    """The first rows. A live message gives only its units, so that no value decides how it is read."""
    live: bool = False
    nested: bool = False
    """Whether a dot in a name may lead into a JSON object."""
    texts: Collection[int] = ()
    """The keys of a live message that are known to hold no number."""
    kind: str = "measurements"
    """What the table is read as, which the options for it start with."""

    def below(self, position: int) -> str:
        return self.units[position] if self.units else ""

    def cells(self, position: int) -> list[str]:
        return [cell for row in self.sample if (cell := row[position].strip())]

    def label(self, position: int) -> str:
        """The name by which a user chooses a column. The second of one name is `name#2`."""
        count = self.names[: position + 1].count(self.names[position])
        return self.names[position] + f"#{count}" * (count > 1)

    def find(self, label: str) -> int | None:
        name, _, count = label.rpartition("#")
        for sought, skipped in (label, 0), (name, int(count) - 1 if count.isdecimal() and len(count) < 9 else -1):
            found = [p for p, own in enumerate(self.names) if own == sought] or [
                p for p, own in enumerate(self.names) if plain_text(own[:300]) == plain_text(sought)
            ]
            if 0 <= skipped < len(found):
                return found[skipped]
        return None

    def listed(self, positions: Sequence[int], most: int = 12) -> str:
        return some_of([self.label(p)[:60] if at < most else "" for at, p in enumerate(positions)], most)

    def option(self, table: str, key: str, value: str) -> str:
        """How a user sets `columns`, `units` or `where`: in the config for a topic, and by flag for a file."""
        prefix = f"{self.kind}." * (self.kind != "measurements")
        if self.live:
            return f'{key} = "{value[:120]}" under [input.{prefix}{table}]'
        return f"--{table.removesuffix('s')} {shlex.quote(f'{prefix}{key}={value[:120]}')}"


class Column(NamedTuple):
    position: int
    unit: Unit = NO_UNIT
    assumed: bool = False
    """Whether nothing stated the unit."""
    codes: tuple[float, ...] = ()
    """This column's own codes for a missing value."""
    part: int | None = None
    """Where a cell holds several values with commas between them, which one."""


class ColumnBlock(NamedTuple):
    """The columns that make one record of each row."""

    columns: dict[str, Column]
    site: str | None = None
    height: float = nan

    @property
    def is_one_of_several(self) -> bool:
        """In a wide table, empty cells are the only way to say that a site was silent or a height is lacking."""
        return self.site is not None or self.height == self.height


@dataclass
class ColumnMap:
    """Positions among the names. `values` is keyed by site in a wide table, and otherwise has the one key None."""

    stamps: dict[str, tuple[int, ...]]
    site: int | None
    values: dict[str | None, dict[str, Column]]
    zones: dict[str, str | None] = field(default_factory=dict)
    """For each stamp, the zone of times that state none."""
    zone_columns: dict[str, int] = field(default_factory=dict)
    """For a stamp, the column in which each row states its own zone."""
    form: TimeForm = field(default_factory=TimeForm)
    doubts: list[str] = field(default_factory=list)
    """A sentence for each choice that the user should check."""
    source: int | None = None
    heights: dict[float, dict[str, Column]] = field(default_factory=dict)
    """Where the wind has columns for each height. The lowest has the row's other values too, and `values` none."""
    numbered: bool = False
    """Whether the name of the time's last column says that it numbers periods."""
    overruled: tuple[str, ...] = ()
    """The fields that are left out because their values speak against their columns' names."""

    @property
    def zone(self) -> str | None:
        return self.zones.get("time") or self.zones.get("issued")

    @property
    def fields(self) -> dict[str, Column]:
        """The values of a table that is not wide."""
        return self.values[None]

    def stamp_positions(self, field: str) -> tuple[int, ...]:
        return (*self.stamps[field], *([self.zone_columns[field]] if field in self.zone_columns else ()))

    def read_time(self, field: str, cells: Sequence[object], order: DateOrder | None) -> Stamp:
        """From the cells at the field's `stamp_positions`."""
        zone = find_zone(name) if (name := self.zones[field]) else None
        form = TimeForm() if field == "arrived" else self.form
        return (read_zoned if field in self.zone_columns else read_time)(cells, form, zone, order)

    @property
    def lacks_site(self) -> bool:
        """Whether neither a column nor the columns' names say which site a row is of."""
        return self.site is None and None in self.values

    @property
    def blocks(self) -> list[ColumnBlock]:
        by_height = [ColumnBlock(columns, None, height) for height, columns in self.heights.items()]
        return by_height or [ColumnBlock(columns, site) for site, columns in self.values.items()]

    def positions(self, *blocks: ColumnBlock) -> list[int]:
        """The columns in use, for the given blocks of a wide table or else for all."""
        used = {position for field in self.stamps for position in self.stamp_positions(field)}
        used |= {column.position for block in blocks or self.blocks for column in block.columns.values()}
        return sorted(used | {position for position in (self.site, self.source) if position is not None})
