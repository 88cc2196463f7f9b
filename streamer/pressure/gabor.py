"""A bank of odd Gabor filters, centred on each site (Li et al. 2017).

    g(x, y) = exp(−(x'² + γ²y'²) / 2σ²) · sin(2πx'/λ),   x' = x cos θ + y sin θ,   y' = −x sin θ + y cos θ

with x east and y north in km. A response is in hPa per 100 km: a uniform gradient gives its own component along θ at
every scale. The field is interpolated onto a lattice that follows the scale, so the grid's resolution plays no part.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from streamer.pressure.geometry import KM_PER_DEGREE, degrees_east, eastwards, nearest_turn, offsets

WAVELENGTHS_KM = np.array([80.0, 160.0, 320.0, 640.0, 1280.0])
ORIENTATIONS = np.radians([0.0, 45.0, 90.0, 135.0])
"""Anticlockwise from east."""
SCALES = [f"{wavelength:.0f}km" for wavelength in WAVELENGTHS_KM]
RESPONSE_NAMES = [f"{scale} {angle:.0f}deg" for scale in SCALES for angle in np.degrees(ORIENTATIONS)]
RESPONSES = len(RESPONSE_NAMES)

ASPECT = 0.5
BANDWIDTH = 3.0  # octaves; this wide, the filter has the single stripe that the paper chose
SIGMAS_KM = WAVELENGTHS_KM / np.pi * np.sqrt(np.log(2) / 2) * (2**BANDWIDTH + 1) / (2**BANDWIDTH - 1)
REACH_KM = 2.5 * SIGMAS_KM / ASPECT

_LATTICE = 21
_GRIDS_KEPT = 2


def magnitudes(responses: np.ndarray) -> np.ndarray:
    """The strength of the gradient at each scale, whatever its direction: [..., response] to [..., scale]."""
    by_scale = responses.reshape(*responses.shape[:-1], len(WAVELENGTHS_KM), len(ORIENTATIONS))
    return np.sqrt((by_scale * by_scale).sum(axis=-1) * (2 / len(ORIENTATIONS)))


class GaborBank:
    """Filters fields at fixed sites. The kernels of the latest grids are kept, at 70 kB per site and grid."""

    def __init__(self, latitude: np.ndarray, longitude: np.ndarray) -> None:
        self.latitude, self.longitude = latitude, longitude
        self._filters: dict[tuple[bytes, bytes, bytes], _Filters] = {}

    def respond(self, latitudes: np.ndarray, longitudes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each site's responses and then its pressure, [site, RESPONSES + 1]; NaN where the field misses the site."""
        missing = np.isnan(values)
        key = (latitudes.tobytes(), longitudes.tobytes(), np.packbits(missing).tobytes())
        filters = self._filters.pop(key, None) or _Filters(self, latitudes, longitudes, missing)
        self._filters[key] = filters
        if len(self._filters) > _GRIDS_KEPT:
            del self._filters[next(iter(self._filters))]
        return filters.apply(np.where(missing, 0, values))

    def cells_read(self, latitudes: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
        """[latitude, longitude]: the cells of a grid on which the responses depend."""
        read = np.zeros((len(latitudes), len(longitudes)), dtype=bool)
        filters = _Filters(self, latitudes, longitudes, read)
        for rows, columns in filters.lattice, filters.centre:
            for row, column in product(rows[:2], columns[:2]):
                read[row[..., None], column[..., None, :]] = True
        return read


class _Between(NamedTuple):
    """Points along one axis of a grid: the grid lines on either side of each, and its share of the way across."""

    before: np.ndarray
    after: np.ndarray
    share: np.ndarray


def _between(axis: np.ndarray, positions: np.ndarray, points: np.ndarray) -> _Between:
    cell = np.clip(np.searchsorted(axis, points) - 1, 0, len(axis) - 2)
    return _Between(positions[cell], positions[cell + 1], (points - axis[cell]) / (axis[cell + 1] - axis[cell]))


def _interpolate(values: np.ndarray, rows: _Between, columns: _Between) -> np.ndarray:
    """Bilinear values at every pairing of a row with a column: [..., row] and [..., column] to [..., row, column]."""

    def along(row: np.ndarray) -> np.ndarray:
        start = row[..., None] * values.shape[1]
        west, east = values.take(start + columns.before[..., None, :]), values.take(start + columns.after[..., None, :])
        return west + columns.share[..., None, :] * (east - west)

    south = along(rows.before)
    return south + rows.share[..., None] * (along(rows.after) - south)


class _Filters:
    """The bank on one grid, with one pattern of missing cells."""

    def __init__(self, bank: GaborBank, latitudes: np.ndarray, longitudes: np.ndarray, missing: np.ndarray) -> None:
        meridians, columns, wraps = eastwards(longitudes)
        if wraps:
            meridians, columns = np.concatenate([meridians - 360, meridians, meridians + 360]), np.tile(columns, 3)
        rows, holes = np.arange(len(latitudes)), missing.astype(float)
        north, east = bank.latitude, nearest_turn(bank.longitude, (meridians[0] + meridians[-1]) / 2)
        inside = (latitudes[0] <= north) & (north <= latitudes[-1]) & (meridians[0] <= east) & (east <= meridians[-1])
        self.sites = len(north)
        self.covered = inside.nonzero()[0]
        north, east = north[inside, None], east[inside, None]

        lattice_north = _lattice(north, REACH_KM / KM_PER_DEGREE, latitudes)
        lattice_east = _lattice(east, degrees_east(REACH_KM, north), meridians)
        self.lattice = _between(latitudes, rows, lattice_north), _between(meridians, columns, lattice_east)
        self.centre = _between(latitudes, rows, north), _between(meridians, columns, east)
        self.centre_known = _interpolate(holes, *self.centre)[:, 0, 0] == 0

        area = np.cos(np.radians(lattice_north))[..., None] * (_interpolate(holes, *self.lattice) == 0)
        self.kernels = np.empty((len(north), len(WAVELENGTHS_KM), len(ORIENTATIONS), _LATTICE**2))
        for site in range(len(north)):
            x, y = offsets(north[site], east[site], lattice_north[site, :, :, None], lattice_east[site, :, None, :])
            self.kernels[site] = _kernels(*(part.reshape(-1, 1, _LATTICE**2) for part in (x, y, area[site])))

    def apply(self, values: np.ndarray) -> np.ndarray:
        patches = _interpolate(values, *self.lattice).reshape(-1, len(WAVELENGTHS_KM), 1, _LATTICE**2)
        result = np.full((self.sites, RESPONSES + 1), np.nan)
        result[self.covered, :-1] = (self.kernels * patches).sum(axis=-1).reshape(-1, RESPONSES)
        result[self.covered, -1] = np.where(self.centre_known, _interpolate(values, *self.centre)[:, 0, 0], np.nan)
        return result


def _lattice(centre: np.ndarray, reach: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Even points across the part of each filter that lies on the grid, [site, scale, point]."""
    low, high = np.maximum(centre - reach, axis[0]), np.minimum(centre + reach, axis[-1])
    return low[..., None] + (high - low)[..., None] * (np.arange(_LATTICE) + 0.5) / _LATTICE


def _kernels(x: np.ndarray, y: np.ndarray, area: np.ndarray) -> np.ndarray:
    """One site's kernels as [scale, orientation, point], from arrays of [scale, 1, point]. Missing points have no area.

    An edge or a hole leaves a kernel lopsided. Adding a multiple of the envelope, tilted as need be, restores what a
    whole kernel does: nothing for a constant, nothing for a gradient across it, and 1 for a unit gradient along it.
    """
    sigma = SIGMAS_KM[:, None, None]
    cosine, sine = np.cos(ORIENTATIONS)[:, None], np.sin(ORIENTATIONS)[:, None]
    along, across = (x * cosine + y * sine) / sigma, (y * cosine - x * sine) / sigma
    envelope = area * np.exp(-(along**2 + (ASPECT * across) ** 2) / 2)
    envelope /= np.maximum(envelope.sum(axis=-1, keepdims=True), 1e-300)
    wavenumber = 2 * np.pi * SIGMAS_KM[0] / WAVELENGTHS_KM[0]
    gabor = envelope * np.sin(wavenumber * along) / (wavenumber * np.exp(-(wavenumber**2) / 2))

    plane = np.stack([np.ones_like(along), along, across], axis=-2)
    moments = np.einsum("soip,sojp,sop->soij", plane, plane, envelope)
    # What is left must be spread over an area, and near enough to the site, to tell a gradient.
    usable = (np.linalg.eigvalsh(moments)[..., 0] > 1e-3) & (moments[..., 1, 1] + ASPECT**2 * moments[..., 2, 2] < 6)
    moments[~usable] = np.eye(3)
    shortfall = [0, 1, 0] - np.einsum("soip,sop->soi", plane, gabor)
    tilt = np.linalg.solve(moments, shortfall[..., None])
    return np.where(usable[..., None], (gabor + envelope * (tilt * plane).sum(axis=-2)) * 100 / sigma, np.nan)
