"""Reads the pressure fields in a netCDF or GRIB file, a few at a time."""

from collections.abc import Hashable, Iterator, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adapters.errors import UserError
from adapters.grids.datasets import GridError, open_pressure
from adapters.grids.regridding import Regridding, from_axes, from_points
from streamer.config import Site
from streamer.pressure.geometry import HIGHEST, LOWEST
from streamer.records import PressureField

if TYPE_CHECKING:
    from xarray import DataArray

MAX_FILE_CELLS = 10_000_000
"""Per field in a file, before cropping. A global grid at 0.1° has 6.5 million."""
_BLOCK_CELLS = 1_000_000

_LATITUDE = ("latitude", "lat", "lats", "xlat", "nav_lat", "degrees_north")
_LONGITUDE = ("longitude", "lon", "long", "lons", "xlong", "nav_lon", "degrees_east")
_ISSUED = ("issued", "forecast_reference_time", "reference_time", "reftime", "init_time", "initial_time")
_MEMBER = ("number", "realization", "member", "ensemble_member", "ens", "expver")


def read_pressure(path: str | Path, sites: Sequence[Site] | None = None) -> Iterator[PressureField]:
    """The file's sea-level pressure fields to 0.01 hPa, in order of `issued` and then `time`.

    With `sites`, each is cropped to their surroundings and thinned to fit a Kafka message. Where the file does not
    say when a field was issued, it is known from its own time on.
    """
    try:
        with open_pressure(Path(path)) as pressure:
            yield from _fields(pressure, sites)
    except GridError as error:
        raise UserError(f"{path} cannot be used for pressure: {error}.") from error
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise UserError(f"{path}: {error.strerror}") from error
    except (OSError, EOFError, RuntimeError, ValueError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or str(error).split(". ")[0]
        raise UserError(f"{path} cannot be read; it may be damaged or cut short ({cause}).") from error


def _fields(pressure: "DataArray", sites: Sequence[Site] | None) -> Iterator[PressureField]:
    regridding, space = _grid(pressure, sites)
    issued, valid = _times(pressure)
    members = [dim for dim in pressure.dims if dim not in space and dim not in valid.dims]
    for dim in members:
        if pressure.sizes[dim] > 1 and str(dim).lower() not in _MEMBER:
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


def _coordinate(pressure: "DataArray", names: Sequence[str]) -> "DataArray | None":
    """The coordinate with one of these as its name, standard name or unit."""
    for wanted in names:
        for name, coordinate in pressure.coords.items():
            labels = (name, coordinate.attrs.get("standard_name"), coordinate.attrs.get("units"))
            if wanted in (str(label).lower() for label in labels):
                return coordinate
    return None


def _grid(pressure: "DataArray", sites: Sequence[Site] | None) -> tuple[Regridding, tuple[Hashable, ...]]:
    """The regridding, and the dimensions of a field in the order that it expects."""
    latitude, longitude = _coordinate(pressure, _LATITUDE), _coordinate(pressure, _LONGITUDE)
    if latitude is None or longitude is None:
        raise GridError(f"{pressure.name} has no latitude and longitude coordinates")
    space = tuple(dict.fromkeys(latitude.dims + longitude.dims))
    cells = prod(pressure.sizes[dim] for dim in space)
    if not 0 < cells <= MAX_FILE_CELLS:
        raise GridError(f"its grid has {cells:,} cells and the limit is {MAX_FILE_CELLS:,}; cut out a region first")
    if latitude.ndim > 1 or latitude.dims == longitude.dims:
        north, east = (
            axis.variable.set_dims({dim: pressure.sizes[dim] for dim in space}) for axis in (latitude, longitude)
        )
        return from_points(north.values.astype(float), east.values.astype(float), sites), space
    return from_axes(latitude.values.astype(float).ravel(), longitude.values.astype(float).ravel(), sites), space


def _times(pressure: "DataArray") -> tuple["DataArray", "DataArray"]:
    """When each field was issued and when it is valid, on the same dimensions."""
    dates = {str(name): times for name, times in pressure.coords.items() if times.dtype.kind == "M"}
    steps = [step for step in pressure.coords.values() if step.dtype.kind == "m"]
    if not dates:
        raise GridError(f"{pressure.name} has no time coordinate on the standard calendar")
    issued = _coordinate(pressure, _ISSUED)
    if issued is not None and dates.pop(str(issued.name), None) is None:
        raise GridError(f"{issued.name} does not hold dates")
    valid = dates.pop("valid_time", None)
    other = dates.get("time", next(iter(dates.values()), None))
    if issued is None and (valid is not None or (steps and other is not None and other.dims != steps[0].dims)):
        issued, other = other, None
    if valid is None:
        valid = other if other is not None or issued is None else issued + steps[0] if steps else issued
    assert valid is not None
    issued = valid if issued is None else issued
    valid = valid.broadcast_like(issued)
    return issued.broadcast_like(valid).transpose(*valid.dims), valid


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
