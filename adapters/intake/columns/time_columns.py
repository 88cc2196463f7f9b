"""Which columns hold a row's time and its run's, how they make a time, and in what zone."""

import re
from datetime import UTC

from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.names import contract_field
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.time_check import TimeCheck
from adapters.intake.values.spans import TimeForm, read_time
from adapters.intake.values.stamps import SEASONS, find_zone, looks_like_stamp, row_zone
from streamer.config import seconds

_ZONE_NAME = r"time ?zone|zeitzone|tijdzone|fuseau|zona horaria|\btz\b|(utc|gmt) offset"
_ABBREVIATION = re.compile(r"[ _(\[]((?i:[ce]es?t|mes?z)|[EMP][SD]T|CDT|AE[SD]T)[)\]]?$")
_ZONE_CELL = r"(utc|gmt)( ?[+-][\d:]+)?|\+\d\d:[03]0|[ce]es?t|mes?z|cet/cest|[ecmp][sd]t|"
_ZONE_CELL += r"(europe|america|asia|africa|australia)/\w+"


def issued_columns(search: ColumnSearch) -> tuple[int, ...]:
    position = search.pick("issued")
    if position is None:
        hint = (
            "" if search.header.live else "\nIf it is one run, say when that came, as in --nwp PATH@2026-06-01T06:00Z"
        )
        raise search.absent("the time at which a run was issued", "issued", hint)
    search.taken.add(position)
    return search.chosen.get("issued") or (position,)


def time_columns(search: ColumnSearch, check: TimeCheck) -> tuple[tuple[int, ...], TimeForm]:
    """The time's columns, and how they make a time."""
    time = search.chosen.get("time") or _time(search, check)
    free = [position for position in search.free() if position not in time]
    if time and not search.header.live and not search.problems:
        if not search.chosen.get("time") and not search.nwp:
            time = check.confirmed(time, _other_times(search), free)
        if len(time) == 1 and (start := check.start(time[0], free)) is not None:
            return (start, *time), TimeForm(interval=True)
        if not search.chosen.get("time") and (period := check.period(time, free)) is not None:
            time += (period,)
    if search.config.period and len(time) in (2, 4) and not search.nwp:
        return time, TimeForm(period=seconds(search.config.period))
    return time, TimeForm(_packed_clock(search, time))


def time_zones(
    search: ColumnSearch, stamps: dict[str, tuple[int, ...]], fallback: str | None
) -> tuple[dict[str, str | None], dict[str, int]]:
    """Each stamp's zone, and the column in which a row may state its own. What the input says of itself comes first."""
    header, given = search.header, getattr(search.config.of(search.header.kind), "timezone", None)
    # One `timezone` serves measurements and runs, which are usually in UTC.
    checked = given or (None if search.nwp else search.config.timezone)
    found = search.chosen.get("zone")
    found = found if found is not None else (*search.unused(_ZONE_NAME), *search.unused(every=_ZONE_CELL))
    zones, columns = {}, {}
    for field, parts in stamps.items():
        own = stated_zone([f"{header.names[p][:200]} {header.below(p)}" for p in parts], ())
        firsts = [[row[p] for p in parts] for row in header.sample[:1]]
        has_offsets = any(isinstance(read_time(cells, TimeForm(), None, "dmy"), int) for cells in firsts)
        said = own or fallback
        zones[field] = said or given or search.config.timezone
        if found and not own and not has_offsets:
            columns[field] = at = min(found, key=lambda p: (p < parts[-1], abs(p - parts[-1])))
            said = next((cell for cell in search.values(at)[:20] if checked and _contradicts(cell, checked)), None)
            if said and checked and find_zone(checked) is UTC:  # such a column may only tell where the site lies
                search.settle("zone", "the zone of the times", [at])
        if not (own or fallback or has_offsets or field in columns or header.live or "zone" in search.wanted):
            _check_heading(search, parts, zones[field])
        if said and checked and not has_offsets and _contradicts(said, checked):
            search.doubts.append(f"The input says that its times are in {said}, so they are not read in {checked}.")
    search.taken |= set(found)
    return zones, columns


def _check_heading(search: ColumnSearch, parts: tuple[int, ...], zone: str | None) -> None:
    """`Time (CET)` leaves open whether its clock changes in summer, but rules out most zones."""
    named = _ABBREVIATION.search(" ".join(search.header.names[p][:200] for p in parts))
    if named and zone and (stated := row_zone(named[1], None)):
        offsets = [find_zone(zone).utcoffset(day) for day in SEASONS]
        remedy = f"Set --timezone to its zone or, if its name misleads, {search.option('zone', '')}"
        search.problems += [f"{search.header.listed(parts)} is not in {zone}. {remedy}"] * (
            stated.utcoffset(None) not in offsets
        )


def shared_zone(search: ColumnSearch, stamps: dict[str, tuple[int, ...]]) -> str | None:
    """The zone that a table of wind states for all its times."""
    texts = [f"{search.header.names[p][:200]} {search.header.below(p)}" for parts in stamps.values() for p in parts]
    return stated_zone(texts, search.header.preamble) or search.layout.zone


def _time(search: ColumnSearch, check: TimeCheck) -> tuple[int, ...]:
    if search.layout.time:
        start = search.lower.index(search.layout.time[0])
        return tuple(p for p, name in enumerate(search.layout.time, start) if search.lower[p : p + 1] == [name])
    _prefer_inner_time(search)
    has = {part for part, found in search.candidates.items() if found}
    if "time" in has or ("clock" in has and not has & {"date", "day"}):
        for position, one in search.candidates["clock"].items() if "date" not in has else ():
            search.candidates["time"][position] = one._replace(rank=0) if search.lower[position] == "time" else one
        parts = ["time"]
    elif "date" in has or {"year", "month", "day"} <= has:
        parts = ["date"] if "date" in has else ["year", "month", "day"]
        parts += ["clock"] if "clock" in has else [part for part in ("hour", "minute") if {"hour", part} <= has]
    else:
        parts = ["clock"] * ("clock" in has)
    if parts and (parts[-1] != "day" or any(map(check.numbers_periods, search.free()))):
        return tuple(picked for part in parts if (picked := search.pick(part, "time")) is not None)
    # A column with no telling name, such as a data frame's index, is the time if it alone holds dates.
    dated = [p for p in search.free() if (cells := search.header.cells(p)[:5]) and all(map(looks_like_stamp, cells))]
    dated = [p for p in dated if contract_field(search.header.names[p]) != "arrived"] or dated
    return tuple(dated) if len(dated) == 1 and not search.nwp else ()


def _other_times(search: ColumnSearch) -> list[tuple[int, ...]]:
    dates, clocks = list(search.candidates["date"]), list(search.candidates["clock"])
    pairs = [(*dates, *clocks)] if len(dates) == len(clocks) == 1 else []
    return [*pairs, *((position,) for position in dict.fromkeys([*search.candidates["time"], *clocks, *dates]))]


def _prefer_inner_time(search: ColumnSearch) -> None:
    """A database's change has the row in `after`, and outside it the time at which it was captured."""
    values = [
        p for field in ("speed", "power", "direction") for p in search.chosen.get(field) or search.candidates[field]
    ]
    homes = {search.header.names[position].rpartition(".")[0] for position in values}
    if not search.header.nested or homes not in ({"after"}, {"payload.after"}):
        return
    inner = {
        part: {
            p: one for p, one in search.candidates[part].items() if search.header.names[p].rpartition(".")[0] in homes
        }
        for part in ("time", "clock")
    }
    if inner["time"] or (inner["clock"] and not search.candidates["date"]):
        search.candidates.update(inner)


def _packed_clock(search: ColumnSearch, time: tuple[int, ...]) -> bool:
    if len(time) not in (2, 4):
        return False
    cells = search.header.cells(time[-1])
    return search.lower[time[-1]] == "hhmm" or sum(cell.isdigit() and len(cell) == 3 for cell in cells) > 1


def _contradicts(label: str, zone: str) -> bool:
    """An abbreviation such as CEST agrees with a zone that has it for a part of the year."""
    try:
        stated = row_zone(label, local := find_zone(zone)) or local
    except ValueError:
        return False
    agreed = [stated.utcoffset(day) == local.utcoffset(day) for day in SEASONS]
    return not (any(agreed) if label.upper() in map(local.tzname, SEASONS) and stated != UTC else all(agreed))
