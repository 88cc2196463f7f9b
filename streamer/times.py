"""Times and durations. Inside the engine both are whole seconds, and a time counts from 1970-01-01 UTC."""

import re
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

MINUTE = 60
HOUR = 3600
DAY = 86400
WEEK = 7 * DAY
YEAR = 31_556_952

_UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1}
_EPOCH = datetime(1970, 1, 1)
# Days since then that a time zone can be asked about, with room to spare.
_FIRST_DAY, _LAST_DAY = -700_000, 2_900_000
FIRST_TIME, LAST_TIME = _FIRST_DAY * DAY, _LAST_DAY * DAY


def parse_duration(text: str) -> int:
    """Seconds in a text such as `10min`, `1.5h` or `2d`."""
    match = re.fullmatch(r"\s*(\d{1,9}(?:\.\d{1,9})?)\s*(d|h|min|s)\s*", text.lower())
    if not match:
        raise ValueError(f"{text!r} is not a duration; write a number and a unit, such as 30s, 10min, 6h or 2d")
    seconds = float(match[1]) * _UNITS[match[2]]
    if abs(seconds - round(seconds)) > 1e-6:
        raise ValueError(f"{text!r} is not a whole number of seconds")
    return round(seconds)


def format_duration(seconds: int) -> str:
    """The largest of hours, minutes and seconds that gives a whole number."""
    unit = next(unit for unit in ("h", "min", "s") if seconds % _UNITS[unit] == 0)
    return f"{seconds // _UNITS[unit]}{unit}"


@lru_cache(maxsize=4096)
def format_time(time: int) -> str:
    return (_EPOCH + timedelta(seconds=int(time))).isoformat() + "Z"


def stamp_tolerance(step: int) -> int:
    """How far a stamp may be off the grid and still stand for that grid time."""
    return min(step // 10, 30)


def step_of(time: int, step: int) -> int:
    """The grid time that a sample belongs to.

    A stamp near the grid is snapped to it. Any other goes to the next grid time, never the one before, so that a
    step holds nothing from its own future.
    """
    return -((stamp_tolerance(step) - time) // step) * step if time % step else time


class ZoneTimes(tuple[int, ...]):
    """Ascending times on a time zone's clock. They are `step` apart, except where the clocks change."""

    start: int
    """As in a range: the first time, also if that lies beyond the end."""
    step: int


def on_the_clock(zone: str, every: int, offset: int, grid: int, after: int, until: int) -> ZoneTimes:
    """The times in (after, until] at which a zone's clock shows `offset` and a multiple of `every`."""
    first, last = (min(max(time // DAY, _FIRST_DAY), _LAST_DAY) for time in (after, max(until, after + every)))
    later = {time for day in range(first - 1, last + 2) for time in _of_day(zone, every, offset, grid, day)}
    later = {time for time in later if time > after}
    times = ZoneTimes(sorted(time for time in later if time <= until))
    times.start, times.step = min(later, default=after + every), every
    return times


@lru_cache(maxsize=64)
def _of_day(zone: str, every: int, offset: int, grid: int, day: int) -> set[int]:
    """Each is taken back to the grid.

    A time that the clocks skip counts as if they had not changed yet. One that comes twice counts the first time,
    unless `every` is an hour or less, where that would leave a gap.
    """
    midnight, clock, times = day * DAY, ZoneInfo(zone), set()
    for shown in range(midnight + (offset - midnight) % every, midnight + DAY, every):
        local = (_EPOCH + timedelta(seconds=shown)).replace(tzinfo=clock)
        first, second = (int(local.replace(fold=fold).timestamp()) // grid * grid for fold in (0, 1))
        times |= {first, second} if every <= HOUR and second > first else {first}
    return times
