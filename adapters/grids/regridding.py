"""Brings a file's grid onto ascending latitudes and longitudes, cut down to what the sites need."""

from collections.abc import Callable, Sequence
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from adapters.grids.datasets import GridError
from streamer.config import Site
from streamer.pressure.gabor import REACH_KM
from streamer.pressure.geometry import KM_PER_DEGREE, degrees_east, eastwards, grid_fault, nearest_turn, offsets

MAX_SIDE = 250
"""Points each way in a cropped or regridded field. As JSON that is 0.5 MB, within Kafka's default limit."""


class Regridding(NamedTuple):
    latitudes: np.ndarray
    longitudes: np.ndarray
    apply: Callable[[np.ndarray], np.ndarray]
    """From a field as the file has it to [latitude, longitude]."""


def from_axes(latitudes: np.ndarray, longitudes: np.ndarray, sites: Sequence[Site] | None) -> Regridding:
    """For a field of [latitude, longitude], with its axes in any order and numbering."""
    if not (np.abs(latitudes) <= 90).all() or not (np.abs(longitudes) <= 720).all():
        raise GridError("its latitudes and longitudes are not in degrees")
    north, rows = np.unique(latitudes.round(6), return_index=True)
    east, columns, wraps = eastwards(longitudes)
    if sites is not None and min(len(north), len(east)) > 2:
        if wraps:
            east, columns = np.concatenate([east - 360, east, east + 360, east + 720]), np.tile(columns, 4)
        keep_rows, keep_columns = _surroundings(north, east, wraps, sites)
        north, rows, east, columns = north[keep_rows], rows[keep_rows], east[keep_columns], columns[keep_columns]
    if fault := grid_fault(north, east):
        raise GridError(fault)
    cells = rows[:, None] * len(longitudes) + columns
    return Regridding(north, east.round(6), lambda values: values.take(cells))


def from_points(latitudes: np.ndarray, longitudes: np.ndarray, sites: Sequence[Site] | None) -> Regridding:
    """For any other grid (Lambert, rotated, reduced Gaussian), from the coordinates of each of its points.

    Each new point takes its value from a plane fitted through the nearest old ones. Those off the old grid are NaN.
    """
    from scipy.spatial import KDTree  # slow to import, and most files do without it

    placed = ((np.abs(latitudes) <= 90) & (np.abs(longitudes) <= 720)).ravel().nonzero()[0]
    if len(placed) < 16:
        raise GridError(f"the grid's {len(placed)} points are too few to filter")
    latitudes, longitudes = latitudes.take(placed), longitudes.take(placed)
    points = _on_sphere(latitudes, longitudes)
    tree = KDTree(points, balanced_tree=False)

    def spacing_at(which: np.ndarray) -> np.ndarray:
        return tree.query(points[which], k=5)[0][..., -1]

    # Half the old spacing, so that interpolating a second time blurs little.
    spacing = max(float(np.degrees(np.median(spacing_at(np.arange(0, len(points), len(points) // 999 + 1))))) / 2, 0.01)
    meridians, _, wraps = eastwards(np.unique(longitudes.round(1)))
    north = np.linspace(latitudes.min(), latitudes.max(), ceil(np.ptp(latitudes) / spacing) + 1)
    west, width = (-180.0, 360.0) if wraps else (meridians[0], np.ptp(meridians))
    east = np.linspace(west, west + width, ceil(width / spacing) + 1, endpoint=not wraps)
    if sites is None:
        north, east = north[_thinned(0, len(north))], east[_thinned(0, len(east))]
    else:
        north, east, _ = from_axes(north, east, sites)
    north, east = north.round(4), east.round(4)
    if fault := grid_fault(north, east):
        raise GridError(fault)

    new_north, new_east = (axis.reshape(-1, 1) for axis in np.meshgrid(north, east, indexing="ij"))
    distance, nearest = tree.query(_on_sphere(new_north[:, 0], new_east[:, 0]), k=8)
    x, y = offsets(new_north, new_east, latitudes[nearest], longitudes[nearest])
    weights = _plane_weights(x, y)
    weights[distance[:, 0] > 0.75 * spacing_at(nearest[:, 0])] = np.nan
    cells, shape = placed[nearest], (len(north), len(east))
    return Regridding(north, east, lambda values: (values.take(cells) * weights).sum(axis=1).reshape(shape))


def _on_sphere(latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    north, east = np.radians(latitudes), np.radians(longitudes)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def _plane_weights(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Weights that give the height at the origin of a plane through points, [fit, point]. Near ones count most."""
    scale = np.hypot(x, y).max(axis=1, keepdims=True) + 1e-9
    plane = np.stack([np.ones_like(x), x / scale, y / scale], axis=1)
    closeness = 1 / (plane[:, 1] ** 2 + plane[:, 2] ** 2 + 0.01) ** 2
    # The ridge keeps points on one line solvable.
    moments = np.einsum("fip,fjp,fp->fij", plane, plane, closeness) + np.diag([0, 1e-4, 1e-4])
    return (np.linalg.inv(moments)[:, 0, :, None] * plane).sum(axis=1) * closeness


def _surroundings(north: np.ndarray, east: np.ndarray, wraps: bool, sites: Sequence[Site]) -> list[np.ndarray]:
    """The rows and the columns that the largest filter reaches from the sites on the grid."""
    places = np.array([(site.latitude, site.longitude) for site in sites], dtype=float).reshape(-1, 2)
    latitude, longitude = places[~np.isnan(places).any(axis=1)].T
    if not len(latitude):
        raise GridError("no site has a latitude and a longitude to place it in the grid; add them to the sites file")
    longitude = nearest_turn(longitude, (east[0] + east[-1]) / 2)
    inside = (north[0] <= latitude) & (latitude <= north[-1]) & (east[0] <= longitude) & (longitude <= east[-1])
    if not inside.any():
        raise GridError(
            f"none of the sites lies on its grid, which covers latitudes {north[0]:g} to {north[-1]:g} "
            f"and longitudes {east[0]:g} to {east[-1]:g}"
        )
    latitude, longitude = latitude[inside], eastwards(longitude[inside])[0] if wraps else longitude[inside]
    reach_north, reach_east = REACH_KM[-1] / KM_PER_DEGREE, degrees_east(REACH_KM[-1], latitude).max()
    west_edge = longitude.min() - reach_east
    east_edge = min(longitude.max() + reach_east, west_edge + 360 - 2 * np.diff(east).max())
    return [
        _thinned(max(np.searchsorted(axis, low, "right") - 1, 0), min(np.searchsorted(axis, high) + 1, len(axis)))
        for axis, low, high in (
            (north, latitude.min() - reach_north, latitude.max() + reach_north),
            (east, west_edge, east_edge),
        )
    ]


def _thinned(start: int | np.integer, stop: int | np.integer) -> np.ndarray:
    """At most MAX_SIDE evenly spaced positions from a range, with both its ends."""
    stride = max(ceil((stop - start - 1) / (MAX_SIDE - 1)), 1)
    return np.append(np.arange(start, stop - 1, stride), floor(stop - 1))
