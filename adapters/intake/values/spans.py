"""A row's time from its cells. An interval or a numbered period stands for its end, when its value became known."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timezone, tzinfo
from typing import NamedTuple

from adapters.intake.values.stamps import DateOrder, Twice, join_stamp, read_stamp, row_zone
from streamer.records import Refusal
from streamer.times import DAY, format_duration, format_time

Stamp = int | Twice | Refusal

_INTERVAL = re.compile(r"(\d.{9,30}) - (\d.{9,30}?)( \([\w/]+\))?")


class TimeForm(NamedTuple):
    """How several cells make one time."""

    packed_clock: bool = False
    interval: bool = False
    """Whether they are a start and an end."""
    period: int | None = None
    """The length of a period in seconds, if the last cell numbers the periods of a day from 1."""
    ending: bool = False
    """Whether a time is written by the clock that ran until then, as an hour ending is."""


def read_time(cells: Sequence[object], form: TimeForm, zone: tzinfo | None, order: DateOrder | None) -> Stamp:
    if form.ending:
        return _ending(cells, form._replace(ending=False), zone, order)
    if len(cells) == 1:
        cell = cells[0].replace(" – ", " - ") if isinstance(cells[0], str) else cells[0]
        end = read_stamp(cell, zone, order)
        if isinstance(cell, str) and " - " in cell and (parts := _INTERVAL.fullmatch(cell.strip()[:80])):
            return _end(parts[1], cell, end, zone, order)
        return end
    if form.interval:
        return _end(cells[0], cells[1], read_stamp(cells[1], zone, order), zone, order)
    if form.period and ":" not in str(cells[-1]):
        day = cells[0] if len(cells) == 2 else join_stamp([*cells[:-1], 0])
        return _period_end(day, cells[-1], form.period, zone, order)
    return read_stamp(join_stamp(cells, form.packed_clock), zone, order)


def read_zoned(cells: Sequence[object], form: TimeForm, zone: tzinfo | None, order: DateOrder | None) -> Stamp:
    """The same where the last cell states the zone."""
    label = str(cells[-1] or "").strip()[:60]
    try:
        stated = row_zone(label, zone)
    except ValueError:
        return Refusal("bad_zone", f"{label!r} is not a time zone.")
    stamp = read_time(cells[:-1], form, stated, order)
    if zone and isinstance(stamp, int) and isinstance(stated, timezone) and (offset := stated.utcoffset(None)):
        around = [datetime.fromtimestamp(stamp + shift, zone) for shift in (-1, 0)]
        if all((summer := one.dst()) and one.utcoffset() == offset + summer for one in around):
            return Refusal("bad_zone", f"In summer, {label!r} may be winter time or the clock of {zone}.")
    return stamp


def split_span(text: str) -> tuple[str, str]:
    """The start and the end in `08:00-16:00` or `1 June 2026 - 3 June 2026 (UTC)`. A single time is both."""
    match = re.fullmatch(r"(.+?)(?: - | ?– ?| to | bis |(?<=^\d:\d\d)-|(?<=^\d\d:\d\d)-)(.+?)( \(.*\))?", text[:200])
    return (match[1] + (match[3] or ""), match[2] + (match[3] or "")) if match else (text, text)


def _ending(cells: Sequence[object], form: TimeForm, zone: tzinfo | None, order: DateOrder | None) -> Stamp:
    cells = [*cells[:-1], re.sub(r"(?<=\d) ?[*xXaAbB]$", "", str(cells[-1]))]  # marks of the repeated hour
    plain, clock = read_time(cells, form, zone, order), read_time(cells, form, UTC, order)
    if not isinstance(clock, int) or isinstance(read_time(cells, form, None, order), int):
        return plain
    before = [time + 1 for time in _instants(read_stamp(format_time(clock - 1)[:-1], zone, None))]
    return plain if not before else before[0] if len(before) == 1 else Twice(*before)


def _end(first: object, last: object, end: Stamp, zone: tzinfo | None, order: DateOrder | None) -> Stamp:
    """As the clocks change, an end may be written by the clock of its start or by the new one. The nearer holds."""
    starts = _instants(read_stamp(first, zone, order))
    if not starts or (len(starts) == 1 and isinstance(end, int)) or isinstance(read_stamp(last, None, order), int):
        return end
    by_clock = [read_stamp(cell, UTC, order) for cell in (first, last)]
    if not (isinstance(by_clock[0], int) and isinstance(by_clock[1], int)):
        return end
    found = []
    for start in starts:
        later = [time for time in (*_instants(end), start + by_clock[1] - by_clock[0]) if time > start]
        found += [min(later)] if later else []
    return end if not found else found[0] if found[0] == found[-1] else Twice(*found)


def _period_end(day: object, number: object, length: int, zone: tzinfo | None, order: DateOrder | None) -> Stamp:
    """Periods count the time since midnight, so a day on which the clocks change has more of them, or fewer."""
    date = re.sub(r"[T ]0?0:00(:00(\.0+)?)?Z?$", "", str(day).strip()[:80])
    midnight = read_stamp(date, zone, order)
    if isinstance(midnight, Refusal):
        return midnight
    start = _instants(midnight)[0]
    length_of_day = min(_instants(read_stamp(f"{date} 24:00", zone, order)), default=start + DAY) - start
    text = str(number).strip()[:20].removesuffix(".0")
    if not (text.isascii() and text.isdigit() and 0 < int(text) * length <= length_of_day):
        count = f"{length_of_day // length} periods of {format_duration(length)}"
        return Refusal("bad_time", f"{date!r} has {count}, and {text!r} is not one of them.")
    return start + int(text) * length


def _instants(stamp: Stamp) -> tuple[int, ...]:
    return () if isinstance(stamp, Refusal) else (stamp,) if isinstance(stamp, int) else tuple(stamp)
