"""What a file's first rows say of the columns that their names suggest.

A name only nominates a column. Its values may speak against it, and a rival's values may contradict it.
"""

from collections.abc import Sequence
from datetime import UTC
from math import isnan
from statistics import median
from typing import Literal, NamedTuple

from adapters.intake.columns.candidates import MOST_WEIGHED, ColumnSearch
from adapters.intake.columns.header import Column, Header
from adapters.intake.columns.stated_units import UnitFinder
from adapters.intake.config import InputConfig
from adapters.intake.values.rules import ValueRule
from adapters.intake.values.spans import TimeForm, read_time
from adapters.intake.values.stamps import DateOrder, is_count
from adapters.intake.values.units import SIGNED
from streamer.records import Refusal
from streamer.times import HOUR, MINUTE

_ROWS = 40
_ORDERS: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
# Two zones are at most this far apart.
_ZONES = 26 * HOUR

_EXCUSED = ("missing_code", "bad_quality")

_EMPTY = "is empty"
_RELATIVE = "stays near zero on both sides, as an angle to the nacelle does"


def weigh_candidates(search: ColumnSearch) -> None:
    """Drop the columns whose values speak against their names, where there is something better to read."""
    for field in ("speed", "direction", "power") if search.header.sample and not search.header.live else ():
        found = search.candidates[field]
        if search.chosen.get(field) is not None or len(found) > MOST_WEIGHED:
            continue
        finder = UnitFinder(search.header, search.units, search.known, [])
        found = {p: one for p, one in found.items() if p not in search.taken}
        against = {p: _objection(search.header, field, finder.columns({field: p})[field], search.config) for p in found}
        sound = [found[position].rank for position, reason in against.items() if not reason]
        has_parts = field == "speed" and all(search.candidates[part] for part in "uv")
        for position, reason in against.items():
            if reason == _RELATIVE and search.header.names[position] == field:  # the contract's name is a promise
                search.doubts.append(f"{field!r} {reason}; if it is one, leave it out with {search.option(field, '')}")
                continue
            ahead = found[position].rank < min(sound, default=99)
            # A sensor may start late, and a run may lack a height, so emptiness only breaks a tie among sensors.
            if reason == _EMPTY and (ahead or search.nwp):
                continue
            if not (reason == _RELATIVE or (reason and (sound or has_parts))):
                continue
            if ahead or (reason == _EMPTY and found[position].rank == min(sound)):
                remedy = search.option(field, search.header.label(position))
                if reason == _RELATIVE:
                    remedy = search.header.option("units", field, "signed degrees")
                listed = search.header.listed([position])
                search.doubts.append(f"{listed} {reason}, so it is not read as the {field}; {remedy} reads it.")
            del search.candidates[field][position]
        search.overruled += [field] * bool(found and not search.candidates[field] and not has_parts)


def _objection(header: Header, field: str, column: Column, config: InputConfig) -> str | None:
    """Why the column's values cannot be this field's, as a clause to follow its name."""
    cells = header.cells(column.position)
    rule = ValueRule(field, column, config.model_copy(update={"decimal": config.decimal or "."}))
    answers = [rule.read(cell) for cell in cells]
    usable = sum(isinstance(answer, float) and not isnan(answer) for answer in answers)
    faults = [answer.reason for answer in answers if isinstance(answer, Refusal) and answer.reason not in _EXCUSED]
    if field == "direction" and column.unit.name != SIGNED and column.unit.factor == 1 and _is_relative(cells, config):
        return _RELATIVE
    if len(faults) > 9 * usable:
        kind = f"a {field} in {column.unit.name}"
        return "holds no numbers" if "out_of_range" not in faults else f"holds values that are not {kind}"
    return None if usable else _EMPTY


def _is_relative(cells: list[str], config: InputConfig) -> bool:
    angles = []
    for cell in cells:
        try:
            angles.append(float(cell.replace(",", ".").replace("−", "-")))
        except ValueError:
            continue
    angles = [angle for angle in angles if -98 < angle <= 360 and angle not in config.missing]
    negative = [angle for angle in angles if angle < 0]
    # One negative value that recurs is a code.
    return (
        len(set(negative)) > 1
        and len(negative) >= 0.1 * len(angles)
        and sum(abs(angle) <= 45 for angle in angles) >= 0.8 * len(angles)
    )


class Clock(NamedTuple):
    """The first times in a column, or in a date and a clock together. Those without an offset are read as UTC."""

    positions: tuple[int, ...]
    times: dict[int, int]
    """By row."""
    counted: bool
    """Whether they are bare numbers, which do not say what they count from."""

    @property
    def distinct(self) -> int:
        return len(set(self.times.values()))

    @property
    def on_grid(self) -> bool:
        return sum(time % MINUTE == 0 for time in self.times.values()) >= 0.9 * len(self.times)


def read_clock(header: Header, positions: Sequence[int], order: DateOrder | None) -> list[Clock]:
    """The column's times in each order of dates in which most of its cells are times."""
    stride = max(1, len(header.sample) // _ROWS)
    rows = {at: [row[position].strip() for position in positions] for at, row in enumerate(header.sample)}
    rows = {at: cells for at, cells in rows.items() if at % stride == 0 and all(cells)}
    clocks: list[Clock] = []
    for one in (order,) if order else _ORDERS:
        stamps = {at: read_time(cells, TimeForm(), UTC, one) for at, cells in rows.items()}
        times = {at: stamp for at, stamp in stamps.items() if isinstance(stamp, int)}
        if 2 * len(times) > len(rows) and not any(times == clock.times for clock in clocks):
            clocks.append(Clock(tuple(positions), times, len(positions) == 1 and is_count(rows[min(times)][0])))
    return clocks


class Dispute(NamedTuple):
    kind: Literal["epoch", "still", "far", "lag"]
    """The rival is a written date that a count contradicts; advances where the chosen one does not; lies days off;
    or keeps to whole minutes, which the chosen one trails or leads by varying amounts."""
    seconds: int


def dispute(own: Sequence[Clock], rival: Sequence[Clock]) -> Dispute | None:
    """Two time columns agree if a zone, or the length of an interval, explains how they differ."""
    gaps = [
        (round(median(abs(a.times[row] - b.times[row]) for row in shared)), a, b)
        for a in own
        for b in rival
        if (shared := a.times.keys() & b.times.keys())
    ]
    if not gaps:
        return None
    gap, chosen, other = min(gaps, key=lambda found: found[0])
    if other.distinct < 2 or (2 * other.distinct < chosen.distinct and (other.distinct < 3 or other.counted)):
        return None
    if chosen.distinct == 1 and other.on_grid:
        return Dispute("still", gap)
    if gap > _ZONES:
        return Dispute("epoch" if chosen.counted and not other.counted else "far", gap)
    if gap > 30 and other.on_grid and not chosen.on_grid and other.distinct >= 3 and gap < HOUR:
        return Dispute("lag", gap)
    return None
