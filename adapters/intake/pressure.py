"""The grid in a pressure message: `latitudes`, `longitudes` and `values[latitude][longitude]`."""

from typing import Any

import numpy as np

from adapters.intake.limits import MAX_GRID_POINTS
from adapters.intake.values import RANGES
from streamer.records import Refusal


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
