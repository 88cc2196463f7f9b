"""What a schedule is asked for, from the words of a command or a URL."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo

from adapters.errors import UserError
from adapters.intake.values.stamps import FIRST_YEAR, LAST_YEAR, Twice, find_zone, read_stamp
from streamer.config import GroupConfig
from streamer.times import MINUTE, parse_duration

PERIODS = (15 * MINUTE, 30 * MINUTE, 60 * MINUTE)
DEFAULTS = {"day": "tomorrow", "timezone": "UTC", "period": "15min", "stamps": "end"}
_KEYS = (*DEFAULTS, "as_of", "group", "site")
_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}


@dataclass(frozen=True)
class Request:
    group: str
    site: str | None
    """None for the group's total."""
    config: GroupConfig
    day: date
    zone: tzinfo
    period: int
    as_of: int
    stamped_at_start: bool
    """Whether a time names the step that starts at it, and not the one that ends at it."""

    def edges(self) -> list[int]:
        """The periods' starts and the last one's end. They count real time, so a day has 23, 24 or 25 hours."""
        start, end = (int(datetime.combine(self.day + timedelta(n), time(), self.zone).timestamp()) for n in (0, 1))
        return [*range(start, end, self.period), end]

    def local(self, moment: int) -> str:
        return datetime.fromtimestamp(moment, self.zone).isoformat()


def read_request(groups: Mapping[str, GroupConfig], words: Mapping[str, str | None], now: float) -> Request:
    if unknown := sorted(words.keys() - set(_KEYS)):
        raise UserError(f"{unknown[0][:40]!r} is not a parameter of a schedule; they are {', '.join(_KEYS)}.")
    given = DEFAULTS | {key: word for key, word in words.items() if word}
    try:
        zone, period = find_zone(given["timezone"]), parse_duration(given["period"])
    except ValueError as error:
        raise UserError(f"{error}.") from None
    if period not in PERIODS:
        raise UserError(f"A period is 15min, 30min or 60min, not {given['period']}.")
    if given["stamps"] not in ("start", "end"):
        raise UserError("stamps is `end` or `start`: the end of its interval that a measurement's time marks.")
    as_of = _moment(given["as_of"], zone) if "as_of" in given else int(now)
    group, site = _place(groups, given.get("group"), given.get("site"))
    day = _day(given["day"], datetime.fromtimestamp(as_of, zone).date())
    return Request(group, site, groups[group], day, zone, period, as_of, given["stamps"] == "start")


def _place(groups: Mapping[str, GroupConfig], group: str | None, site: str | None) -> tuple[str, str | None]:
    if group is not None and group not in groups:
        raise UserError(f"There is no group {group[:80]!r}; the config has {', '.join(groups)}.")
    names = [group] if group else list(groups)
    if site is not None:
        names = [name for name in names if any(each.site == site for each in groups[name].sites)]
        if not names:
            raise UserError(f"There is no site {site[:80]!r} in {f'the group {group}' if group else 'the config'}.")
    if len(names) > 1:
        raise UserError(f"Name a site, or a group for its total: {', '.join(names)}.")
    return names[0], site


def _day(text: str, today: date) -> date:
    if text.lower() in _DAYS_AHEAD:
        return today + timedelta(_DAYS_AHEAD[text.lower()])
    try:
        if FIRST_YEAR <= (day := date.fromisoformat(text)).year <= LAST_YEAR:
            return day
    except ValueError:
        pass
    raise UserError(f"{text[:40]!r} is not a day; write it as 2026-06-01, today or tomorrow.")


def _moment(text: str, zone: tzinfo) -> int:
    stamp = read_stamp(text, zone, None)
    if isinstance(stamp, Twice):
        raise UserError(f"{text!r} comes twice in {zone} as the clocks go back; write it with an offset.")
    if not isinstance(stamp, int):
        raise UserError(f"{text[:40]!r} is not a time; write it as 2026-06-01T11:00 or 2026-06-01T09:00:00Z.")
    return stamp
