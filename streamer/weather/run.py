"""One run of one source, held compactly as it was given."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from streamer.state.stateful import Relabelling, State

FIELDS = ("speed", "direction", "temperature")
# The height of a row that states none.
AT_HUB = 0.0

Rows = dict[tuple[int, int, float], tuple[float, float, float, float]]
"""From site, time and height to `FIELDS` and power."""


@dataclass(frozen=True, eq=False)
class Run:
    """Axes are ascending, and hold only what the run has. What it lacks within them is NaN."""

    issued: int
    """When it became known."""
    sites: np.ndarray
    times: np.ndarray
    columns: np.ndarray
    """[column, 2]: a position in `FIELDS`, and a height."""
    values: np.ndarray
    """[site, time, column]. Half precision keeps 0.01 m/s and a quarter of a degree, far finer than any model."""
    power: np.ndarray
    """[site, time, 0 or 1]"""

    @classmethod
    def of(cls, issued: int, rows: Rows) -> Self:
        keys, given = np.array(list(rows)), np.array(list(rows.values()))
        (sites, site), (times, time) = (np.unique(key.astype(np.int64), return_inverse=True) for key in keys.T[:2])
        heights, known = keys[:, 2], np.isfinite(given)
        columns = [(field, at) for field in range(len(FIELDS)) for at in np.unique(heights[known[:, field]])]
        values = np.full((len(sites), len(times), len(columns)), np.nan, dtype=np.float16)
        for column, (field, height) in enumerate(columns):
            at = heights == height
            values[site[at], time[at], column] = given[at, field]
        power = np.full((len(sites), len(times), int(known[:, -1].any())), np.nan, dtype=np.float32)
        power[site[known[:, -1]], time[known[:, -1]]] = given[known[:, -1], -1:]
        return cls(issued, sites, times, np.array(columns, dtype=float).reshape(-1, 2), values, power)

    def rows(self) -> Rows:
        rows: Rows = {}
        for height in {AT_HUB, *self.columns[:, 1].tolist()}:
            given = np.full((*self.values.shape[:2], len(FIELDS) + 1), np.nan)
            at = self.columns[:, 1] == height
            given[..., self.columns[at, 0].astype(int)] = self.values[..., at]
            if height == AT_HUB and self.power.size:
                given[..., -1:] = self.power
            site, time = np.nonzero(np.isfinite(given).any(axis=-1))
            keys = zip(self.sites[site].tolist(), self.times[time].tolist(), [height] * len(site), strict=True)
            rows.update(zip(keys, map(tuple, given[site, time].tolist()), strict=True))
        return rows

    @cached_property
    def has_wind_or_power(self) -> bool:
        return bool(self.power.size or FIELDS.index("speed") in self.columns[:, 0])

    @property
    def bytes(self) -> int:
        overhead = 1000  # of six small objects
        return overhead + self.times.nbytes + self.values.nbytes + self.power.nbytes

    @classmethod
    def from_state(cls, state: State, relabelling: Relabelling) -> Self:
        sites = relabelling.follow("site", state["sites"])
        times, columns, kept = state["times"].reshape(-1), state["columns"].reshape(-1, 2), sites >= 0
        values = state["values"].reshape(len(sites), len(times), len(columns))
        power = state["power"].reshape(len(sites), len(times), min(state["power"].size, 1))
        return cls(state["issued"], sites[kept], times.copy(), columns.copy(), values[kept], power[kept])
