"""Time stamps as people and loggers write them."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from math import floor
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from adapters.intake.columns.names import plain_text
from streamer.records import Refusal

DateOrder = Literal["dmy", "mdy", "ymd"]

FIRST_YEAR, LAST_YEAR = 1900, 2199
SEASONS = datetime(2024, 1, 15), datetime(2024, 7, 15)
_LATEST = datetime(LAST_YEAR + 1, 1, 1, tzinfo=UTC).timestamp()

# English, German, French, Spanish, Portuguese, Italian, Dutch, Scandinavian and Turkish, by their first letters.
_MONTH_STEMS = (
    "jan ene gen oca|feb fev sub|mar mrz mrt maa|apr avr abr nis|may mai mei mag maj|jun juin giu haz|jul juil lug tem|"
    "aug aou ago agu|sep set eyl|oct okt out ott eki|nov kas|dec dez dic des ara"
)
_MONTHS = {stem: month for month, stems in enumerate(_MONTH_STEMS.split("|"), 1) for stem in stems.split()}
# Abbreviations that name one offset only. CST, BST and IST do not, and CET often stands for the local clock.
_ZONE_HOURS = {"z": 0, "ut": 0, "utc": 0, "gmt": 0, "cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}

_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:[0-5]\d)?", re.ASCII)
_OFFSET = r"(?:utc|gmt)? ?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>[0-5]\d))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = (
    r"(?:(?P<packed>\d{8})|(?P<a>\d{1,4}|[a-z]{3,10})(?:st|nd|rd|th)?(?P<mark>\. |[-/. ])"
    r"(?P<b>\d\d?|[a-z]{3,10})(?:st|nd|rd|th)?(?:[.,] |\.-|[-/. ])(?P<c>\d{4}|\d\d?)\.?)"
)
_CLOCK = (
    r"(?:(?P<hour>\d\d?)(?:[:.h-](?P<minute>\d\d)(?:[:.-](?P<second>\d\d)(?:[.,]\d+)?)?)?|(?P<digits>\d{4}|\d{6}))"
    r"(?: ?(?P<half>[ap])\.?m\.?| ?uhr| ?h)?"
)
_STAMP = re.compile(
    rf"{_WEEKDAY}{_DATE}(?:(?:, | at | - |[t _:]){_CLOCK}(?: ?{_OFFSET}(?: ?\[.*\]| utc)?| ?(?P<zone>[a-z]{{1,4}}))?)?",
    re.ASCII,
)
_CLOCK_ALONE = re.compile(
    r"(1899-12-3[01] )?\d\d?([:.h]\d\d(:\d\d)?( ?[ap]\.?m\.?| ?uhr| ?h)?| ?[ap]m| ?uhr|h|\d{0,2})", re.ASCII
)
_PACKED = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d)([0-2]\d(?:[0-5]\d){0,2})?", re.ASCII)
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?", re.ASCII)
_EPOCH, _SECOND, _NO_OFFSET = datetime(1970, 1, 1), timedelta(seconds=1), timedelta(0)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


class Twice(NamedTuple):
    """The two instants of a clock time on the night that clocks go back."""

    first: int
    second: int


@lru_cache(maxsize=64)
def find_zone(name: str) -> tzinfo:
    text = name.strip().lower()
    if text in ("utc", "z", "gmt"):
        return UTC
    try:
        if offset := re.fullmatch(_OFFSET, text):
            return _fixed_zone(offset)
        return ZoneInfo(name.strip())
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write UTC, a name such as Europe/Paris, or +01:00") from None


def row_zone(label: str, zone: tzinfo | None) -> tzinfo | None:
    """The zone that a cell such as `UTC`, `CEST` or `+2` states, where `zone` is the local one."""
    text = plain_text(label)
    if text in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text]))
    if text in ("", "local", "lokal", "lt") or (zone and text.upper() in map(zone.tzname, SEASONS)):
        return zone
    if re.fullmatch(r"[+-]?\d{3}", text):  # minutes, or hours and minutes
        raise ValueError(label)
    return find_zone("Europe/Berlin" if text in ("cet/cest", "mez/mesz") else "+" * text[0].isdigit() + label)


def read_stamp(value: object, zone: tzinfo | None, order: DateOrder | None) -> int | Twice | Refusal:
    """Seconds since 1970 from a text or a number. A fraction of a second is dropped."""
    if value is None or value == "":
        return Refusal("bad_time", "The time is missing.")
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return Refusal("bad_time", "The time is neither text nor a number.")
    text = str(value).strip()[:80]
    try:
        moment = _iso(text) or _moment(plain_text(text), order)
    except (ValueError, OverflowError):
        return Refusal("bad_time", f"{text!r} is not a date and time; an example is 2015-06-01T12:00:00Z.")
    if moment is None:
        return Refusal(
            "ambiguous_date",
            f"{text!r} reads as more than one date; set --date-order, or date_order under [input], to dmy, mdy or ymd.",
        )
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        return Refusal("bad_time", f"{text!r} is not between the years {FIRST_YEAR} and {LAST_YEAR}.")
    if moment.tzinfo:
        return floor(moment.timestamp())
    if zone is None:
        return Refusal(
            "no_timezone",
            f"The time {text!r} has no offset; set --timezone, or timezone under [input], "
            "to UTC, a name such as Europe/Paris, or a fixed offset such as +01:00.",
        )
    clock = (moment - _EPOCH) // _SECOND
    first = clock - (zone.utcoffset(moment) or _NO_OFFSET) // _SECOND
    second = (
        first
        if isinstance(zone, timezone)
        else clock - (zone.utcoffset(moment.replace(fold=1)) or _NO_OFFSET) // _SECOND
    )
    if first > second:
        return Refusal("bad_time", f"{text!r} does not exist in {zone}, as the clocks went forward then.")
    return first if first == second else Twice(first, second)


def join_stamp(parts: Sequence[object], packed_clock: bool = False) -> str:
    """One text from a date and a clock time, or from year, month, day, hour and perhaps minute and second.

    With `packed_clock`, 10 is ten past midnight and not ten o'clock.
    """
    texts = [str(part).strip()[:80].removesuffix(".0") if isinstance(part, str | int | float) else "" for part in parts]
    if len(texts) >= 4:
        texts = [f"{_full_year(texts[0])}-{texts[1]}-{texts[2]}", *texts[3:]]
    # Spreadsheets give a date a time of midnight, and a clock time a date.
    day = re.sub(r"[T ]0?0:00(:00(\.0+)?)?$", "", texts[0])
    if re.fullmatch(r"[3-6]\d{4}", day):  # a spreadsheet's count of days
        day = str(_counted(float(day)).date())
    clock = ":".join(text.zfill(2) if text else "?" for text in texts[1:])
    clock = re.sub(r"^(1899-12-3[01]|1900-01-01|1970-01-01)[T ]", "", clock)
    if ":" in day:
        return day
    if re.match(r"\d+[-/.]\w+[-/.]\d+[T ]\d|\d{10}", clock):
        return clock
    return f"{day} {clock.zfill(4) if packed_clock or len(clock) == 3 else clock}"


def looks_like_stamp(text: str) -> bool:
    """Whether a text has the shape of a date, whatever its order and zone."""
    return bool(_STAMP.fullmatch(plain_text(text[:80])))


def is_clock(text: str) -> bool:
    """Whether a text is a time of day with no date."""
    return bool(_CLOCK_ALONE.fullmatch(plain_text(text[:40])))


def is_day(text: str) -> bool:
    """Whether a text is a date with no time of day."""
    return looks_like_stamp(f"{text} 24:00")


def day_of(text: str, order: DateOrder | None) -> date | None:
    """The day on which a time that can be read falls, by its own clock."""
    moment = _iso(text) or (looks_like_stamp(text) and _moment(plain_text(text[:80]), order))
    return moment.date() if moment else None


def is_count(text: str) -> bool:
    """Whether a time is a bare number, and not a date written without its marks."""
    return bool(_NUMBER.fullmatch(text)) and not _PACKED.fullmatch(text.removesuffix(".0"))


def open_date(text: str) -> dict[DateOrder, datetime] | None:
    """For a date of three numbers whose order is open: the day that it is in each order in which it is one."""
    match = _STAMP.fullmatch(plain_text(text.strip()[:80]))
    if not match or match["packed"] or not (match["a"] + match["b"]).isdigit() or len(match["a"]) > 2:
        return None
    return _readings(*match.group("a", "b", "c"))


def _iso(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text) if _ISO.fullmatch(text) else None
    except ValueError:  # hour 24 is read the slow way
        return None


def _moment(text: str, order: DateOrder | None) -> datetime | None:
    # Ten digits from 1900010100 on would be epoch seconds only after 2030, and then rarely a valid date and hour.
    if (packed := _PACKED.fullmatch(text.removesuffix(".0"))) and (len(packed[0]) != 10 or text[:3] >= "197"):
        text = f"{packed[1]} {packed[2] or '00'}"
    elif _NUMBER.fullmatch(text):
        return _counted(float(text.replace(",", ".")))
    match = _STAMP.fullmatch(text) or _STAMP.fullmatch(_interval_end(text))
    if not match:
        raise ValueError(text)
    day = _day(*match.group("packed", "a", "mark", "b", "c"), order)
    moment = day and day + _clock(*match.group("digits", "hour", "minute", "second", "half"))
    zone = _stated_zone(match)
    return moment.replace(tzinfo=zone) if moment and zone else moment


def _interval_end(text: str) -> str:
    """The end of an interval such as `01.01.2020 00:00 - 01.01.2020 01:00 (UTC)`, whose value is known only then."""
    return re.sub(r" \((\w+)\)$| \(cet/cest\)$", r" \1", re.sub(r"^\d.{9,30} - ", "", text)).strip()


def _counted(number: float) -> datetime:
    """A spreadsheet's count of days, or a count of seconds, ms, µs or ns since 1970."""
    if 25_569 <= number < 73_050:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86400))
    for per_second in (1, 10**3, 10**6, 10**9):
        if 10**8 <= number / per_second < _LATEST:
            return datetime.fromtimestamp(number // per_second, UTC)
    raise ValueError(number)


@lru_cache(maxsize=256)
def _day(packed: str | None, a: str, mark: str, b: str, c: str, order: DateOrder | None) -> datetime | None:
    if packed:
        return datetime(int(packed[:4]), int(packed[4:6]), int(packed[6:]))
    if a.isalpha():
        return datetime(int(_full_year(c)), _month(a), int(b))
    if len(a) == 4:
        return datetime(int(a), _month(b), int(c))
    if b.isalpha():
        year, day = (a, c) if order == "ymd" and len(c) == 2 else (c, a)
        return datetime(int(_full_year(year)), _month(b), int(day))
    readings = _readings(a, b, c)
    if order in readings:
        return readings[order]
    if order or not readings:
        raise ValueError(a, b, c)
    # Taking 13/04 but not 12/04 would let a feed work for half of each month.
    return readings.get("dmy") if "." in mark and len(c) == 4 else None


def _readings(*numbers: str) -> dict[DateOrder, datetime]:
    readings: dict[DateOrder, datetime] = {}
    orders: tuple[DateOrder, ...] = ("dmy", "mdy", "ymd")
    for order in orders:
        part = dict(zip(order, numbers, strict=True))
        try:
            if len(part["y"]) in (2, 4):
                readings[order] = datetime(int(_full_year(part["y"])), int(part["m"]), int(part["d"]))
        except ValueError:
            continue
    return readings


def _full_year(year: str) -> str:
    return year if len(year) != 2 else ("19" if year >= "69" else "20") + year


def _month(name: str) -> int:
    return int(name) if name.isdigit() else _MONTHS.get(name[:4]) or _MONTHS.get(name[:3], 0)


@lru_cache(maxsize=2048)
def _clock(digits: str | None, hh: str | None, mm: str | None, ss: str | None, half: str | None) -> timedelta:
    parts = (digits[:2], digits[2:4], digits[4:]) if digits else (hh, mm, ss)
    hour, minute, second = (int(part or 0) for part in parts)
    if minute > 59 or second > 60 or (hour, minute, second) > (24, 0, 0) or (half and hour > 12):
        raise ValueError(parts)
    if half:
        hour = hour % 12 + 12 * (half == "p")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _stated_zone(match: re.Match[str]) -> tzinfo | None:
    if match["sign"]:
        return _fixed_zone(match)
    if match["zone"] in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[match["zone"]]))
    if match["zone"] in (None, "cst", "bst", "ist", "lst", "lt"):
        return None
    raise ValueError(match[0])


def _fixed_zone(match: re.Match[str]) -> tzinfo:
    offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
    return timezone(-offset if match["sign"] == "-" else offset)
