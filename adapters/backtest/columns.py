"""Forecast messages as a table, with one row per issue, site and time."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import orjson

from streamer.channels import CHANNELS
from streamer.config import GroupConfig, seconds

LABELS = ("group", "site", "issued", "status", "reason", "measured_until", "nwp_until")
"""The fields that all rows of a message share."""
DIFFERS = "delivered_differs"
RESTRICTIONS = "restrictions"
_OF_RESTRICTIONS = ("restrictions", "edges", "restrictions_until")

_DISTRIBUTIONS = ("speed", "power", "delivered")
_VECTOR = ("direction", "u", "v")
_RAMPS = ("up", "down")
# What some estimators publish beside the channels. A Parquet file's columns are fixed before its first row.
_EXTRAS = {
    **dict.fromkeys(("ar", "ar_kalman", "svr_ukf"), ("speed_lower", "speed_upper")),
    **dict.fromkeys(("soa", "gabor1", "gabor2"), ("ramp_signal",)),
}


class Rows(NamedTuple):
    """One message's."""

    labels: tuple[str | None, ...]
    differs: bool
    """Whether the message has a part `delivered`."""
    numbers: np.ndarray
    """[column, lead], with NaN where the message has none."""
    restrictions: str | None
    """What it tells of them, as JSON."""


class ForecastColumns:
    """The columns that the groups need between them."""

    def __init__(self, groups: Mapping[str, GroupConfig]) -> None:
        self.leads = {name: np.array(c.published_leads()) * seconds(c.step) for name, c in groups.items()}
        """In seconds."""
        levels = sorted({level for config in groups.values() for level in config.quantiles})
        self._levels = list(map(str, levels))
        published = {name for config in groups.values() if config.publish_estimators for name in config.estimators}
        self._own = [(name, key) for name in sorted(published) for key in (*CHANNELS, *_EXTRAS.get(name, ()))]
        self.numbers = [
            *(name for part in _DISTRIBUTIONS for name in (part, *(quantile_column(part, level) for level in levels))),
            *_VECTOR,
            *(f"ramp_{kind}" for kind in _RAMPS),
            *(f"{name}_{key}" for name, key in self._own),
        ]

    def rows(self, body: dict[str, Any]) -> Rows:
        absent, series = np.full(len(body["times"]), np.nan), []
        # A message leaves out `delivered` while it equals power. A null there would falsify a sum over the column.
        parts = {"delivered": body.get("power")} | body
        for name in _DISTRIBUTIONS:
            if part := parts.get(name):
                series += [part["mean"], *(part["quantiles"].get(level, absent) for level in self._levels)]
            else:
                series += [absent] * (1 + len(self._levels))
        series += [body.get(name, absent) for name in _VECTOR]
        series += [body.get("ramp", {}).get(kind, absent) for kind in _RAMPS]
        series += [body.get("estimators", {}).get(name, {}).get(key, absent) for name, key in self._own]
        told = {name: body[name] for name in _OF_RESTRICTIONS if name in body}
        restrictions = orjson.dumps(told, option=orjson.OPT_SERIALIZE_NUMPY).decode() if told else None
        return Rows(tuple(map(body.get, LABELS)), "delivered" in body, np.array(series), restrictions)


def quantile_column(part: str, level: float) -> str:
    """Such as `power_q05`, `power_q50` and `power_q975`: the level's decimals, so that SQL needs no quotes."""
    return f"{part}_q{np.format_float_positional(level).removeprefix('0.'):0<2}"


def quantile_level(part: str, column: str) -> float | None:
    decimals = column.removeprefix(f"{part}_q")
    return float(f"0.{decimals}") if decimals != column and decimals.isdecimal() else None
