"""Records as a notebook makes them, with datetimes, floats, None and numbers for names, in the engine's own types."""

from collections.abc import Callable
from datetime import datetime
from functools import cache
from math import ceil, isfinite
from numbers import Real
from typing import Any, get_args

import numpy as np

from streamer.records import Record


def as_time(value: Any, field: str = "time") -> int:
    """A fraction of a second is rounded up, so that nothing is known before it was."""
    if isinstance(value, np.datetime64) or (isinstance(value, datetime) and value == value and not value.tzinfo):
        raise ValueError(f"`{field}` is {value}, which has no time zone; give it one, as with tz_localize('UTC')")
    if isinstance(value, datetime) and value == value:  # pandas' NaT is a datetime that differs from itself
        value = value.timestamp()
    if not isinstance(value, Real) or isinstance(value, bool) or not isfinite(value):
        raise TypeError(f"`{field}` is {value!r}; give seconds since 1970, or a datetime with a time zone")
    return ceil(float(value))


def as_name(value: Any, field: str = "site") -> str:
    """A table's row turns the site 1 into 1.0."""
    if isinstance(value, Real) and not isinstance(value, bool) and isfinite(value):
        return str(ceil(value) if value == ceil(value) else value)
    if not isinstance(value, str):
        raise TypeError(f"`{field}` is {value!r}; give a text or a number")
    return str(value)


def _as_number(value: Any, field: str) -> float:
    if isinstance(value, str | bytes | complex) or not hasattr(value, "__float__") or np.ndim(value):
        raise TypeError(f"`{field}` is {value!r}; give a number, or None if it is missing")
    return float(value)


def _as_flag(value: Any, field: str) -> bool:
    if not isinstance(value, Real | np.bool_):
        raise TypeError(f"`{field}` is {value!r}; give True or False")
    return bool(value)


def _as_array(value: Any, field: str) -> np.ndarray:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"`{field}` must be an array of numbers: {error}") from None


def _is_missing(value: Any) -> bool:
    """The engine does not import pandas, so it knows that one's marks by their names."""
    is_nan = isinstance(value, float | np.floating) and bool(np.isnan(value))
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")


_KINDS = get_args(Record)
_BY_TYPE: dict[type, Callable[[Any, str], Any]] = {
    int: as_time,
    str: as_name,
    float: _as_number,
    bool: _as_flag,
    np.ndarray: _as_array,
}


def plain(record: Any) -> Any:
    """A missing value takes its field's default. Raises `TypeError` or `ValueError`, naming the field."""
    if not isinstance(record, _KINDS):
        raise TypeError(f"A {type(record).__name__} is not a record; give a Sample, a Close or the like")
    kind, foreign = _foreign_fields(*map(type, (record, *record)))
    if not foreign:
        return record
    values, defaults = list(record), kind._field_defaults
    for position, field, wanted in foreign:
        is_default = field in defaults and _is_missing(values[position])
        values[position] = defaults[field] if is_default else _BY_TYPE[wanted](values[position], field)
    return kind(*values)


@cache
def _foreign_fields(given: type, *types: type) -> tuple[Any, list[tuple[int, str, type]]]:
    """The kind of record, and the position, name and proper type of each field that has another."""
    kind, foreign = next(kind for kind in _KINDS if issubclass(given, kind)), []
    for position, (field, declared) in enumerate(kind.__annotations__.items()):
        allowed = get_args(declared) or (declared,)
        is_float = declared is float and types[position] is np.float64
        if declared is np.ndarray or not (is_float or types[position] in allowed):
            foreign.append((position, field, allowed[0]))
    return kind, foreign
