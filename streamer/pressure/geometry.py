"""Latitude-longitude grids on the sphere: what makes one usable, the date line, and local distances."""

import numpy as np

from streamer.layout import EARTH_RADIUS_KM

KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180
MAX_CELLS = 2_000_000
MIN_POINTS = 4
MIN_EXTENT_KM = 100
# In hPa, just beyond the records at sea level.
LOWEST, HIGHEST = 850.0, 1100.0


def grid_fault(latitudes: np.ndarray, longitudes: np.ndarray) -> str | None:
    """Why a grid on these axes cannot be filtered, as a clause; None if it can."""
    size = f"{latitudes.size} × {longitudes.size} points"
    if latitudes.size * longitudes.size > MAX_CELLS:
        return f"the grid's {size} are over the limit of {MAX_CELLS:,} cells"
    too_small = f"too small to filter, which takes {MIN_POINTS} points and {MIN_EXTENT_KM} km each way"
    if min(latitudes.size, longitudes.size) < MIN_POINTS:
        return f"the grid's {size} are {too_small}"
    for name, axis, limit in (("latitudes", latitudes, 90), ("longitudes", longitudes, 540)):
        if axis.ndim != 1 or not (np.abs(axis) <= limit).all() or not (axis[1:] > axis[:-1]).all():
            return f"the {name} are not a list of ascending degrees"
    if longitudes[-1] - longitudes[0] > 360:
        return "the longitudes span more than 360°"
    north = (latitudes[-1] - latitudes[0]) * KM_PER_DEGREE
    east = (longitudes[-1] - longitudes[0]) * KM_PER_DEGREE * np.cos(np.radians(np.abs(latitudes).min()))
    if min(north, east) < MIN_EXTENT_KM:
        return f"the grid's {north:.0f} × {east:.0f} km are {too_small}"
    return None


def eastwards(longitudes: np.ndarray) -> tuple[np.ndarray, np.ndarray, bool]:
    """Longitudes as one ascending run from their western edge, wherever the numbering jumps by 360°.

    Gives the run, the position of each of its members in `longitudes`, and whether it goes all the way round.
    """
    circle, positions = np.unique(np.round((longitudes + 180) % 360 - 180, 6), return_index=True)
    gaps = np.diff(circle, prepend=circle[-1] - 360)
    if len(gaps) > 2 and gaps.max() <= min(1.5 * np.partition(gaps, -2)[-2], 30):
        return circle, positions, True
    west = int(gaps.argmax())
    return np.concatenate([circle[west:], circle[:west] + 360]), np.roll(positions, -west), False


def nearest_turn(longitude: np.ndarray, centre: float) -> np.ndarray:
    """The same meridians, numbered to lie within 180° of `centre`."""
    return longitude - 360 * np.round((longitude - centre) / 360)


def offsets(
    latitude: np.ndarray, longitude: np.ndarray, to_latitude: np.ndarray, to_longitude: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Kilometres east and north from one point to another, true in distance and bearing. Arguments broadcast."""
    start, end, turn = np.radians(latitude), np.radians(to_latitude), np.radians(to_longitude - longitude)
    east = np.cos(end) * np.sin(turn)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    up = np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(turn)
    sine = np.maximum(np.hypot(east, north), 1e-12)
    stretch = EARTH_RADIUS_KM * np.arctan2(sine, up) / sine
    return east * stretch, north * stretch


def degrees_east(distance: np.ndarray | float, latitude: np.ndarray) -> np.ndarray:
    """The longitude that a distance in km spans along a parallel; at most half a turn."""
    return np.minimum(distance / (KM_PER_DEGREE * np.maximum(np.cos(np.radians(latitude)), 1e-6)), 180)
