"""Times and durations. Inside the engine both are whole seconds, and a time counts from 1970-01-01 UTC."""

import re
from datetime import datetime, timedelta
from functools import lru_cache

MINUTE = 60
HOUR = 3600
DAY = 86400
WEEK = 7 * DAY
YEAR = 31_556_952

_UNITS = {"d": DAY, "h": HOUR, "min": MINUTE, "s": 1}
_EPOCH = datetime(1970, 1, 1)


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
