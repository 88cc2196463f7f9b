"""The time that a router has reached in an input partition. It travels as the metadata of its committed offset."""

from collections.abc import Iterable

from adapters.intake.closing import NEVER
from adapters.service.entries import Logged

_PREFIX = "reached "


def reached(records: Iterable[Logged]) -> int:
    """A run, a field or a restriction stands at its time of issue."""
    return max((record.issued if hasattr(record, "issued") else record.time for record in records), default=NEVER)


def write_mark(time: int) -> str:
    return "" if time == NEVER else f"{_PREFIX}{time}"


def read_mark(metadata: str | None) -> int | None:
    """None also for what another tool has written there."""
    time = (metadata or "").removeprefix(_PREFIX)
    return int(time) if time != metadata and time.isdecimal() else None
