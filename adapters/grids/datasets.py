"""Opens a netCDF or GRIB file, and finds its sea-level pressure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from adapters.errors import UserError

if TYPE_CHECKING:
    import cfgrib
    import xarray

# In order of preference, as ECMWF, NOAA, DWD, the Met Office and the climate models call it.
_SEA_LEVEL = ("msl", "prmsl", "mslet", "mslma", "prmslmsl", "msletmsl", "mslmamsl", "pmsl", "mslp", "slp", "psl")
_SEA_LEVEL_WORDS = re.compile(r"(?=.*pressure).*(sea.level|msl)|.*mslp", re.IGNORECASE)
_SURFACE = ("sp", "ps", "psfc", "pres", "pressfc", "surface_air_pressure", "pressure_surface")


class GridError(Exception):
    """Why a file cannot be used, as a clause to follow its name."""


@contextmanager
def explained(file: str, purpose: str) -> Iterator[None]:
    """Turns whatever goes wrong in reading a file into a sentence for the user."""
    try:
        yield
    except GridError as error:
        raise UserError(f"{file} cannot be used for {purpose}: {error}.") from error
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise UserError(f"{file}: {error.strerror}") from error
    except (OSError, EOFError, RuntimeError, ValueError, OverflowError) as error:
        cause = getattr(error, "strerror", None) or str(error).split(". ")[0]
        raise UserError(f"{file} cannot be read; it may be damaged or cut short ({cause}).") from error


def is_netcdf(start: bytes) -> bool:
    return start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def is_grib(start: bytes) -> bool:
    return bool(re.search(rb"(?s)GRIB...[\x01\x02]", start[:1024]))  # a bulletin's header may come first


@contextmanager
def open_pressure(path: Path) -> Iterator["xarray.DataArray"]:
    """The pressure variable, with its values still on disk."""
    with path.open("rb") as file:
        start = file.read(1024)
    if start.startswith((b"\x1f\x8b", b"BZh", b"PK")):
        raise GridError("it is compressed; unpack it first")
    if not is_netcdf(start) and b"GRIB" not in start:
        raise GridError("it is neither netCDF nor GRIB" if start else "it is empty")
    with open_netcdf(path) if is_netcdf(start) else _open_grib(path) as dataset:
        descriptions = {
            str(name): f"{variable.attrs.get('standard_name', '')} {variable.attrs.get('long_name', '')}"
            for name, variable in dataset.data_vars.items()
        }
        yield dataset[_choose(descriptions)]


@contextmanager
def open_netcdf(path: Path) -> Iterator["xarray.Dataset"]:
    _need("netCDF4", "netCDF")
    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    with _need("xarray", "netCDF").open_dataset(path, engine="netcdf4", decode_timedelta=True, cache=False) as dataset:
        # The classic format is not compressed, and its library reads zeros past the end of a file.
        if classic and path.stat().st_size < sum(
            variable.size * variable.encoding["dtype"].itemsize for variable in dataset.variables.values()
        ):
            raise GridError("it is cut short")
        yield dataset


@contextmanager
def open_messages(path: Path) -> Iterator[Iterator["cfgrib.Message"]]:
    """A GRIB file's fields, also those that share a message."""
    cfgrib, eccodes = (_need(module, "GRIB") for module in ("cfgrib", "eccodes"))
    try:
        yield (message for _, message in cfgrib.FileStream(str(path), errors="raise").items())
    except eccodes.GribInternalError as error:
        raise GridError(f"it is damaged or cut short ({error})") from error


def _need(module: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:  # eccodes raises the latter when its library is missing
        raise GridError(f"reading {kind} needs {module}; run: pip install 'windstreamer[{kind.lower()}]'") from error


def _open_grib(path: Path) -> "xarray.Dataset":
    xarray, cfgrib = (_need(module, "GRIB") for module in ("xarray", "cfgrib"))
    with open_messages(path) as messages:
        # A GRIB file mixes levels and grids that fit no one dataset, so the variable is chosen before it is opened.
        name = _choose({message["shortName"]: message["name"] for message in messages})
        # Without an empty `indexpath`, cfgrib leaves an index beside the user's file.
        options = {"indexpath": "", "errors": "raise", "filter_by_keys": {"shortName": name}}
        try:
            return xarray.open_dataset(
                path, engine="cfgrib", decode_timedelta=True, cache=False, backend_kwargs=options
            )
        except cfgrib.DatasetBuildError as error:
            raise GridError(
                "its pressure messages differ in grid or kind; put each kind in a file of its own"
            ) from error


def _choose(descriptions: dict[str, str]) -> str:
    """The sea-level pressure among variables, which are given with their descriptions."""
    names = {name.lower(): name for name in descriptions}
    candidates = [names[name] for name in _SEA_LEVEL if name in names]
    candidates += [name for name, text in descriptions.items() if _SEA_LEVEL_WORDS.match(f"{name} {text}")]
    surface = [
        name for name, text in descriptions.items() if name.lower() in _SURFACE or "surface pressure" in text.lower()
    ]
    if "pressure" in names and names["pressure"] not in surface:
        candidates.append(names["pressure"])
    if candidates:
        return candidates[0]
    if surface:
        raise GridError(
            f"it has only surface pressure ({surface[0]}), which shows the terrain rather than the weather; "
            "use mean sea-level pressure (msl or prmsl)"
        )
    found = ", ".join(list(descriptions)[:12]) + (", ..." if len(descriptions) > 12 else "")
    raise GridError(f"it has no sea-level pressure (such as msl or prmsl); its variables are: {found or 'none'}")
