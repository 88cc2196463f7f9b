"""A header, and what its columns were taken for."""

import shlex
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from math import nan
from typing import NamedTuple

from adapters.errors import UserError
from adapters.intake.values.spans import Form
from adapters.intake.values.units import Unit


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

    def below(self, position: int) -> str:
        return self.units[position] if self.units else ""

    def cells(self, position: int) -> list[str]:
        return [cell for row in self.sample if (cell := row[position].strip())]

    def listed(self, positions: Sequence[int], most: int = 12) -> str:
        return some_of([self.names[position][:60] for position in positions], most)

    def option(self, table: str, key: str, value: str, nwp: bool) -> str:
        """How a user sets `columns` or `units`: in the config for a topic, and by flag for a file."""
        if self.live:
            return f'{key} = "{value[:120]}" under [input.{"nwp." * nwp}{table}]'
        return f"--{table.removesuffix('s')} {shlex.quote('nwp.' * nwp + key + '=' + value[:120])}"


class Column(NamedTuple):
    position: int
    unit: Unit
    assumed: bool = False
    """Whether nothing stated the unit."""
    codes: tuple[float, ...] = ()
    """This column's own codes for a missing value."""
    part: int | None = None
    """Where a cell holds several values with commas between them, which one."""


class Block(NamedTuple):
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
    zone: str | None = None
    form: Form = field(default_factory=Form)
    doubts: list[str] = field(default_factory=list)
    """A sentence for each choice that the user should check."""
    source: int | None = None
    heights: dict[float, dict[str, Column]] = field(default_factory=dict)
    """Where the wind has columns for each height. The lowest has the row's other values too, and `values` none."""
    arrived_zone: str | None = None
    numbered: bool = False
    """Whether the name of the time's last column says that it numbers periods."""
    overruled: tuple[str, ...] = ()
    """The fields that are left out because their values speak against their columns' names."""

    @property
    def lacks_site(self) -> bool:
        """Whether neither a column nor the columns' names say which site a row is of."""
        return self.site is None and None in self.values

    @property
    def blocks(self) -> list[Block]:
        by_height = [Block(columns, None, height) for height, columns in self.heights.items()]
        return by_height or [Block(columns, site) for site, columns in self.values.items()]

    def positions(self, *blocks: Block) -> list[int]:
        """The columns in use, for the given blocks of a wide table or else for all."""
        used = {position for positions in self.stamps.values() for position in positions}
        used |= {column.position for block in blocks or self.blocks for column in block.columns.values()}
        return sorted(used | {position for position in (self.site, self.source) if position is not None})
