"""A vector autoregression of detrended speeds, which Dowell et al. compare their filter with."""

from dataclasses import replace

import numpy as np

from streamer.channels import SPEED, U, V, where_known
from streamer.estimators.wiener.filter import StationaryWiener
from streamer.layout import Layout
from streamer.step import Step
from streamer.times import DAY

TREND_HALF_LIFE = 30 * DAY


class Var(StationaryWiener):
    """The stationary filter on real numbers: each site's speed less its running mean and daily cycle."""

    stored = {**StationaryWiener.stored, "trend": "site", "seen": "site"}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.trend = np.zeros((len(layout.sites), 3))
        """The mean, and the amplitudes of the day's cosine and sine."""
        self.seen = np.zeros(len(layout.sites))
        self.decay = layout.decay(TREND_HALF_LIFE)

    def learn(self, step: Step) -> None:
        speed, shape = step.measured[:, SPEED], _daily_shape(np.array(step.time))
        known = ~np.isnan(speed)
        self.seen[known] = self.decay * self.seen[known] + 1
        error, seen = (speed - (self.trend * shape).sum(axis=1))[known], self.seen[known]
        self.trend[known, 0] += error / seen
        # A cycle cannot be told from the weather in a day or two, so it is learned more slowly at first.
        self.trend[known, 1:] += np.outer(2 * (error - error / seen) / (seen + self.layout.steps(7 * DAY)), shape[1:])

        trend = (self.trend * shape).sum(axis=1)
        super().learn(replace(step, measured=_as_wind(step.measured, trend), filled=_as_wind(step.filled, trend)))

    def forecast(self, step: Step, out: np.ndarray) -> None:
        anomaly = np.empty_like(out)
        super().forecast(step, anomaly)
        shape = _daily_shape(step.time + self.layout.leads * self.layout.step)
        out[:, :, SPEED] = np.maximum(anomaly[:, :, U] + (self.trend[:, :, None] * shape).sum(axis=1), 0)


def _daily_shape(time: np.ndarray) -> np.ndarray:
    angle = 2 * np.pi * (time % DAY) / DAY
    return np.array([np.ones_like(angle), np.cos(angle), np.sin(angle)])


def _as_wind(channels: np.ndarray, trend: np.ndarray) -> np.ndarray:
    wind = np.zeros_like(channels)
    wind[:, U] = channels[:, SPEED] - trend
    wind[:, V] = where_known(wind[:, U], wind[:, V])
    return wind
