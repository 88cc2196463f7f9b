"""The wind and temperature fields of a netCDF file."""

import re
from collections.abc import Hashable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from adapters.grids.coordinates import find_places, find_times, is_ensemble, names_its_run
from adapters.grids.datasets import GridError, open_netcdf
from adapters.grids.points import Places, Points, locate
from adapters.grids.wind import Field, celsius
from adapters.intake.values.units import find_unit
from streamer.records import WEATHER_RANGES

if TYPE_CHECKING:
    from xarray import DataArray, Dataset

_MOST_CELLS = 50_000_000
# A variable's name, without its height, or else its standard name.
_NAMES = {
    "u": "u ugrd uas uwnd x_wind eastward_wind grid_eastward_wind u-component_of_wind",
    "v": "v vgrd vas vwnd y_wind northward_wind grid_northward_wind v-component_of_wind",
    "speed": "si ws wspd sfcwind wind_speed",
    "direction": "wd wdir wind_direction wind_from_direction",
    "temperature": "t tmp tas temperature air_temperature",
}
_QUANTITIES = {name: quantity for quantity, names in _NAMES.items() for name in names.split()}
_HEIGHT_IN_NAME = re.compile(r"_?(\d+) ?(m(?:aboveground)?)?(?![a-z\d])|^(\d+)|_height_above_ground$")
_NOT_PLAIN = re.compile(r"gust|max|min|spread|deviation|neutral|hpa|\d ?mb", re.IGNORECASE)
_X_AXES = ("x", "rlon", "west_east", "xc", "projection_x_coordinate", "grid_longitude")


def netcdf_fields(path: Path, places: Places) -> Iterator[Field]:
    with open_netcdf(path) as dataset:
        source, start = _source(dataset), _start_in_title(dataset)
        grids: dict[tuple[Hashable, ...], Points] = {}
        for variable in dataset.data_vars.values():
            if not (kind := _kind(variable)):
                continue
            quantity, heights = kind
            latitude, longitude, space = find_places(variable, _MOST_CELLS)
            space = _x_last(variable, latitude, space)
            shape = {dim: variable.sizes[dim] for dim in space}
            if space not in grids:
                north, east = (np.atleast_1d(axis.variable.set_dims(shape).values) for axis in (latitude, longitude))
                grids[space] = locate(north.astype(float), east.astype(float), places)
            points = grids[space]
            turn = _turn(variable, points, space)
            for issued, time, height, member, raw in _at_sites(variable, heights, shape, points):
                values = _converted(variable, quantity, np.where(points.inside, raw, np.nan))
                yield Field(source, issued or start, time, height, member, quantity, values, turn)


def _kind(variable: "DataArray") -> tuple[str, "DataArray | float"] | None:
    """The quantity and its heights above ground, if it has any."""
    name, attributes = str(variable.name).lower(), variable.attrs
    standard, description = attributes.get("standard_name"), f"{name} {attributes.get('long_name', '')}"
    quantity = _QUANTITIES.get(_HEIGHT_IN_NAME.sub("", name, count=1)) or _QUANTITIES.get(str(standard))
    if not quantity or _NOT_PLAIN.search(description.replace("nominal", "")):
        return None
    levels = [one for key, one in variable.coords.items() if _is_height(str(key), one)]
    spanned = [one for one in levels if one.ndim == 1]
    stated = _HEIGHT_IN_NAME.search(name)
    number = float(stated[1] or stated[3] or 0) if stated else 0
    # Merged datasets give one variable's height to all, so the name comes first. Above 200, it may be a pressure.
    if not spanned and stated and number and (stated[2] or number <= 200):
        return quantity, number
    return (quantity, (spanned or levels)[0]) if levels else None


def _is_height(name: str, coordinate: "DataArray") -> bool:
    named = (
        re.fullmatch(r"height(_?above_?ground)?\d*", name.lower()) or coordinate.attrs.get("standard_name") == "height"
    )
    return (
        bool(named) and coordinate.ndim <= 1 and find_unit("height", coordinate.attrs.get("units", "m")) == ("m", 1, 0)
    )


def _x_last(variable: "DataArray", latitude: "DataArray", space: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
    if latitude.ndim < 2:
        return space
    return tuple(sorted(space, key=lambda dim: str(variable[dim].attrs.get("standard_name", dim)).lower() in _X_AXES))


def _turn(variable: "DataArray", points: Points, space: tuple[Hashable, ...]) -> np.ndarray | float:
    """Converters call a grid's own components eastward and northward too, so GRIB's flag comes first."""
    names = {str(variable.name), variable.attrs.get("standard_name")}
    relative = variable.attrs.get("GRIB_uvRelativeToGrid")
    if relative is None and any(re.match(r"[xy]_wind|grid_", name or "") for name in names):
        relative = True
    elif relative is None and names & {"eastward_wind", "northward_wind"}:
        relative = False
    if relative is None:
        # Loose points have no grid to be relative to.
        return np.where(np.abs(points.turn) > np.radians(1), np.nan, 0.0)
    backwards = len(space) == 2 and variable[space[-1]].values[0] > variable[space[-1]].values[-1]
    return np.where(points.turn == 0, 0.0, points.turn + np.pi * backwards) if relative else 0.0


def _at_sites(
    variable: "DataArray", heights: "DataArray | float", shape: dict[Hashable, int], points: Points
) -> Iterator[tuple[int | None, int, float, int, np.ndarray]]:
    """Each field's run, time, height and member, and its values."""
    from xarray import Variable, broadcast, full_like

    issued, valid = find_times(variable)
    levels = full_like(valid, heights, dtype=float) if isinstance(heights, float) else heights
    others = [dim for dim in variable.dims if dim not in (*shape, *valid.dims, *levels.dims)]
    if any(variable.sizes[dim] > 1 and not is_ensemble(dim) for dim in others):
        return
    where = np.unravel_index(points.cells, tuple(shape.values())) if shape else ()
    picked = variable.variable.isel({dim: Variable("site_", at) for dim, at in zip(shape, where, strict=True)}).load()
    issued, valid, levels = broadcast(issued, valid, levels)
    picked = picked.set_dims(
        {**valid.sizes, **{dim: variable.sizes[dim] for dim in others}, "site_": len(points.cells)}
    )
    values = picked.values.astype(float).reshape(valid.size, -1, len(points.cells))
    stamps = [times.values.astype("datetime64[s]").ravel() for times in (issued, valid)]
    named, (lowest, highest) = names_its_run(variable), WEATHER_RANGES["height"]
    for run, time, height, members in zip(*stamps, levels.values.ravel().tolist(), values, strict=True):
        if not (np.isnat(run) or np.isnat(time)) and lowest <= height <= highest:
            for member, field in enumerate(members):
                yield int(run.astype(int)) if named else None, int(time.astype(int)), float(height), member, field


def _converted(variable: "DataArray", quantity: str, values: np.ndarray) -> np.ndarray:
    values = np.where(np.abs(values) < 999, values, np.nan)  # a fill value that the file does not declare
    if not (text := variable.attrs.get("units")):
        return celsius(values) if quantity == "temperature" else values
    if not (unit := find_unit(quantity, re.sub(r"[ _](true|from north)$", "", str(text)))):
        raise GridError(f"{variable.name} is in {text!r}, which is not a unit of {quantity}")
    return values * unit.factor + unit.zero


def _source(dataset: "Dataset") -> str:
    about = " ".join(str(dataset.attrs.get(key, "")) for key in ("title", "source", "GRIB_centre"))
    found = re.search(
        r"\b(gfs|gefs|hrrr|nam|rap|icon|arpege|arome|meps|era5|ecmwf|ecmf|kwbc|edzw|lfpw)\b", about.lower()
    )
    return found[1].replace("ecmf", "ecmwf") if found else "netcdf"


def _start_in_title(dataset: "Dataset") -> int | None:
    """NOAA's GrADS server names the run only there."""
    found = re.search(r"starting from (\d\dZ\d\d[a-z]{3}\d{4})", str(dataset.attrs.get("title", "")))
    return int(datetime.strptime(found[1], "%HZ%d%b%Y").replace(tzinfo=UTC).timestamp()) if found else None
