"""Which columns hold a row's time and its run's, how they make a time, and in what zone."""

from datetime import datetime

from adapters.intake.columns.candidates import ColumnSearch
from adapters.intake.columns.names import contract_field
from adapters.intake.columns.preamble import stated_zone
from adapters.intake.columns.time_check import TimeCheck
from adapters.intake.values.spans import Form
from adapters.intake.values.stamps import find_zone, looks_like_stamp, read_stamp
from streamer.config import seconds


def issued_columns(search: ColumnSearch) -> tuple[int, ...]:
    position = search.pick("issued")
    if position is None:
        hint = (
            "" if search.header.live else "\nIf it is one run, say when that came, as in --nwp PATH@2026-06-01T06:00Z"
        )
        raise search.absent("the time at which a run was issued", "issued", hint)
    search.taken.add(position)
    return search.chosen.get("issued") or (position,)


def time_columns(search: ColumnSearch, check: TimeCheck) -> tuple[tuple[int, ...], Form]:
    """The time's columns, and how they make a time."""
    time = search.chosen.get("time") or _time(search, check)
    free = [position for position in search.free() if position not in time]
    if time and not search.header.live and not search.problems:
        if not search.chosen.get("time") and not search.nwp:
            time = check.confirmed(time, _other_times(search), free)
        if len(time) == 1 and (start := check.start(time[0], free)) is not None:
            return (start, *time), Form(interval=True)
        if not search.chosen.get("time") and (period := check.period(time, free)) is not None:
            time += (period,)
    if search.config.period and len(time) in (2, 4) and not search.nwp:
        return time, Form(period=seconds(search.config.period))
    return time, Form(_packed_clock(search, time))


def time_zone(search: ColumnSearch, stamps: dict[str, tuple[int, ...]]) -> str | None:
    parts = [position for positions in stamps.values() for position in positions]
    texts = [f"{search.header.names[position][:200]} {search.header.below(position)}" for position in parts]
    # What the input says of itself comes first, as an offset in a stamp does.
    own = stated_zone(texts, search.header.preamble) or search.layout.zone
    given = (search.nwp and search.config.nwp.timezone) or search.config.timezone
    # One `timezone` serves measurements and runs, which are usually in UTC.
    if own and given and not (search.nwp and not search.config.nwp.timezone) and _contradicts(own, given):
        cells = search.header.cells(parts[0])[:1] if parts else []
        if not any(isinstance(read_stamp(cell, None, "dmy"), int) for cell in cells) or len(parts) > 1:
            search.doubts.append(f"The input says that its times are in {own}, so they are not read in {given}.")
    return own or given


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


def _contradicts(zone: str, other: str) -> bool:
    seasons = datetime(2024, 1, 15), datetime(2024, 7, 15)
    return any(find_zone(zone).utcoffset(day) != find_zone(other).utcoffset(day) for day in seasons)
