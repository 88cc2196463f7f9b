"""What goes into an engine and what comes out. Times are seconds since 1970 UTC; a missing number is NaN."""

from math import nan
from typing import Any, Literal, NamedTuple

import numpy as np
import orjson


class Sample(NamedTuple):
    """One site's measurement, in m/s, degrees, the unit of its capacity, and hPa."""

    time: int
    site: str
    speed: float = nan
    direction: float = nan
    speed_std: float = nan
    power: float = nan
    pressure: float = nan
    curtailed: bool = False
    available: bool = True


class WeatherWind(NamedTuple):
    """A weather model's wind for one site and time, from the run that became available at `issued`."""

    issued: int
    time: int
    site: str
    speed: float
    direction: float = nan


class PressureField(NamedTuple):
    """Pressure in hPa, as `values[latitude, longitude]` on ascending axes in degrees."""

    issued: int
    time: int
    latitudes: np.ndarray
    longitudes: np.ndarray
    values: np.ndarray


class Close(NamedTuple):
    """Closes every step up to and including `time`. Time enters an engine no other way."""

    time: int


Record = Sample | WeatherWind | PressureField | Close
Stream = Literal["forecasts", "ramps", "conditions", "rejected"]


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
