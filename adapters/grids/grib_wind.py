"""The wind and temperature fields of a GRIB file, message by message."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adapters.grids.datasets import GridError, open_messages
from adapters.grids.points import Places, Points, locate
from adapters.grids.wind import Field, celsius
from streamer.records import WEATHER_RANGES

if TYPE_CHECKING:
    from cfgrib import Message

_NAME = re.compile(r"(\d*)(u|v|si|ws|wdir|t)")
_QUANTITIES = {"u": "u", "v": "v", "si": "speed", "ws": "speed", "wdir": "direction", "t": "temperature"}
# By centre and generating process. ECMWF's process changes with every upgrade, which must not make a new source.
_MODELS = {
    "kwbc": {81: "gfs", 96: "gfs", 83: "hrrr", 84: "nam", 105: "rap", 107: "gefs"},
    "edzw": {1: "icon_global", 2: "icon_eu", 11: "icon_d2"},
    "lfpw": {204: "arome", 211: "arpege"},
}
_GEOGRAPHIC = ("regular_ll", "regular_gg", "reduced_ll", "reduced_gg", "mercator")
_MISSING = 1e30


class GribReader:
    """Remembers where the sites lie in each grid, because a run often comes as hundreds of files on one."""

    def __init__(self, places: Places) -> None:
        self.places = places
        self._points: dict[str, Points] = {}

    def fields(self, path: Path) -> Iterator[Field]:
        with open_messages(path) as messages:
            for message in messages:
                if kind := _kind(message):
                    yield self._field(message, *kind)

    def _field(self, message: "Message", quantity: str, height: float) -> Field:
        grid, scanning = message["gridType"], message.get("scanningMode", 0)
        if grid in ("unstructured_grid", "sh"):
            raise GridError("its grid has no coordinates; download the files on a latitude and longitude grid")
        if (key := message["md5GridSection"]) not in self._points:
            latitudes, longitudes = _coordinates(message)
            self._points[key] = locate(latitudes, longitudes, self.places)
        points = self._points[key]
        message["missingValue"] = _MISSING
        # In any other order of scanning, only ecCodes' slow iterator is sure to pair values with their places.
        usual = scanning == 64 or (scanning == 0 and grid in (*_GEOGRAPHIC[:4], "rotated_ll"))
        values = points.take(np.asarray(message["values"] if usual else message["latLonValues"][2::3]))
        values[values == _MISSING] = np.nan
        turn: np.ndarray | float = 0.0
        if grid not in _GEOGRAPHIC and message.get("uvRelativeToGrid", 0):
            turn = points.turn if usual else np.nan
        issued, time = _time(message, "dataDate", "dataTime"), _time(message, "validityDate", "validityTime")
        values = celsius(values) if quantity == "temperature" else values
        return Field(_source(message), issued, time, height, message.get("number", 0), quantity, values, turn)


def _kind(message: "Message") -> tuple[str, float] | None:
    """The quantity and its height, unless it is another, or a maximum, a spread or a probability."""
    name = _NAME.fullmatch(message["shortName"])
    if not name or message["stepType"] != "instant":
        return None
    if message.get("productDefinitionTemplateNumber", 0) > 2 or message.get("derivedForecast", 0) > 1:
        return None
    above_ground = message["typeOfLevel"] == "heightAboveGround"
    height = float(name[1] or (message["level"] if above_ground else 0))
    lowest, highest = WEATHER_RANGES["height"]
    return (_QUANTITIES[name[2]], height) if lowest <= height <= highest else None


def _coordinates(message: "Message") -> list[np.ndarray]:
    latitudes, longitudes = np.reshape(message["latLonValues"], (-1, 3)).T[:2]
    rows, columns = message.get("Nj", 0), message.get("Ni", 0)
    in_rows = rows * columns == len(latitudes) and not message.get("jPointsAreConsecutive", 0)
    return [axis.reshape(rows, columns) if in_rows else axis for axis in (latitudes, longitudes)]


def _time(message: "Message", date: str, clock: str) -> int:
    return int(datetime.strptime(f"{message[date]}{message[clock]:04}", "%Y%m%d%H%M").replace(tzinfo=UTC).timestamp())


def _source(message: "Message") -> str:
    centre, process = str(message["centre"]), message.get("generatingProcessIdentifier", 0)
    if centre == "ecmf":
        name = "ecmwf_aifs" if message.get("marsClass") == "ai" else "ecmwf"
    else:
        name = _MODELS.get(centre, {}).get(process, f"{centre}_{process}")
    is_member = message.get("productDefinitionTemplateNumber") == 1 or message.get("marsType") in ("cf", "pf")
    return f"{name}_ensemble" if is_member and name != "gefs" else name
