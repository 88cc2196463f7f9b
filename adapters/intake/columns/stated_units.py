"""Each column's unit, from the most direct statement of it."""

import dataclasses
import re
from collections.abc import Collection

from adapters.intake.columns.agencies import Known
from adapters.intake.columns.ambient import ambient
from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.header import Column, Header
from adapters.intake.columns.names import Meaning, is_known_wording, spaced, split_unit, trailing_unit, unit_columns
from adapters.intake.columns.preamble import stated_speed_units, unit_lines
from adapters.intake.values.units import NO_UNIT, QUANTITIES, UNITS, Unit, default_unit, find_unit, names_a_unit

# A lone word in lower case, where a unit belongs. A turbine, which is also called a unit, has a capital or a digit.
_WORD = re.compile(r"(?!(si|metric|none|null|nan|na|unitless|unknown|float|double|number|smp)$)[a-z]{2,20}")
_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def unit_column(search: ColumnSearch) -> int | None:
    """In a table of sites or restrictions, the column in which each row states the unit of its powers."""
    unit = r"^([kmg](wh?|va)|maw|%|(kilo|mega)watts?)$"
    found = *search.unused(every=unit), *search.unused("unit|uom|einheit|measure", some=unit)
    search.candidates["unit"] = dict.fromkeys(found, Meaning("unit", 0))
    return search.take("unit")


def listed_column(search: ColumnSearch, field: str, position: int) -> Column:
    """A column of sites or restrictions, with the unit that the user, its name or the row under that states."""
    header, quantity = search.header, QUANTITIES.get(field, field)
    if field in search.units:
        return Column(position, find_unit(quantity, search.units[field], any_scale=True) or NO_UNIT)
    if quantity not in UNITS or field == "longitude":
        return Column(position)
    name, below = header.names[position][:200], header.below(position).split("\n")
    stated = [*_BRACKETED.findall(name), *(text.strip("()[] ") for text in below), trailing_unit(name) or ""]
    for text in (*stated, split_unit(name)[1] or "", *reversed(spaced(name).split())):
        if unit := find_unit(quantity, text):
            return Column(position, unit)
    for text in list(filter(names_a_unit, stated))[:1]:
        search.problems.append(
            f"{header.listed([position])} is in {text[:40]!r}. Convert it to one of {', '.join(UNITS[quantity])} "
            f"or, if it is in one of them, set {header.option('units', field, 'UNIT')}"
        )
    return Column(position, assumed=True)


@dataclasses.dataclass
class UnitFinder:
    header: Header
    given: dict[str, str]
    """The user's units, by field."""
    known: dict[tuple[str, int], Known]
    """What a weather service's layout says, by field and position."""
    problems: list[str]
    """Gains a sentence for each unit that the user must state."""
    labels: Collection[str] = ()
    """The names of sites, which a column called `unit` may hold."""
    doubts: list[str] = dataclasses.field(default_factory=list)

    def columns(self, positions: dict[str, int]) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for field, position in positions.items():
            known = self.known.get((field, position), Known(field))
            unit = self._stated(field, position, known)
            if not unit and field in UNITS and (text := self._unknown(field, position, positions)):
                option = self.header.option("units", "speed" if field in ("u", "v", "speed_std") else field, "UNIT")
                self.problems.append(
                    f"{self.header.listed([position])} is in {text[:40]!r}, which cannot be read as a {field}. "
                    f"Convert it to one of {', '.join(UNITS[field])} or, if it is in one of them, set {option}"
                )
            elif not unit and field in ("speed", "power"):
                self._doubt(field, position)
            if unit and unit.energy and (self.header.live or self.header.kind == "nwp"):
                option = self.header.option("units", field, f"{unit.name}/15min")
                self.problems.append(
                    f"{self.header.listed([position])} is an energy; state the time that it covers, as in {option}"
                )
            if not unit and field == "speed_std" and "speed" in columns:
                columns[field] = columns["speed"]._replace(position=position, part=None)
                continue
            if not unit and field in ("speed", "u", "v"):
                unit = self._above(required=known.unit == "")
            columns[field] = Column(position, unit or default_unit(field), not unit, known.codes, known.part)
        return columns

    def _stated(self, field: str, position: int, known: Known) -> Unit | None:
        if field in self.given:
            return find_unit(field, self.given[field], any_scale=True)
        below = [text.strip("()[] ") for text in self.header.below(position).split("\n")]
        name = self.header.names[position][:200]
        named = air.unit if field == "temperature" and (air := ambient(name)) else split_unit(name)[1]
        energies = [text for text in unit_lines(self.header.preamble) if text.lower().endswith("wh")]
        for text in (self._beside(field), named, trailing_unit(name), *below, known.unit, *energies):
            if text and (unit := find_unit(field, text)):
                return unit
        return find_unit(field, self.given.get("speed", ""), any_scale=True)  # components and spread follow the speed

    def _unknown(self, field: str, position: int, block: dict[str, int]) -> str | None:
        """A unit that is stated for this column, and is none of its field's."""
        name = self.header.names[position][:200]
        below = [text.strip("()[] ") for text in self.header.below(position).split("\n")]
        in_name = [*_BRACKETED.findall(name), *re.findall(r"(?i)(?<![a-z])(?:bft|beaufort|rpm)(?![a-z])", name)]
        certain = [text for text in (*in_name, *below) if field != "lead" and names_a_unit(text)]
        # A unit that is stated for the whole row or table is its main value's, unless it suits another.
        general = []
        if field == next((main for main in ("speed", "u", "power") if main in block), None):
            ownerless = [at for at, owner in unit_columns(tuple(self.header.names)) if owner is None]
            general = [cell for at in ownerless for cell in dict.fromkeys(self.header.cells(at))]
            general += [] if stated_speed_units(self.header.preamble) else unit_lines(self.header.preamble)
            general = [text for text in general if not any(find_unit(other, text) for other in block)]
        likely = [
            text
            for text in (*general, *below[:1] * (field in ("speed", "u", "v", "power")))
            if text not in self.labels
            and (names_a_unit(text) or (_WORD.fullmatch(text) and not is_known_wording(text)))
        ]
        return next(iter(certain + likely), None)

    def _doubt(self, field: str, position: int) -> None:
        """Tell of what may be a unit, and may as well be a remark or concern another column."""
        in_name = _BRACKETED.findall(self.header.names[position][:200])
        texts = [text for text in in_name if _WORD.fullmatch(text) and not is_known_wording(text)]
        if field == "power":
            above = (find_unit(field, text) for text in unit_lines(self.header.preamble))
            texts += [unit.name for unit in above if unit and unit.factor != 1]
        if texts:
            option = self.header.option("units", field, "UNIT")
            taken = f"{self.header.listed([position])} is taken as {default_unit(field).name}"
            self.doubts.append(f"{taken}. If {texts[0]!r} is its unit, convert it or set {option}")

    def _beside(self, field: str) -> str | None:
        """The unit in a column of its own, such as `units` or `speed.unit`."""
        for position, owner in unit_columns(tuple(self.header.names)):
            cells = set(self.header.cells(position)) if owner in (None, field) else set()
            units = {find_unit(field, cell) for cell in cells}
            if len(units) == 1 and None not in units:
                return cells.pop()
            if cells and (owner or units != {None}):
                option = self.header.option("units", field, "UNIT")
                held = ", ".join(repr(cell[:40]) for cell in sorted(cells)[:4])
                self.problems.append(
                    f"{self.header.listed([position])} does not hold one known unit: {held}; set {option}"
                )
        return None

    def _above(self, required: bool) -> Unit | None:
        """The one unit of speed that the lines above the header mention."""
        units = stated_speed_units(self.header.preamble)
        if len(units) > 1 or required:
            choices = " or ".join(unit.name for unit in units) or ", ".join(UNITS["speed"])
            option = self.header.option("units", "speed", "m/s")
            self.problems.append(f"The speed could be in {choices}; state its unit, as in {option}")
        return units[0] if units else None
