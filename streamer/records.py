"""What goes into an engine and what comes out. Times are seconds since 1970 UTC; a missing number is NaN."""

import re
from math import isinf, isnan, nan
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson

from streamer.times import FIRST_TIME, LAST_TIME

DEFAULT_SOURCE = "default"
SOURCE_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
MAX_RESTRICTION_ID = 200
# What a weather source may give: m/s, metres above ground, and °C.
WEATHER_RANGES = {"speed": (0.0, 120.0), "height": (1.0, 1000.0), "temperature": (-90.0, 60.0)}


class Sample(NamedTuple):
    """One site's measurement, in m/s, degrees, the unit of its capacity, hPa, and °C of the air outside."""

    time: int
    site: str
    speed: float = nan
    direction: float = nan
    speed_std: float = nan
    power: float = nan
    pressure: float = nan
    curtailed: bool = False
    available: bool = True
    temperature: float = nan

    @property
    def is_only_temperature(self) -> bool:
        """Such a sample does not show that its site has reported, so it makes no step."""
        return not isnan(self.temperature) and self.available and not self.curtailed and all(map(isnan, self[2:7]))


class WeatherWind(NamedTuple):
    """What a source expects at one site, time and height, in the run that became available at `issued`.

    It needs a speed, a temperature or a power. Without a height, the wind is taken to be at the hub.
    """

    issued: int
    time: int
    site: str
    speed: float = nan
    direction: float = nan
    source: str = DEFAULT_SOURCE
    height: float = nan
    temperature: float = nan
    power: float = nan


class PressureField(NamedTuple):
    """Pressure in hPa, as `values[latitude, longitude]` on ascending axes in degrees."""

    issued: int
    time: int
    latitudes: np.ndarray
    longitudes: np.ndarray
    values: np.ndarray


class Restriction(NamedTuple):
    """A planned outage or limit of a site or, with no `site`, of the whole group, known since `issued`.

    It holds from `start` up to but not including `until`. `available` is a share of capacity, and `limit` is in the
    unit of power. A later one with the same `id` replaces it, or withdraws it if it is `cancelled`.
    """

    issued: int
    id: str
    start: int
    until: int | None = None
    site: str | None = None
    available: float = nan
    limit: float = nan
    cancelled: bool = False


class Close(NamedTuple):
    """Closes every step up to and including `time`."""

    time: int


class Issue(NamedTuple):
    """Asks a group with `issue_every` for its forecasts at `time`. It closes no step, and a repeat gives nothing."""

    time: int


class Reissue(NamedTuple):
    """Asks a group with `reissue` for forecasts from all that is known at `time`, which need not be on a step.

    They are not scored, and the engine does not remember them.
    """

    time: int


Record = Sample | WeatherWind | PressureField | Restriction | Close | Issue | Reissue
Stream = Literal["forecasts", "ramps", "conditions", "scenarios", "rejected"]


class Message(NamedTuple):
    """One output. `body` has the shape of its model in `streamer.messages`, with numpy arrays for lists of numbers."""

    stream: Stream
    body: dict[str, Any]

    def to_json(self) -> bytes:
        return orjson.dumps(self.body, option=orjson.OPT_SERIALIZE_NUMPY)


class Refusal(NamedTuple):
    """The engine's answer to a record that it did not use: a stable code and a sentence."""

    reason: str
    detail: str


def time_fault(record: Record) -> Refusal | None:
    if isinstance(record, Restriction):
        # Its span may be endless in all but name, as long as the arithmetic holds it.
        times = [record.issued, *(time for time in (record.start, record.until or 0) if abs(time) > 10 * LAST_TIME)]
    else:
        times = [record[0], record.time]
    for time in times:
        if not FIRST_TIME <= time <= LAST_TIME:
            return Refusal("bad_time", f"{time} seconds since 1970 is no date. Is it in milliseconds?")
    return None


def source_fault(name: str) -> Refusal | None:
    if re.fullmatch(SOURCE_NAME, name):
        return None
    rule = "up to 64 letters, digits, dots, hyphens and underscores, starting with a letter or a digit"
    return Refusal("bad_source", f"{name[:80]!r} cannot name a source; use {rule}.")


def weather_fault(wind: WeatherWind) -> Refusal | None:
    for field, (lowest, highest) in WEATHER_RANGES.items():
        value = getattr(wind, field)
        if value < lowest or value > highest:
            reason = "bad_height" if field == "height" else "out_of_range"
            return Refusal(reason, f"A source's {field} of {value:g} is not between {lowest:g} and {highest:g}.")
    if abs(wind.power) > 1e15:
        return Refusal("out_of_range", f"A source's power of {wind.power:g} is not possible.")
    if isnan(wind.speed) and isnan(wind.temperature) and isnan(wind.power):
        return Refusal("out_of_range", "A source's row needs a speed, a temperature or a power.")
    return None if wind.source == DEFAULT_SOURCE else source_fault(wind.source)


def restriction_fault(restriction: Restriction) -> Refusal | None:
    """What is malformed in it, if anything. Of a cancellation, only the id counts."""
    _, name, start, until, _, available, limit, cancelled = restriction
    if not name.strip() or len(name) > MAX_RESTRICTION_ID:
        detail = f"A restriction needs an `id` of 1 to {MAX_RESTRICTION_ID} characters."
    elif cancelled:
        return None
    elif until is not None and until <= start:
        detail = "`until` is not after `from`."
    elif available < 0 or available > 1:
        detail = f"`available` is a share of capacity from 0 to 1, and {available:g} is not."
    elif limit < 0 or isinf(limit):
        detail = f"`limit` is a power of zero or more, and {limit:g} is not."
    elif isnan(available) and isnan(limit):
        detail = "A restriction needs `available` or `limit`; an outage has an `available` of 0."
    else:
        return None
    return Refusal("bad_restriction", detail)
