"""The offline peer: one LightGBM model for each site, channel, lead and quantile, trained once.

A model predicts the change from the present value. The last fifth of the training period decides the number of
trees, and the model is then trained again on all of it. No outcome after the first scored time is used.
"""

from typing import Any

import lightgbm
import numpy as np
import pandas as pd

from benchmarks.comparison.observations import Forecasts, Observations
from streamer.times import DAY, HOUR, YEAR

NEIGHBOURHOOD = 14
LEAST_ROWS = 200
MOST_TREES = 2000
PATIENCE = 40
PARAMETERS = {
    "learning_rate": 0.05,
    "num_leaves": 31,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.5,
    "bagging_fraction": 0.8,
    "bagging_freq": 1,
    "max_bin": 63,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


def forecast(seen: Observations, quantiles: bool) -> Forecasts:
    levels = seen.layout.levels.tolist()
    forecasts = {channel: seen.blank() for channel in seen.channels}
    if quantiles:
        forecasts |= {f"{name} quantiles": seen.blank(len(levels)) for name in ("speed", "power") if name in forecasts}
    for site, neighbours in enumerate(seen.layout.neighbours(NEIGHBOURHOOD)):
        measured = _measured_features(seen, neighbours)
        for k, lead in enumerate(seen.leads):
            features = np.column_stack([measured, *_weather_model_features(seen, site, lead)])
            for channel in seen.channels:
                now = seen.tables[channel].iloc[:, site]
                change = (now.shift(-lead) - now).to_numpy()
                train = np.isfinite(change[: max(seen.scored[0] - lead + 1, 0)]).nonzero()[0]
                if len(train) < LEAST_ROWS + 2 * lead:
                    continue
                task = features[train], change[train], lead, features[seen.scored]
                base = now.to_numpy()[seen.scored]
                forecasts[channel][:, site, k] = base + _predict(*task, objective="l2")
                if f"{channel} quantiles" in forecasts:
                    spread = [base + _predict(*task, objective="quantile", alpha=level) for level in levels]
                    forecasts[f"{channel} quantiles"][:, site, k] = np.sort(spread, axis=0).T
    return forecasts


def _predict(features: np.ndarray, target: np.ndarray, lead: int, new: np.ndarray, **objective: Any) -> np.ndarray:
    parameters, cut = PARAMETERS | objective, len(target) * 4 // 5
    early = lightgbm.Dataset(features[: cut - lead], target[: cut - lead])
    trial = lightgbm.train(
        parameters,
        early,
        MOST_TREES,
        valid_sets=[early.create_valid(features[cut:], target[cut:])],
        callbacks=[lightgbm.early_stopping(PATIENCE, verbose=False)],
    )
    return np.asarray(lightgbm.train(parameters, lightgbm.Dataset(features, target), trial.best_iteration).predict(new))


def _measured_features(seen: Observations, neighbours: np.ndarray) -> np.ndarray:
    """The clock; the site's values, changes and averages; and how its neighbours differ and are changing."""
    layout = seen.layout
    columns = [wave(2 * np.pi * (seen.times % period) / period) for period in (DAY, YEAR) for wave in (np.cos, np.sin)]
    for table in seen.tables.values():
        near = table.iloc[:, neighbours]
        own, others = near.iloc[:, 0], near.iloc[:, 1:]
        columns += [own, *(own.diff(lag) for lag in (1, 2, 3, 6))]
        for half_life in sorted({3, 12, layout.steps(6 * HOUR), layout.steps(DAY)}):
            columns.append(own.ewm(halflife=half_life).mean() - own)
        columns.append(own.diff().abs().ewm(halflife=6).mean())
        if len(neighbours) > 1:
            offsets = others.sub(own, axis=0)
            columns += [offsets, others.diff(), offsets.mean(axis=1), others.diff(3).mean(axis=1)]
    return np.column_stack(columns).astype(np.float32)


def _weather_model_features(seen: Observations, site: int, lead: int) -> list[np.ndarray]:
    """The wind of the latest run issued by each step: for that step, and around the time that is forecast."""
    if seen.runs is None:
        return []
    runs = seen.runs[seen.runs["site"] == seen.layout.sites[site]].sort_values("issued", kind="stable")
    columns = []
    for offset in (-lead * seen.layout.step, *(HOUR * hours for hours in range(-2, 3))):
        wanted = seen.times + lead * seen.layout.step + offset
        known = np.unique(runs["time"]) if len(runs) else wanted
        nearest = known[np.searchsorted((known[:-1] + known[1:]) / 2, wanted)]
        asked = pd.DataFrame({"issued": seen.times, "time": nearest})
        found = pd.merge_asof(asked, runs, on="issued", by="time")[["speed", "u", "v"]].to_numpy(np.float32)
        columns.append(np.where(np.abs(nearest - wanted)[:, None] <= 3 * HOUR, found, np.nan))
    return columns
