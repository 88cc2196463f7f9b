"""The bytes of an Open-Meteo reply, as rows in m/s, degrees, °C, hPa and seconds since 1970 UTC.

A reply names no run, and names its model only when it holds several. The caller must know both.
"""

import re
from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime
from math import isnan, nan
from typing import Any, NamedTuple

import orjson

from adapters.errors import UserError
from adapters.intake.values.units import find_unit

_VARIABLE = re.compile(
    r"(?:(?P<kind>wind_?speed|wind_?direction|temperature)_(?P<height>\d{1,4})m|pressure_msl)(?:_(?P<suffix>\w+))?"
)
# These suffixes name an ensemble member, an older run or a statistic, not a model.
_NO_MODEL = re.compile(r"(member\d+|previous_day\d+|max|min|mean|spread|anomaly)(_|$)")
_FIELDS = {"windspeed": "speed", "winddirection": "direction", "temperature": "temperature", "": "pressure"}
_DEFAULT_UNITS = {"speed": "km/h", "direction": "°", "temperature": "°C", "pressure": "hPa"}
# The service sends its status before it reads any data, so a late failure is written into the body.
_STREAM_FAILURE = b"Unexpected error while streaming data:"
_NAN_COORDINATE = re.compile(rb'("(?:latitude|longitude)"\s*:\s*)-?nan')


class BadReply(UserError):
    """A reply that holds no weather. `reason` is `refused`, `run_unavailable`, `not_json` or `malformed`."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class Row(NamedTuple):
    """One model's values at one height and time. Sea-level pressure is at height 0; what is absent is NaN."""

    model: str | None
    height: float
    time: int
    speed: float = nan
    direction: float = nan
    temperature: float = nan
    pressure: float = nan


class Location(NamedTuple):
    """The centre of a grid cell, and its rows by model, height and time. Outside a model: NaN, and no rows."""

    latitude: float
    longitude: float
    rows: list[Row]


def looks_like_reply(start: bytes) -> bool:
    """Whether a file's first bytes are those of a saved reply, or of a saved failure."""
    is_failure = re.match(rb'\W*("error"\s*:\s*true|"reason"\s*:|' + _STREAM_FAILURE + b")", start)
    return bool(is_failure or (b'"latitude"' in start and re.search(rb'"(hourly|minutely_15)(_units)?"\s*:', start)))


def read_reply(body: bytes, model: str | None = None) -> list[Location]:
    """The locations in the order of the request. `model` goes to the rows whose variables name none."""
    content = _decode(body)
    places = content if isinstance(content, list) else [content]
    try:
        return [_location(place, model) for place in places]
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise BadReply("malformed", f"This is not a forecast as Open-Meteo writes it: {cause}.") from None


def _decode(body: bytes) -> Any:
    _, failed, failure = body.partition(_STREAM_FAILURE)
    if failed:
        text = failure[:300].decode(errors="replace").strip()
        reason = "run_unavailable" if "modelRunUnavailable" in text else "refused"
        raise BadReply(reason, f"Open-Meteo broke off its reply: {text}")
    try:
        content = orjson.loads(_NAN_COORDINATE.sub(rb"\1null", body.removeprefix(b"\xef\xbb\xbf")))
    except orjson.JSONDecodeError as error:
        raise BadReply("not_json", f"The reply is not JSON, or is cut short: {error}.") from None
    if isinstance(content, dict) and content.get("error"):
        text = str(content.get("reason"))[:300]
        reason = "run_unavailable" if "model run is not available" in text else "refused"
        raise BadReply(reason, f"Open-Meteo refused the request: {text}")
    return content


def _location(place: dict[str, Any], model: str | None) -> Location:
    if place["latitude"] is None or place["longitude"] is None:
        return Location(nan, nan, [])
    sections = [name for name in ("hourly", "minutely_15") if name in place]
    if not sections:
        raise ValueError("it has no hourly values")
    cells: dict[tuple[str | None, float, int], dict[str, float]] = defaultdict(dict)
    for section in sections:
        columns, units = place[section], place.get(f"{section}_units", {})
        times = [_time(stamp, place) for stamp in columns["time"]]
        for name, values in columns.items():
            variable = _VARIABLE.fullmatch(name)
            if not variable or _NO_MODEL.match(variable["suffix"] or "") or units.get(name) == "undefined":
                continue
            if len(values) > len(times):  # a saved reply may have lost its trailing nulls
                raise ValueError(f"{name} has {len(values)} values for {len(times)} times")
            field = _FIELDS[(variable["kind"] or "").replace("_", "")]
            convert = _converter(field, units.get(name, _DEFAULT_UNITS[field]))
            source, height = variable["suffix"] or model, float(variable["height"] or 0)
            for time, value in zip(times, values, strict=False):
                if value is not None:
                    cells[source, height, time][field] = convert(float(value))
    rows = [Row(*key, *(values.get(field, nan) for field in Row._fields[3:])) for key, values in cells.items()]
    rows = [row for row in rows if not (isnan(row.speed) and isnan(row.temperature) and isnan(row.pressure))]
    rows.sort(key=lambda row: (row.model or "", row.height, row.time))
    return Location(float(place["latitude"]), float(place["longitude"]), rows)


def _time(stamp: int | str, place: dict[str, Any]) -> int:
    """Unix times are UTC. Text keeps the reply's one offset throughout, even across a change of the clocks."""
    if isinstance(stamp, int):
        return stamp
    offset = 0 if place.get("timezone", "GMT") in ("GMT", "UTC") else place["utc_offset_seconds"]
    return int(datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp()) - int(offset)


def _converter(field: str, unit: str) -> Callable[[float], float]:
    if field == "temperature" and unit in ("°C", "°F"):
        return float if unit == "°C" else lambda value: round((value - 32) / 1.8, 2)
    if known := find_unit(field, "mph" if unit == "mp/h" else unit):
        return known.convert
    raise ValueError(f"{unit!r} is not a unit of {field}")
