"""The time that a router has reached in an input partition. It travels as the metadata of its committed offset."""

from collections.abc import Iterable

from adapters.intake.steps.closing import NEVER
from adapters.service.entries import Logged
from streamer.records import PressureField, Restriction, WeatherWind

_PREFIX = "reached "


def reached(records: Iterable[Logged]) -> int:
    """A run, a field or a restriction stands at its time of issue."""
    times = (
        each.issued if isinstance(each, WeatherWind | PressureField | Restriction) else each.time for each in records
    )
    return max(times, default=NEVER)


def write_mark(time: int) -> str:
    return "" if time == NEVER else f"{_PREFIX}{time}"


def read_mark(metadata: str | None) -> int | None:
    """None also for what another tool has written there."""
    time = (metadata or "").removeprefix(_PREFIX)
    return int(time) if time != metadata and time.isdecimal() else None
