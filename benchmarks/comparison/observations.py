"""A group's history as tables, which the peers learn from and every forecaster is scored against."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from adapters.files.records.history import History
from streamer import Sample, WeatherWind
from streamer.config import seconds
from streamer.layout import Layout
from streamer.times import stamp_tolerance

CHANNELS = ("speed", "u", "v", "power")

Forecasts = dict[str, np.ndarray]
"""By channel, the means as [scored step, site, lead]; and under `<channel> quantiles`, with a last axis of levels."""


@dataclass
class Observations:
    layout: Layout
    leads: list[int]
    """In steps."""
    tables: dict[str, pd.DataFrame]
    """Each channel that the group has, and pressure: a row for every step's time, and a column per site."""
    scale: np.ndarray
    """Per site, what power was divided by."""
    runs: pd.DataFrame | None
    """Weather-model wind."""
    scored: np.ndarray
    """The rows from which forecasts are issued. Offline models train on the rows before the first."""

    @property
    def times(self) -> np.ndarray:
        return next(iter(self.tables.values())).index.to_numpy()

    @property
    def channels(self) -> list[str]:
        return [channel for channel in CHANNELS if channel in self.tables]

    def blank(self, *levels: int) -> np.ndarray:
        return np.full((len(self.scored), len(self.layout.sites), len(self.leads), *levels), np.nan, dtype=np.float32)

    def outcomes(self, channel: str) -> np.ndarray:
        return np.stack([self.tables[channel].shift(-lead).to_numpy()[self.scored] for lead in self.leads], axis=-1)

    def persistence(self) -> Forecasts:
        return {
            name: self.tables[name].to_numpy()[self.scored, :, None] * np.ones(len(self.leads))
            for name in self.channels
        }


def observe(history: History, start: int, every: int) -> Observations:
    (config,) = history.groups.values()
    layout = Layout(config)
    rows = pd.DataFrame(history.measurements.records(slice(None)), columns=list(Sample._fields))
    rows = _with_components(rows.drop_duplicates(["time", "site"]))
    rows["time"] = -((stamp_tolerance(layout.step) - rows["time"]) // layout.step) * layout.step
    rows["power"] = rows["power"].where(rows["available"].astype(bool) & ~rows["curtailed"].astype(bool))
    means = rows.groupby(["time", "site"])[[*CHANNELS, "pressure"]].mean()
    times = np.arange(rows["time"].min(), rows["time"].max() + 1, layout.step)
    tables = {
        str(name): column.unstack().reindex(index=times, columns=layout.sites)
        for name, column in means.items()
        if column.notna().any()
    }
    scale = layout.capacity
    if "power" in tables:
        highest = tables["power"][times < start].max().to_numpy()
        scale = np.where(np.isnan(scale), np.where(highest > 0, highest, np.nan), scale)
        tables["power"] /= scale
    runs = None
    if history.nwp:
        runs = _with_components(pd.DataFrame(history.nwp.records(slice(None)), columns=list(WeatherWind._fields)))
        runs["issued"] += seconds(config.nwp_delay)
    leads = layout.leads[layout.published].tolist()
    return Observations(layout, leads, tables, scale, runs, (times >= start).nonzero()[0][::every])


def _with_components(rows: pd.DataFrame) -> pd.DataFrame:
    angle = np.radians(rows["direction"].mask(rows["speed"] == 0, 0))
    return rows.assign(u=-rows["speed"] * np.sin(angle), v=-rows["speed"] * np.cos(angle))
