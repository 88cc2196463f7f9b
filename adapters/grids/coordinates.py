"""Finds the places, times and ensemble members among a variable's coordinates."""

import re
from collections.abc import Hashable, Sequence
from math import prod
from typing import TYPE_CHECKING

from adapters.grids.datasets import GridError
from adapters.intake.values.units import Unit, find_unit
from streamer.times import DAY

if TYPE_CHECKING:
    from xarray import DataArray

# Every spelling of the units that the CF conventions allow.
_NORTH = ("s_north", "_north", "s_n", "_n", "sn", "n")
_EAST = ("s_east", "_east", "s_e", "_e", "se", "e")
_LATITUDE = ("latitude", "lat", "lats", "xlat", "nav_lat", *(f"degree{end}" for end in _NORTH))
_LONGITUDE = ("longitude", "lon", "long", "lons", "xlong", "nav_lon", *(f"degree{end}" for end in _EAST))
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
    period = _period(variable)
    steps = [step for step in variable.coords.values() if step.dtype.kind == "m"] if period is None else [period]
    if not dates:
        raise GridError(f"{variable.name} has no time coordinate on the standard calendar")
    issued = _coordinate(variable, _ISSUED)
    if issued is not None and dates.pop(str(issued.name), None) is None:
        raise GridError(f"{issued.name} does not hold dates")
    valid = dates.pop("valid_time", None)
    other = dates.get("time", next(iter(dates.values()), None))
    if issued is None and valid is None and period is not None and other is not None and _is_valid(other, period):
        valid, issued = other, other - period
    elif issued is None and (valid is not None or (steps and other is not None and other.dims != steps[0].dims)):
        issued, other = other, None
    if valid is None:
        valid = other if other is not None or issued is None else issued + steps[0] if steps else issued
    assert valid is not None
    issued = valid if issued is None else issued
    valid = valid.broadcast_like(issued)
    return issued.broadcast_like(valid).transpose(*valid.dims), valid


def _period(variable: "DataArray") -> "DataArray | None":
    """CF's `forecast_period`. xarray makes durations of only some spellings of its unit."""
    period = _coordinate(variable, ("forecast_period",))
    if period is None or period.dtype.kind == "m":
        return period
    text = str(period.attrs.get("units", ""))
    unit = Unit("d", DAY) if text in ("d", "day", "days") else find_unit("lead", text)
    if not unit or period.dtype.kind not in "iuf":
        raise GridError(f"{period.name} is in {text!r}, which is not a unit of time")
    return period.copy(data=(period.values.astype(float) * unit.factor).round().astype("timedelta64[s]"))


def _is_valid(time: "DataArray", period: "DataArray") -> bool:
    """In CF, `time` is when a field is valid. Files that mean the run by it say so, or give the periods an axis."""
    if time.attrs.get("standard_name") == "time":
        return True
    about = f"{time.name} {time.attrs.get('long_name', '')}".lower()
    return not re.search("init|ref|analysis|base|run", about) and set(period.dims) <= set(time.dims)


def names_its_run(variable: "DataArray") -> bool:
    issued, valid = find_times(variable)
    return _coordinate(variable, (*_ISSUED, "forecast_period")) is not None or bool(
        (issued.values != valid.values).any()
    )


def is_ensemble(dim: Hashable) -> bool:
    return str(dim).lower() in _MEMBER
