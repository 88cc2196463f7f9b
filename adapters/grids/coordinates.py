"""Finds the places, times and ensemble members among a variable's coordinates."""

from collections.abc import Hashable, Sequence
from math import prod
from typing import TYPE_CHECKING

from adapters.grids.datasets import GridError

if TYPE_CHECKING:
    from xarray import DataArray

_LATITUDE = ("latitude", "lat", "lats", "xlat", "nav_lat", "degrees_north")
_LONGITUDE = ("longitude", "lon", "long", "lons", "xlong", "nav_lon", "degrees_east")
_ISSUED = ("issued", "forecast_reference_time", "reference_time", "reftime", "init_time", "initial_time")
_MEMBER = ("number", "realization", "member", "ensemble_member", "ens", "expver")


def _coordinate(variable: "DataArray", names: Sequence[str]) -> "DataArray | None":
    """The coordinate with one of these as its name, standard name or unit."""
    for wanted in names:
        for name, coordinate in variable.coords.items():
            labels = (name, coordinate.attrs.get("standard_name"), coordinate.attrs.get("units"))
            if wanted in (str(label).lower() for label in labels):
                return coordinate
    return None


def find_places(variable: "DataArray", most_cells: int) -> tuple["DataArray", "DataArray", tuple[Hashable, ...]]:
    """The latitudes, the longitudes, and the dimensions that they span."""
    latitude, longitude = _coordinate(variable, _LATITUDE), _coordinate(variable, _LONGITUDE)
    if latitude is None or longitude is None:
        raise GridError(f"{variable.name} has no latitude and longitude coordinates")
    space = tuple(dict.fromkeys(latitude.dims + longitude.dims))
    cells = prod(variable.sizes[dim] for dim in space)
    if not 0 < cells <= most_cells:
        raise GridError(f"its grid has {cells:,} cells and the limit is {most_cells:,}; cut out a region first")
    return latitude, longitude, space


def find_times(variable: "DataArray") -> tuple["DataArray", "DataArray"]:
    """When each field was issued and when it is valid, on the same dimensions."""
    dates = {str(name): times for name, times in variable.coords.items() if times.dtype.kind == "M"}
    steps = [step for step in variable.coords.values() if step.dtype.kind == "m"]
    if not dates:
        raise GridError(f"{variable.name} has no time coordinate on the standard calendar")
    issued = _coordinate(variable, _ISSUED)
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


def names_its_run(variable: "DataArray") -> bool:
    issued, valid = find_times(variable)
    return _coordinate(variable, _ISSUED) is not None or bool((issued.values != valid.values).any())


def is_ensemble(dim: Hashable) -> bool:
    return str(dim).lower() in _MEMBER
