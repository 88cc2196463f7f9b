"""What becomes of a live row, and the checks of its site, time and values that rows of every shape go through."""

from functools import lru_cache
from typing import Any, NamedTuple

from adapters.intake.config import InputConfig
from adapters.intake.roster import Roster
from adapters.intake.steps.holds import Change
from adapters.intake.values.rules import (
    NO_SITE,
    ValueRule,
    power_is_off,
    power_refusal,
    unknown_site,
)
from adapters.intake.values.spans import Stamp, TimeForm, read_time
from adapters.intake.values.stamps import DateOrder, Twice, find_zone, read_stamp
from streamer.records import PressureField, Refusal, Restriction, Sample, WeatherWind
from streamer.times import format_time


class Routed(NamedTuple):
    """A record and the groups that take it: those that list its site or, for a pressure field, all."""

    record: Sample | Change | WeatherWind | PressureField | Restriction
    groups: tuple[str, ...]


class Fault(NamedTuple):
    refusal: Refusal
    site: str | None = None
    field: str | None = None


def read_value(roster: Roster, rule: ValueRule, cell: Any, site: str) -> float | Refusal:
    value = rule.read(cell)
    if rule.field == "power" and isinstance(value, float) and power_is_off(value, roster.capacity[site]):
        return power_refusal(value, roster.capacity[site])
    return value


def site_fault(roster: Roster, site: str | None, stamps: dict[str, int], received: float | None) -> Fault | None:
    if not site:
        return Fault(NO_SITE)
    if site not in roster.groups:
        return Fault(unknown_site(site), site)
    known_at = stamps.get("issued") or stamps["time"]
    if received is not None and known_at > received + roster.steps[site]:
        return Fault(ahead(known_at, received), site)
    return None


@lru_cache(maxsize=256)
def _text_stamp(texts: tuple[str, ...], form: TimeForm, zone: str | None, order: DateOrder | None) -> Stamp:
    """The sites of a burst share their stamp."""
    return read_time(texts, form, find_zone(zone) if zone else None, order)


def live_stamp(
    cells: list[Any], form: TimeForm, zone: str | None, config: InputConfig, received: float | None
) -> int | Refusal:
    texts = tuple([str(cell)[:200] if type(cell) in (str, int, float) else "" for cell in cells])
    stamp = _text_stamp(texts, form, zone, config.date_order) if any(texts) else read_stamp(cells[0], None, None)
    if not isinstance(stamp, Twice):
        return stamp
    for candidate in stamp:
        if received is not None and abs(candidate - received) < (stamp.second - stamp.first) / 2:
            return candidate
    text = " ".join(texts)
    return Refusal("ambiguous_time", f"{text!r} came twice in {zone} as the clocks went back; send it with an offset.")


def ahead(stamp: int, received: float) -> Refusal:
    return Refusal("future", f"{format_time(stamp)} is ahead of the broker's time, {format_time(int(received))}.")
