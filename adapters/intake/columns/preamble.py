"""What the lines above a header say about the data under it."""

import re
from collections.abc import Sequence

from adapters.intake.values.stamps import find_zone
from adapters.intake.values.units import Unit, find_unit

_SPEED_UNIT = re.compile(r"(?<![\w/])(0[.,]1 ?)?(m/s|km/h|mph|knots|kts|ft/s|cm/s)(?![\w/])", re.IGNORECASE)
_UTC = r"(?:UTC|GMT)(?: ?[+-]\d\d?(?::?\d\d)?)?"
_ZONE_LINE = re.compile(
    rf"\W*(?:time ?zone|zeitzone|fuseau horaire)[\s:=,;]+({_UTC}|[+-]\d\d:\d\d|\w+/[\w/]+)[\s,;]*", re.I
)
_ALL_TIMES = re.compile(rf"(?:all times|times are|alle zeiten)(?: are)?(?: in)? ({_UTC})(?![\w/+ -]*[\w/])", re.I)
# Bare hours are a fixed offset only where they are said to be the data's, as in NREL's files, or a logger's.
_HOURS = re.compile(r"(?:data time ?zone[\s:=,;]+|time sync[\s:=,;]+utc ?)([+-]?\d\d?(?:[.,]\d\d?)?)(?![\d:])", re.I)
_UNIT_LINE = re.compile(r"\W*(?:(?:wind ?)?(?:speed )?units?|einheit)[\s:=,;]+([^,;]{1,30}?)[\s,;]*", re.I)
_IN_BEAUFORT = re.compile(r"(?:\bin |[(\[:=] ?)(bft|beaufort)\b", re.I)
_LOGGER_LINE = re.compile(
    r"\W*(?:site|logger)[ _]?(?:number|no\.?|id|serial(?: number)?)[\s:=,;]+(\w{1,40})[\s,;]*", re.I
)
_SITE_LINE = re.compile(r"\W*(?:turbine|station|anlage)(?: name| id)?\s*[:=,;\t][\s,;]*([^,;\t]{1,200}?)[\s,;]*", re.I)


def stated_speed_units(preamble: Sequence[str]) -> list[Unit]:
    """Every unit of speed that the lines mention, as in `Units,mph` or `Calm threshold = 1 mph`."""
    found = (
        find_unit("speed", match[0].replace(",", ".")) for line in preamble for match in _SPEED_UNIT.finditer(line)
    )
    return [unit for unit in dict.fromkeys(found) if unit]


def stated_zone(time_names: Sequence[str], preamble: Sequence[str]) -> str | None:
    """The zone in a name such as `Time (UTC+1)`, or on a line such as `Time zone: UTC`.

    `CET`, a bare number and Windows' `(UTC+01:00) Berlin` leave open whether the clock changes in summer.
    """
    in_name = rf"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[UG])))({_UTC}|(?:Europe|America|Asia|Africa|Australia)/\w+)"
    in_name += r"(?:(?![a-z])|(?-i:(?=[A-Z][a-z]))|(?=time|date))"
    found = [re.search(in_name, name, re.IGNORECASE) for name in time_names]
    found += [_ZONE_LINE.fullmatch(line[:200]) or _ALL_TIMES.search(line[:200]) for line in preamble]
    for match in filter(None, found):
        try:
            find_zone(match[1])
        except ValueError:
            continue
        return match[1] if "/" in match[1] else match[1].upper()
    for line, after in zip(preamble, [*preamble[1:], ""], strict=False):
        under = dict(zip(line[:500].lower().split(","), after[:500].split(","), strict=False))
        if re.fullmatch(r"-?\d{1,5}", offset := under.get("utc_offset_seconds", "")):
            return _offset(int(offset) / 3600)
        if hours := _HOURS.search(line[:500]):
            return _offset(float(hours[1].replace(",", ".")))
    return None


def _offset(hours: float) -> str | None:
    minutes = round(abs(hours) * 60)
    if minutes % 15 or minutes > 14 * 60:
        return None
    return f"{'-' if hours < 0 else '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"


def unit_lines(preamble: Sequence[str]) -> list[str]:
    """What follows `Units:` on a line of its own, or the mention of a scale of force."""
    found = (_UNIT_LINE.fullmatch(line[:200]) or _IN_BEAUFORT.search(line[:200]) for line in preamble)
    return [match[1] for match in found if match]


def stated_logger(preamble: Sequence[str]) -> str | None:
    """The number on a line such as `Site Number: 000777`."""
    return next((match[1] for line in preamble if (match := _LOGGER_LINE.fullmatch(line[:200]))), None)


def stated_site(preamble: Sequence[str]) -> str | None:
    """The name on a line such as `Turbine: Kelmarsh 1`."""
    return next((match[1] for line in preamble if (match := _SITE_LINE.fullmatch(line[:300]))), None)
