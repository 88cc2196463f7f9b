"""The online peer: river's SNARIMAX for each site and channel, given the time of day."""

import math

import numpy as np
from river import linear_model, optim, preprocessing, time_series

from benchmarks.comparison.observations import Forecasts, Observations
from streamer.times import DAY

LAGS = 3
RATE = 0.002  # river's own 0.01 does far worse at long leads


def forecast(seen: Observations) -> Forecasts:
    step, horizon = seen.layout.step, seen.leads[-1]
    times = seen.times[0] + step * np.arange(len(seen.times) + horizon)
    clock = [{"cos": math.cos(angle), "sin": math.sin(angle)} for angle in 2 * np.pi * (times % DAY) / DAY]
    position = {row: number for number, row in enumerate(seen.scored.tolist())}
    forecasts = {channel: seen.blank() for channel in seen.channels}
    for channel, out in forecasts.items():
        for site, series in enumerate(seen.tables[channel].to_numpy().T):
            regression = linear_model.LinearRegression(optim.SGD(RATE), intercept_lr=RATE)
            model = time_series.SNARIMAX(LAGS, 0, 0, regressor=preprocessing.StandardScaler() | regression)
            for row, value in enumerate(series.tolist()):
                if math.isnan(value):
                    continue
                model.learn_one(value, clock[row])
                if row in position:
                    path = model.forecast(horizon, clock[row + 1 : row + 1 + horizon])
                    out[position[row], site] = [path[lead - 1] for lead in seen.leads]
    return forecasts
