"""Each site's nearest point in a grid, and how the grid is turned there."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from adapters.grids.datasets import GridError
from streamer.pressure.geometry import KM_PER_DEGREE, eastwards, nearest_turn, offsets

Places = Mapping[str, tuple[float, float]]
"""Latitude and longitude by site."""

NEAR_KM = 30
"""How far a site may be from a point that was picked for it. The cells of a 0.25° grid reach 20 km."""
_ROUNDING = 1e-3  # of coordinates, in degrees
_NEIGHBOURS = 16


class Points(NamedTuple):
    cells: np.ndarray
    """Per site, the flat position of its point."""
    inside: np.ndarray
    turn: np.ndarray
    """Radians anticlockwise from east to the direction in which the grid's last axis runs. NaN for loose points."""

    def take(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.inside, values.take(self.cells), np.nan)


def distance_km(place: tuple[float, float], latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    north, other = np.radians(place[0]), np.radians(latitudes)
    across = np.cos(north) * np.cos(other) * np.sin(np.radians(longitudes - place[1]) / 2) ** 2
    return 2 * KM_PER_DEGREE * np.degrees(np.arcsin(np.sqrt(np.minimum(np.sin((other - north) / 2) ** 2 + across, 1))))


def locate(latitudes: np.ndarray, longitudes: np.ndarray, places: Places) -> Points:
    """The coordinates are those of every point, in the shape of a field."""
    if not (np.abs(latitudes) <= 90).any() or (np.abs(latitudes) > 90.001).any() or (np.abs(longitudes) > 720).any():
        raise GridError("its latitudes and longitudes are not in degrees")
    on_axes = latitudes.ndim == 2 and (latitudes == latitudes[:, :1]).all() and (longitudes == longitudes[:1]).all()
    found = []
    for place in places.values():
        if on_axes:
            cell = int(distance_km(place, latitudes[:, :1], longitudes[:1]).argmin())
            found.append((cell, _within_axes(place, latitudes[:, 0], longitudes[0]), 0.0))
        else:
            distances = np.nan_to_num(distance_km(place, latitudes, longitudes), nan=np.inf).ravel()
            cell = int(distances.argmin())
            found.append(
                (cell, _surrounded(place, latitudes, longitudes, distances), _turn(latitudes, longitudes, cell))
            )
    return Points(*map(np.array, zip(*found, strict=True)))


def _within_axes(place: tuple[float, float], latitudes: np.ndarray, longitudes: np.ndarray) -> bool:
    if latitudes.size == longitudes.size == 1:
        return bool(distance_km(place, latitudes, longitudes)[0] <= NEAR_KM)
    east, _, wraps = eastwards(longitudes) if longitudes.size > 1 else (longitudes, None, False)
    longitude = nearest_turn(np.array(place[1]), (east[0] + east[-1]) / 2)

    def within(value: float | np.ndarray, axis: np.ndarray) -> bool:
        margin = _ROUNDING if len(axis) > 1 else NEAR_KM / KM_PER_DEGREE / 2
        return bool(axis.min() - margin <= value <= axis.max() + margin)

    return within(place[0], latitudes) and (wraps or within(longitude, east))


def _surrounded(place: tuple[float, float], latitudes: np.ndarray, longitudes: np.ndarray, km: np.ndarray) -> bool:
    """Whether the nearest points lie on all sides. A few loose points are no grid, and serve only what is near."""
    if km.min() <= _ROUNDING * KM_PER_DEGREE or (latitudes.ndim == 1 and len(km) < 1000):
        return bool(km.min() <= NEAR_KM)
    nearest = np.argpartition(km, min(_NEIGHBOURS, len(km) - 1))[:_NEIGHBOURS]
    east, north = offsets(np.array(place[0]), np.array(place[1]), latitudes.take(nearest), longitudes.take(nearest))
    bearings = np.sort(np.arctan2(north, east))
    return bool(np.diff(bearings, append=bearings[0] + 2 * np.pi).max() < np.pi)


def _turn(latitudes: np.ndarray, longitudes: np.ndarray, cell: int) -> float:
    if latitudes.ndim != 2 or latitudes.shape[1] < 3:
        return np.nan
    row, column = divmod(cell, latitudes.shape[1])
    first = min(max(column - 1, 0), latitudes.shape[1] - 3)
    place, line = (latitudes[row, column], longitudes[row, column]), (row, slice(first, first + 3))
    east, north = (np.gradient(part, edge_order=2) for part in offsets(*place, latitudes[line], longitudes[line]))
    return float(np.arctan2(north, east)[column - first])
