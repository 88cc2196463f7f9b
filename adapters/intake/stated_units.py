"""Each column's unit, from the most direct statement of it."""

from dataclasses import dataclass

from adapters.intake.agencies import Known
from adapters.intake.columns import Column, Header
from adapters.intake.names import split_unit, trailing_unit, unit_columns
from adapters.intake.preamble import stated_speed_units
from adapters.intake.units import UNITS, Unit, default_unit, find_unit


@dataclass
class UnitFinder:
    header: Header
    given: dict[str, str]
    """The user's units, by field."""
    known: dict[tuple[str, int], Known]
    """What a weather service's layout says, by field and position."""
    nwp: bool
    problems: list[str]
    """Gains a sentence for each unit that the user must state."""

    def columns(self, positions: dict[str, int]) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for field, position in positions.items():
            known = self.known.get((field, position), Known(field))
            unit = self._stated(field, position, known)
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
        for text in (self._beside(field), split_unit(name)[1], trailing_unit(name), *below, known.unit):
            if text and (unit := find_unit(field, text)):
                return unit
        return find_unit(field, self.given.get("speed", ""), any_scale=True)  # components and spread follow the speed

    def _beside(self, field: str) -> str | None:
        """The unit in a column of its own, such as `units` or `speed.unit`."""
        for position, owner in unit_columns(tuple(self.header.names)):
            cells = set(self.header.cells(position)) if owner in (None, field) else set()
            units = {find_unit(field, cell) for cell in cells}
            if len(units) == 1 and None not in units:
                return cells.pop()
            if cells and (owner or units != {None}):
                option = self.header.option("units", field, "UNIT", self.nwp)
                self.problems.append(f"{self.header.listed([position])} does not hold one known unit; set {option}")
        return None

    def _above(self, required: bool) -> Unit | None:
        """The one unit of speed that the lines above the header mention."""
        units = stated_speed_units(self.header.preamble)
        if len(units) > 1 or required:
            choices = " or ".join(unit.name for unit in units) or ", ".join(UNITS["speed"])
            option = self.header.option("units", "speed", "m/s", self.nwp)
            self.problems.append(f"The speed could be in {choices}; state its unit, as in {option}")
        return units[0] if units else None
