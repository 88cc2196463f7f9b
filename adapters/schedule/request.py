"""What a schedule is asked for, from the words of a command or a URL."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

from adapters.errors import UserError
from adapters.intake.values.stamps import FIRST_YEAR, LAST_YEAR, Twice, find_zone, read_stamp
from streamer.config import GroupConfig, seconds
from streamer.times import DAY, HOUR, MINUTE, parse_duration

PERIODS = (5 * MINUTE, 15 * MINUTE, 30 * MINUTE, 60 * MINUTE, DAY)
MOST_DAYS, MOST_ROWS, MOST_PATH_VALUES = 366, 500_000, 25_000_000
KILOWATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3, "GW": 1e6}
DEFAULTS = {"day": "tomorrow", "timezone": "UTC", "period": "15min", "all_sites": "false", "decimal": "."}
_PLACE_KEYS = ("group", "site", "portfolio")
_KEYS = (*DEFAULTS, *_PLACE_KEYS, "as_of", "stamps", "max_age", "unit", "capacity_unit", "delimiter", "decimals")
_UNITS = {unit: unit for unit in KILOWATTS}
_DAYS_AHEAD = {"yesterday": -1, "today": 0, "tomorrow": 1}
_DELIMITERS = {",": ",", ";": ";", "\t": "\t", "comma": ",", "semicolon": ";", "tab": "\t"}

T = TypeVar("T")
Portfolios = Mapping[str, Sequence[str]]


class TableForm(NamedTuple):
    """How the table is written. None leaves a choice to the figures."""

    unit: str | None
    capacity_units: Mapping[str, str]
    """By group, as far as they were named."""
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
    form: TableForm
    among_all_sites: bool = False
    portfolio: str | None = None
    """The one that this total is to be added to."""
    ahead_only: bool = False
    """Leaves out the periods that have begun."""

    @property
    def place(self) -> str:
        return f"the total of {self.group}" if self.site is None else f"the site {self.site}"

    @property
    def stamp_to_start(self) -> int:
        """From a forecast's time to the start of its step."""
        return 0 if self.stamps == "start" else -seconds(self.config.step)

    @property
    def is_over_steps(self) -> bool:
        """Whether a period takes in several steps, whose quantiles do not add up."""
        return self.period == DAY or self.period > seconds(self.config.step)

    @property
    def wants_paths(self) -> bool:
        return self.site is None and (self.is_over_steps or self.portfolio is not None)

    @cached_property
    def first_lead(self) -> int:
        return self.config.published_leads()[0] * seconds(self.config.step)

    def midnights(self) -> list[int]:
        days = (self.first_day + timedelta(n) for n in range((self.last_day - self.first_day).days + 2))
        return [int(datetime.combine(day, time(), self.zone).timestamp()) for day in days]

    def edges(self) -> list[int]:
        """The periods' starts and the last one's end. They count real time, so a day has 23, 24 or 25 hours.

        A whole day is gathered by the hour, since one that has begun rests on several issues.
        """
        midnights, length = self.midnights(), min(self.period, HOUR)
        starts = (at for start, end in pairwise(midnights) for at in range(start, end, length))
        return [*(at for at in starts if not self.ahead_only or at >= self.as_of), midnights[-1]]

    def local(self, moment: int) -> str:
        return datetime.fromtimestamp(moment, self.zone).isoformat()


def read_requests(
    groups: Mapping[str, GroupConfig], words: Mapping[str, str | None], now: float, portfolios: Portfolios | None = None
) -> list[Request]:
    """One for each site or total that is asked for."""
    if unknown := sorted(words.keys() - set(_KEYS)):
        raise UserError(f"{unknown[0][:40]!r} is not a parameter of a schedule; they are {', '.join(_KEYS)}.")
    given = DEFAULTS | {key: word for key, word in words.items() if word}
    try:
        zone = find_zone(given["timezone"])
        period = DAY if given["period"].lower() == "day" else parse_duration(given["period"])
        max_age = parse_duration(given["max_age"]) if "max_age" in given else None
    except ValueError as error:
        raise UserError(f"{error}.") from None
    if period not in PERIODS:
        raise UserError(f"A period is 5min, 15min, 30min or 60min, or else day, and not {given['period']}.")
    stamps = _choice(given, "stamps", {"end": "end", "start": "start"})
    all_sites = bool(_choice(given, "all_sites", {"true": True, "false": False}))
    as_of = _moment(given["as_of"], zone) if "as_of" in given else int(now)
    if "portfolio" in given:
        places = _members(portfolios or {}, given, all_sites)
    elif given.get("group") in (portfolios or {}):
        raise UserError(f"{given['group']} is a portfolio; ask for it with --portfolio, or over HTTP with portfolio.")
    else:
        places = _places(groups, given.get("group"), given.get("site"), all_sites)
    first, last = _days(given["day"], datetime.fromtimestamp(as_of, zone).date())
    periods = ((last - first).days + 1) * DAY // min(period, HOUR)
    if len(places) * periods > MOST_ROWS:
        raise UserError(f"That is over {MOST_ROWS:,} rows; ask for fewer days or sites, or for longer periods.")
    form = _form(given, groups)
    requests = [
        Request(
            *(group, site, groups[group], first, last, zone, period, as_of),
            stamps=stamps or groups[group].stamps,
            max_age=max_age,
            form=form,
            among_all_sites=all_sites,
            portfolio=given.get("portfolio"),
        )
        for group, site in places
    ]
    if periods * sum(each.config.scenarios or 0 for each in requests if each.wants_paths) > MOST_PATH_VALUES:
        raise UserError(f"That takes over {MOST_PATH_VALUES:,} values of paths; ask for fewer days or longer periods.")
    return requests


def _form(given: Mapping[str, str], groups: Mapping[str, GroupConfig]) -> TableForm:
    decimal = _choice(given, "decimal", {".": ".", ",": ",", "point": ".", "comma": ","}) or "."
    return TableForm(
        unit=_choice(given, "unit", _UNITS),
        capacity_units=_capacity_units(given.get("capacity_unit"), groups),
        delimiter=_choice(given, "delimiter", _DELIMITERS) or (";" if decimal == "," else ","),
        decimal=decimal,
        decimals=_choice(given, "decimals", {str(count): count for count in range(10)}),
    )


def _capacity_units(text: str | None, groups: Mapping[str, GroupConfig]) -> dict[str, str]:
    """From one unit for all, or from pairs such as north=kW,south=MW."""
    if text is None:
        return {}
    pairs = re.findall(r"(.+?)(?:=([^,]*)(?:, *|$)|$)", text) if "=" in text else [(name, text) for name in groups]
    units = {}
    for name, word in pairs:
        if name not in groups:
            raise UserError(f"capacity_unit names no group {name[:80]!r}; write kW, or north=kW,south=MW.")
        units[name] = str(_choice({"capacity_unit": word}, "capacity_unit", _UNITS))
    return units


def _choice(given: Mapping[str, str], key: str, meanings: Mapping[str, T]) -> T | None:
    if key not in given:
        return None
    for word, meaning in meanings.items():
        if word.lower() == given[key].lower():
            return meaning
    raise UserError(f"{key} is one of {', '.join(map(repr, meanings))}, and not {given[key][:40]!r}.")


def _members(portfolios: Portfolios, given: Mapping[str, str], all_sites: bool) -> list[tuple[str, str | None]]:
    if all_sites or "group" in given or "site" in given:
        raise UserError("A portfolio adds up the totals of its groups, so name no group or site with it.")
    if (name := given["portfolio"]) not in portfolios:
        known = ", ".join(portfolios) or "no [portfolios] table"
        raise UserError(f"There is no portfolio {name[:80]!r}; the config has {known}.")
    return [(group, None) for group in portfolios[name]]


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
