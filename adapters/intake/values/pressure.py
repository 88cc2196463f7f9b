"""The grid in a pressure message: `latitudes`, `longitudes` and `values[latitude][longitude]`, and its crop."""

from functools import lru_cache
from typing import Any

import numpy as np

from adapters.intake.limits import MAX_GRID_POINTS
from adapters.intake.values.rules import RANGES
from streamer.config import GroupConfig
from streamer.pressure.gabor import GaborBank
from streamer.pressure.geometry import HIGHEST, LOWEST, grid_fault
from streamer.records import PressureField, Refusal

SMALL_GRID = 1000
"""Cells. Cropping would save less than it costs."""
_GRIDS_KEPT = 8


def read_grid(message: dict[str, Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray] | Refusal:
    """Ascending axes and values in hPa. Values in Pa are converted, since the two ranges cannot be confused."""
    axes = [message.get(f"{name}s", message.get(name)) for name in ("latitude", "longitude")]
    rows = message.get("values")
    if not (isinstance(axes[0], list) and isinstance(axes[1], list) and isinstance(rows, list)):
        return Refusal("bad_grid", "A pressure field needs the lists latitudes, longitudes and values.")
    if len(axes[0]) * len(axes[1]) > MAX_GRID_POINTS:
        return Refusal("too_large", f"The grid has more than {MAX_GRID_POINTS:,} points.")
    try:
        latitudes, longitudes, values = (np.array(part, dtype=float) for part in (*axes, rows))
    except (ValueError, TypeError, OverflowError):
        return Refusal("bad_grid", "The axes and values must be numbers, in rows of one length.")
    if latitudes.ndim != 1 or longitudes.ndim != 1 or values.shape != (len(latitudes), len(longitudes)):
        return Refusal("bad_grid", "The values must have one row per latitude and one column per longitude.")
    for axis, limit in ((latitudes, 90), (longitudes, 720)):
        if len(axis) < 2 or not (np.abs(axis) <= limit).all() or len(np.unique(axis)) < len(axis):
            return Refusal("bad_grid", "Each axis needs two or more different coordinates, in degrees.")
    low, high = RANGES["pressure"]
    if (values > 100 * low).sum() > values.size / 2:
        values = values / 100
    values = np.where((values >= 0.8 * low) & (values <= high), values, np.nan)
    if np.isnan(values).all():
        return Refusal("bad_grid", "No value is a pressure in hPa or Pa.")
    north, east = latitudes.argsort(), longitudes.argsort()
    return latitudes[north], longitudes[east], values[np.ix_(north, east)]


class Cropper:
    """Blanks the cells of a field that one group's filters do not read, which then take next to no room.

    The axes stay whole. The filters' lattices depend on where the grid ends and on whether it goes round the globe.
    """

    def __init__(self, config: GroupConfig) -> None:
        places = np.array([(site.latitude, site.longitude) for site in config.sites], dtype=float)
        self._bank = GaborBank(*places.T)
        self._read = lru_cache(maxsize=_GRIDS_KEPT)(self._find_read)

    def crop(self, field: PressureField) -> PressureField:
        """The group's engine gives the same for it as for the whole, refusals too."""
        values = field.values
        if values.size <= SMALL_GRID:
            return field
        packed = self._read(field.latitudes.tobytes(), field.longitudes.tobytes())
        kept = np.unpackbits(packed, count=values.size).view(bool)
        # A field with no plausible value is refused for that, and not for missing the sites.
        kept[((values >= LOWEST) & (values <= HIGHEST)).argmax()] = True
        return field._replace(values=np.where(kept.reshape(values.shape), values, np.nan))

    def _find_read(self, north: bytes, east: bytes) -> np.ndarray:
        latitudes, longitudes = np.frombuffer(north), np.frombuffer(east)
        faulty, shape = grid_fault(latitudes, longitudes), (len(latitudes), len(longitudes))
        read = np.zeros(shape, dtype=bool) if faulty else self._bank.cells_read(latitudes, longitudes)
        return np.packbits(read)
