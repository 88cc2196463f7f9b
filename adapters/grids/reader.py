"""Reads the pressure fields in a netCDF or GRIB file, a few at a time."""

from collections.abc import Hashable, Iterator, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adapters.grids.coordinates import find_places, find_times, is_ensemble
from adapters.grids.datasets import GridError, explained, open_pressure
from adapters.grids.regridding import Regridding, from_axes, from_points
from streamer.config import Site
from streamer.pressure.geometry import HIGHEST, LOWEST
from streamer.records import PressureField

if TYPE_CHECKING:
    from xarray import DataArray

MAX_FILE_CELLS = 10_000_000
"""Per field in a file, before cropping. A global grid at 0.1° has 6.5 million."""
_BLOCK_CELLS = 1_000_000


def read_pressure(path: str | Path, sites: Sequence[Site] | None = None) -> Iterator[PressureField]:
    """The file's sea-level pressure fields to 0.01 hPa, in order of `issued` and then `time`.

    With `sites`, each is cropped to their surroundings and thinned to fit a Kafka message. Where the file does not
    say when a field was issued, it is known from its own time on.
    """
    with explained(str(path), "pressure"), open_pressure(Path(path)) as pressure:
        yield from _fields(pressure, sites)


def _fields(pressure: "DataArray", sites: Sequence[Site] | None) -> Iterator[PressureField]:
    regridding, space = _grid(pressure, sites)
    issued, valid = find_times(pressure)
    members = [dim for dim in pressure.dims if dim not in space and dim not in valid.dims]
    for dim in members:
        if pressure.sizes[dim] > 1 and not is_ensemble(dim):
            raise GridError(f"{pressure.name} has a dimension {dim!r} that is not time, place or ensemble member")

    known, due = (times.values.astype("datetime64[s]").ravel() for times in (issued, valid))
    order = [slot for slot in np.lexsort((due, known)) if not (np.isnat(known[slot]) or np.isnat(due[slot]))]
    per_hpa = None
    for slot, raw in zip(order, _values(pressure, order, valid, members, space), strict=True):
        values = regridding.apply(raw)
        per_hpa = per_hpa or _units_per_hpa(values, str(pressure.name))
        values = (values / (per_hpa or 1)).round(2)
        plausible = (values >= LOWEST) & (values <= HIGHEST)
        # Runs of unequal length leave empty fields in the table of runs and steps.
        if plausible.any():
            times = int(known[slot].astype(np.int64)), int(due[slot].astype(np.int64))
            yield PressureField(*times, *regridding[:2], np.where(plausible, values, np.nan))
    if per_hpa is None:
        raise GridError(f"{pressure.name} holds no values")


def _grid(pressure: "DataArray", sites: Sequence[Site] | None) -> tuple[Regridding, tuple[Hashable, ...]]:
    """The regridding, and the dimensions of a field in the order that it expects."""
    latitude, longitude, space = find_places(pressure, MAX_FILE_CELLS)
    if latitude.ndim > 1 or latitude.dims == longitude.dims:
        north, east = (
            axis.variable.set_dims({dim: pressure.sizes[dim] for dim in space}) for axis in (latitude, longitude)
        )
        return from_points(north.values.astype(float), east.values.astype(float), sites), space
    return from_axes(latitude.values.astype(float).ravel(), longitude.values.astype(float).ravel(), sites), space


def _values(
    pressure: "DataArray", order: list[int], times: "DataArray", members: list[Hashable], space: tuple[Hashable, ...]
) -> Iterator[np.ndarray]:
    """The field at each of these flat positions in `times`, as the mean of any ensemble members."""
    length = max(_BLOCK_CELLS // prod(pressure.sizes[dim] for dim in (*members, *space)), 1)
    loaded, block = None, np.empty(0)
    for slot in order:
        *outer, inner = np.unravel_index(slot, times.shape or (1,))
        # Reading small fields one by one would cost more than everything else done with them.
        wanted = (*outer, slice(inner - inner % length, inner - inner % length + length))
        if wanted != loaded:
            part = pressure.variable.isel(dict(zip(times.dims, wanted, strict=False)))
            total, count = 0.0, 0
            for member in np.ndindex(*(pressure.sizes[dim] for dim in members)):
                values = part.isel(dict(zip(members, member, strict=True))).load().transpose(..., *space).values
                total, count = total + np.nan_to_num(values.astype(float)), count + np.isfinite(values)
            block = np.where(count, total / np.maximum(count, 1), np.nan)
            loaded, block = wanted, block if times.dims else block[None]
        yield block[inner % length]


def _units_per_hpa(values: np.ndarray, name: str) -> float | None:
    """Pa, hPa and kPa are told apart by size, since unit attributes are often missing. None for an empty field."""
    known = values[(values > 0) & (values < 1e9)]
    if not len(known):
        return None
    typical = float(np.median(known))
    for per_hpa in (1.0, 100.0, 0.1):
        if LOWEST <= typical / per_hpa <= HIGHEST:
            return per_hpa
    raise GridError(f"{name} is typically {typical:g}, which is no sea-level pressure in Pa, hPa or kPa")
