"""Wind and temperature at the sites, put together from fields that may each stand in a file of their own."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamer.records import WeatherWind

_ZERO_CELSIUS = 273.15


class Field(NamedTuple):
    """One quantity at every site, with NaN for those off the grid."""

    source: str
    issued: int | None
    """When the run began, if the file says."""
    time: int
    height: float
    member: int
    quantity: str
    """`u`, `v`, `speed`, `direction` or `temperature`, in m/s, degrees and °C."""
    values: np.ndarray
    turn: np.ndarray | float = 0.0
    """Radians anticlockwise from east to the direction of `u`. NaN where that is not known."""


def celsius(values: np.ndarray) -> np.ndarray:
    """Kelvin are told by their size, since unit attributes are often missing."""
    return np.where(values > 150, values - _ZERO_CELSIUS, values)


class Winds:
    """The fields of one source."""

    def __init__(self, sites: list[str]) -> None:
        self.sites = sites
        self.unpaired = False
        """After `records`: whether some u lacks its v, or the other way round."""
        self.undirected = False
        """And whether some u and v lie to a grid whose turn is not known."""
        self._levels: dict[tuple[int, int, float], dict[int, dict[str, np.ndarray]]] = defaultdict(dict)

    def add(self, field: Field, issued: int) -> None:
        """Files may cover different sites. Where two cover the same, the first stands."""
        parts = self._levels[issued, field.time, field.height].setdefault(field.member, {})
        known = parts.get(field.quantity, np.full(len(self.sites), np.nan))
        if field.quantity == "u":
            parts["turn"] = np.where(np.isnan(known), field.turn, parts.get("turn", 0.0))
        parts[field.quantity] = np.where(np.isnan(known), field.values, known)

    def records(self, source: str) -> Iterator[WeatherWind]:
        """An ensemble gives its members' mean speed, and the direction of their mean vector."""
        for (issued, time, height), members in sorted(self._levels.items()):
            each = np.array([self._resolve(parts) for parts in members.values()])
            count = np.isfinite(each).sum(axis=0)
            speed, east, north, temperature = np.nansum(each, axis=0) / np.where(count, count, np.nan)
            angle = np.degrees(np.arctan2(-east, -north)) % 360
            direction = np.where(np.hypot(east, north) > 0, angle.round(6) % 360, np.nan)
            values = np.column_stack([speed.round(6), direction, temperature.round(6)]).tolist()
            for site, (own_speed, own_direction, own_temperature) in zip(self.sites, values, strict=True):
                if own_speed == own_speed or own_temperature == own_temperature:
                    yield WeatherWind(issued, time, site, own_speed, own_direction, source, height, own_temperature)

    def _resolve(self, parts: dict[str, np.ndarray]) -> tuple[np.ndarray, ...]:
        """Speed, its parts towards true east and north, and temperature."""
        absent = np.full(len(self.sites), np.nan)
        if "u" in parts and "v" in parts:
            speed = np.hypot(parts["u"], parts["v"])
            vector = (parts["u"] + 1j * parts["v"]) * np.exp(1j * np.nan_to_num(parts["turn"]))
            self.undirected |= bool((np.isnan(parts["turn"]) & np.isfinite(speed)).any())
            east, north = np.where(np.isnan(parts["turn"]), np.nan, [vector.real, vector.imag])
        else:
            speed, angle = parts.get("speed", absent), np.radians(parts.get("direction", absent))
            east, north = -speed * np.sin(angle), -speed * np.cos(angle)
            self.unpaired |= "speed" not in parts and ("u" in parts or "v" in parts)
        return speed, east, north, parts.get("temperature", absent)
