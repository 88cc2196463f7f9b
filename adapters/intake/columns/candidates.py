"""The search for each field's column, in a table of any kind.

The user's choice comes first, then the plainest name. A column that is left over and could change what the rows mean
stops the reading, until the user has said what to do with it.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache

from adapters.intake.columns import wide
from adapters.intake.columns.agencies import Known, find_layout
from adapters.intake.columns.ambient import ambient
from adapters.intake.columns.header import Header, MappingError, NotDataError
from adapters.intake.columns.names import Meaning, contract_field, key_meaning, meaning, plain_text, spaced
from adapters.intake.config import InputConfig
from adapters.intake.values.rules import is_blank

MEASURED = ("speed", "direction", "speed_std", "power", "pressure", "curtailed", "available", "temperature", "u", "v")
MODELLED = ("speed", "direction", "u", "v", "lead")
# A source's wind is worth having without these, so they are taken only under the contract's names, and only if clear.
BESIDE_WIND = ("height", "temperature", "power")
MOST_WEIGHED = 50
_STAMPS = ("time", "issued", "arrived", "from", "until")
# An ambiguity among these costs little, so the field is left out with a warning.
_MINOR = ("speed_std", "pressure", "curtailed", "available", "temperature")


class ColumnSearch:
    """What is known of one header so far. Each stage of the mapping narrows `candidates` and adds to `taken`."""

    def __init__(
        self,
        header: Header,
        kind: str,
        config: InputConfig,
        sites: Collection[str] = (),
        vocabulary: Callable[[str], Meaning | None] | None = None,
    ) -> None:
        """`vocabulary` knows the names in a table that holds no wind."""
        self.header, self.config, self.sites = replace(header, kind=kind), config, sites
        self.nwp = kind == "nwp"
        self.fields = MODELLED + BESIDE_WIND if self.nwp else MEASURED
        self.per_site = MODELLED if self.nwp else MEASURED
        self.units: dict[str, str] = {field: unit for field, unit in dict(config.of(kind).units).items() if unit}
        self.lower = [plain_text(name[:300]) for name in header.names]
        self.layout = find_layout(self.lower)
        self.problems: list[str] = []
        """A sentence for each thing that the user must settle before anything is read."""
        self.doubts: list[str] = []
        """A sentence for each choice that the user should check."""
        self.wanted: dict[str, str | tuple[str, ...]] = {
            field: name
            for field, name in dict(config.of(kind).columns).items()
            if name is not None and not (header.live and field in ("arrived", "zone"))  # these are for files
        }
        self.chosen = {field: self._find(field, name) for field, name in self.wanted.items()}
        self.taken = {position for positions in self.chosen.values() for position in positions or ()}
        self.filters = {header.find(name) for name in config.of(kind).where}
        """The columns by which the user selects rows."""
        self.candidates: defaultdict[str, dict[int, Meaning]] = defaultdict(dict)
        self.known: dict[tuple[str, int], Known] = {}
        for position in self.free() if vocabulary else range(len(header.names)):
            if not vocabulary:
                self._recognise(position)
            elif found := vocabulary(header.names[position]):
                self.candidates[found.field][position] = found
        self.values = cache(lambda position: list(dict.fromkeys(header.cells(position))))
        """A column's distinct cells."""
        self.overruled: list[str] = []
        """The fields that are left out because their values speak against their columns' names."""

    def pick(self, field: str, option: str | None = None) -> int | None:
        """The column that the user named for a field, or else the candidate with the plainest name."""
        if (chosen := self.chosen.get(field)) is not None:
            return chosen[0] if chosen else None
        found = self.candidates[field]
        least = min((one.rank for one in found.values()), default=0)
        best = [position for position, one in found.items() if one.rank == least]
        if len(best) > 1:
            (self.doubts if field in _MINOR else self.problems).append(self._ambiguity(option or field, best))
        elif field in ("speed", "power") and len(found) > 1:
            others = [position for position in found if position not in best]
            self.doubts.append(
                f"The {field} is read from {self.header.listed(best)}, not {self.header.listed(others, 3)}; "
                f"{self.option(field, 'NAME')} chooses another."
            )
        return best[0] if best and (len(best) == 1 or field not in _MINOR) else None

    def take(self, field: str) -> int | None:
        """The same, but the first of equals, whose rivals are left for `settle`."""
        found = self.candidates[field]
        ranked = sorted(found.keys() - self.taken, key=lambda position: (found[position].rank, position))
        position = next(iter(ranked if (chosen := self.chosen.get(field)) is None else chosen), None)
        self.taken |= {position} if position is not None else set()
        return position

    def unused(self, name: str = "", every: str = "", some: str = "") -> list[int]:
        """The free, filled columns with `name` in their name, `every` as each cell, and `some` in one."""
        return [
            position
            for position in ([] if self.header.live else self.free())
            if position not in self.filters and re.search(name, spaced(self.header.names[position]))
            if (cells := [cell for cell in self.values(position) if not is_blank(cell)])
            if not every or all(re.fullmatch(every, plain_text(cell[:80])) for cell in cells)
            if not some or any(re.search(some, plain_text(cell[:200])) for cell in cells)
        ]

    def repeats(self, position: int) -> bool:
        return len(self.values(position)) < len(self.header.cells(position))

    def settle(
        self, field: str, what: str, suspects: Sequence[int], taken: Sequence[int] = (), beside: bool = False
    ) -> None:
        """The rule for unused columns. `taken` hold the field now; a suspect may replace them or go `beside`."""
        if suspects and field not in self.wanted:
            choices = [*taken] * beside + [suspects[0]], taken
            read, leave = (self.option(field, "+".join(map(self.header.label, choice))) for choice in choices)
            self.object_to(suspects[0], what, f"read it with {read} or leave it out with {leave}")

    def object_to(self, position: int, what: str, remedy: str) -> None:
        self.taken.add(position)  # one objection to a column is enough
        self.problems.append(f"{self.header.listed([position])} is not used, and may hold {what}; {remedy}")

    def settle_rows(self, what: str, suspects: Sequence[int], unwanted: str = "^$") -> None:
        """The same for a column that may mark some rows as `unwanted`."""
        for position in suspects[:1]:
            good = next((cell for cell in self.values(position) if not re.search(unwanted, plain_text(cell))), "")
            some, every = (self.header.option("where", self.header.label(position), cell) for cell in (good, "*"))
            self.object_to(position, what, f"choose rows with {some} or take them all with {every}")

    def finish(self) -> None:
        if self.problems:
            raise MappingError("\n".join(dict.fromkeys(self.problems)))

    def exact(self, field: str) -> tuple[int, ...]:
        """The columns that the user named for a field, or else the one that has the contract's name."""
        if (chosen := self.chosen.get(field)) is not None:
            return chosen
        found = [position for position in self.free() if contract_field(self.header.names[position]) == field]
        found = [position for position in found if self.header.names[position] == field] or found
        if len(found) > 1:
            self.doubts.append(self._ambiguity(field, found))
        return tuple(found) if len(found) == 1 else ()

    def free(self) -> list[int]:
        return [position for position in range(len(self.lower)) if position not in self.taken]

    def option(self, field: str, name: str) -> str:
        return self.header.option("columns", field, name)

    def absent(self, what: str, field: str, hint: str = "") -> MappingError:
        noun = "key" if self.header.live else "column"
        found = self.header.listed(range(len(self.lower)), 25) or "none"
        verb = "has" if "name" in what else "is known to hold"
        remedy = "" if "--tags" in hint else f" Name it with {self.option(field, 'NAME')}"
        return NotDataError(f"No {noun} {verb} {what}. The {noun}s are {found}.{remedy}{hint}")

    def _ambiguity(self, field: str, positions: list[int]) -> str:
        twins = self.header.names[positions[0]] == self.header.names[positions[1]]
        choice = " or ".join(self.option(field, self.header.label(position)) for position in positions[: 1 + twins])
        return f"The {field} could be {self.header.listed(positions)}; choose one, as in {choice}"

    def _find(self, field: str, name: str | tuple[str, ...]) -> tuple[int, ...] | None:
        """The columns that the user named: none to leave the field out, and None to leave it to recognition."""
        if not name:
            return ()
        if wide.SITE_MARK in name and field in self.fields:
            return None
        several = name.split("+") if isinstance(name, str) and field in _STAMPS else [name]
        for parts in ([name], several) if isinstance(name, str) else (name,):
            positions = [self.header.find(str(part)) for part in parts]
            if None not in positions:
                return tuple(position for position in positions if position is not None)
        # Input under the contract's own name stays readable, and a message may leave out any of its values.
        if field not in self.lower and not (self.header.live and field in (*self.fields, "source")):
            raise self.absent(f"the name {name!r}, given for {field}", field)
        self.doubts.append(f"No column has the name {name!r}, so the column {field!r} is read as it stands.")
        self.units.pop(field, None)  # it was that of the named column
        return None if field in self.lower else ()

    def _recognise(self, position: int) -> None:
        name, lower = self.header.names[position], self.lower[position]
        known = [known for listed, known in self.layout.columns if listed == lower]
        self.known |= {(one.field, position): one for one in known}
        found = [Meaning(one.field, 1) for one in known]
        if not known and (guess := meaning(name, self.header.below(position))):
            # On a topic the contract's name always wins. In a file, `Speed` beside `Wind speed` may be the rotor's.
            certain = lower == guess.field and (self.header.live or lower not in ("speed", "power"))
            found = [guess._replace(rank=0) if certain else guess]
        elif not known and self.header.nested and (guess := key_meaning(name)):
            found = [guess]
        elif not known and not self.nwp and (air := ambient(name)):
            found = [Meaning("temperature", 0 if self.header.live and lower == "temperature" else 2 - air.stated)]
        if position not in self.taken:
            for one in found:
                self.candidates[one.field][position] = one


def has_wind(block: dict[str, int]) -> bool:
    return "speed" in block or "u" in block
