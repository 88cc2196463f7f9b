"""What a schedule is asked for, from the words of a command or a URL."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

from adapters.errors import UserError
from adapters.intake.values.stamps import FIRST_YEAR, LAST_YEAR, Twice, find_zone, read_stamp
from streamer.config import GroupConfig, seconds
from streamer.times import DAY, MINUTE, parse_duration

PERIODS = (5 * MINUTE, 15 * MINUTE, 30 * MINUTE, 60 * MINUTE)
MOST_DAYS, MOST_ROWS = 366, 500_000
KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
DEFAULTS = {"day": "tomorrow", "timezone": "UTC", "period": "15min", "all_sites": "false", "decimal": "."}
_KEYS = (*DEFAULTS, "as_of", "group", "site", "stamps", "max_age", "unit", "capacity_unit", "delimiter", "decimals")
_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}
_DELIMITERS = {",": ",", ";": ";", "\t": "\t", "comma": ",", "semicolon": ";", "tab": "\t"}

T = TypeVar("T")


class Form(NamedTuple):
    """How the table is written. None leaves a choice to the figures."""

    unit: str | None
    capacity_unit: str | None
    delimiter: str
    decimal: str
    decimals: int | None


@dataclass(frozen=True)
class Request:
    """For one site or total."""

    group: str
    site: str | None
    """None for the group's total."""
    config: GroupConfig
    first_day: date
    last_day: date
    zone: tzinfo
    period: int
    as_of: int
    stamps: str
    max_age: int | None
    form: Form
    among_all_sites: bool = False

    @property
    def place(self) -> str:
        return f"the total of {self.group}" if self.site is None else f"the site {self.site}"

    @property
    def stamp_to_start(self) -> int:
        """From a forecast's time to the start of its step."""
        return 0 if self.stamps == "start" else -seconds(self.config.step)

    @cached_property
    def first_lead(self) -> int:
        return self.config.published_leads()[0] * seconds(self.config.step)

    def edges(self) -> list[int]:
        """The periods' starts and the last one's end. They count real time, so a day has 23, 24 or 25 hours."""
        days = (self.first_day + timedelta(n) for n in range((self.last_day - self.first_day).days + 2))
        midnights = [int(datetime.combine(day, time(), self.zone).timestamp()) for day in days]
        return [*(at for start, end in pairwise(midnights) for at in range(start, end, self.period)), midnights[-1]]

    def local(self, moment: int) -> str:
        return datetime.fromtimestamp(moment, self.zone).isoformat()


def read_requests(groups: Mapping[str, GroupConfig], words: Mapping[str, str | None], now: float) -> list[Request]:
    """One for each site or total that is asked for."""
    if unknown := sorted(words.keys() - set(_KEYS)):
        raise UserError(f"{unknown[0][:40]!r} is not a parameter of a schedule; they are {', '.join(_KEYS)}.")
    given = DEFAULTS | {key: word for key, word in words.items() if word}
    try:
        zone, period = find_zone(given["timezone"]), parse_duration(given["period"])
        max_age = parse_duration(given["max_age"]) if "max_age" in given else None
    except ValueError as error:
        raise UserError(f"{error}.") from None
    if period not in PERIODS:
        raise UserError(f"A period is 5min, 15min, 30min or 60min, not {given['period']}.")
    stamps = _choice(given, "stamps", {"end": "end", "start": "start"})
    all_sites = bool(_choice(given, "all_sites", {"true": True, "false": False}))
    as_of = _moment(given["as_of"], zone) if "as_of" in given else int(now)
    places = _places(groups, given.get("group"), given.get("site"), all_sites)
    first, last = _days(given["day"], datetime.fromtimestamp(as_of, zone).date())
    if len(places) * ((last - first).days + 1) * DAY // period > MOST_ROWS:
        raise UserError(f"That is over {MOST_ROWS:,} rows; ask for fewer days or sites, or for longer periods.")
    form = _form(given)
    return [
        Request(
            *(group, site, groups[group], first, last, zone, period, as_of),
            stamps=stamps or groups[group].stamps,
            max_age=max_age,
            form=form,
            among_all_sites=all_sites,
        )
        for group, site in places
    ]


def _form(given: Mapping[str, str]) -> Form:
    units = {unit: unit for unit in KILOWATTS}
    decimal = _choice(given, "decimal", {".": ".", ",": ",", "point": ".", "comma": ","}) or "."
    return Form(
        unit=_choice(given, "unit", units),
        capacity_unit=_choice(given, "capacity_unit", units),
        delimiter=_choice(given, "delimiter", _DELIMITERS) or (";" if decimal == "," else ","),
        decimal=decimal,
        decimals=_choice(given, "decimals", {str(count): count for count in range(10)}),
    )


def _choice(given: Mapping[str, str], key: str, meanings: Mapping[str, T]) -> T | None:
    if key not in given:
        return None
    for word, meaning in meanings.items():
        if word.lower() == given[key].lower():
            return meaning
    raise UserError(f"{key} is one of {', '.join(map(repr, meanings))}, and not {given[key][:40]!r}.")


def _places(
    groups: Mapping[str, GroupConfig], group: str | None, site: str | None, all_sites: bool
) -> list[tuple[str, str | None]]:
    if group is not None and group not in groups:
        raise UserError(f"There is no group {group[:80]!r}; the config has {', '.join(groups)}.")
    names = [group] if group else list(groups)
    if all_sites:
        if site is not None:
            raise UserError("Ask for one site or for all sites, not both.")
        return [(name, each.site) for name in names for each in groups[name].sites]
    if site is not None:
        names = [name for name in names if any(each.site == site for each in groups[name].sites)]
        if not names:
            raise UserError(f"There is no site {site[:80]!r} in {f'the group {group}' if group else 'the config'}.")
    if len(names) > 1:
        raise UserError(f"Name a site, or a group for its total: {', '.join(names)}.")
    return [(names[0], site)]


def _days(text: str, today: date) -> tuple[date, date]:
    first, dots, last = (part.strip() for part in text.partition(".."))
    days = _day(first, today), _day(last if dots else first, today)
    if not 0 <= (days[1] - days[0]).days < MOST_DAYS:
        raise UserError(f"A range runs from its first day to its last, and has at most {MOST_DAYS} days.")
    return days


def _day(text: str, today: date) -> date:
    if text.lower() in _DAYS_AHEAD:
        return today + timedelta(_DAYS_AHEAD[text.lower()])
    try:
        if FIRST_YEAR <= (day := date.fromisoformat(text)).year <= LAST_YEAR:
            return day
    except ValueError:
        pass
    raise UserError(f"{text[:40]!r} is not a day; write it as 2026-06-01, today or tomorrow, and a range as A..B.")


def _moment(text: str, zone: tzinfo) -> int:
    stamp = read_stamp(text, zone, None)
    if isinstance(stamp, Twice):
        raise UserError(f"{text!r} comes twice in {zone} as the clocks go back; write it with an offset.")
    if not isinstance(stamp, int):
        raise UserError(f"{text[:40]!r} is not a time; write it as 2026-06-01T11:00 or 2026-06-01T09:00:00Z.")
    return stamp
