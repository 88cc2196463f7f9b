"""What an issued forecast says of ramps, where there are no fresh measurements for the refiner to go by.

A forecast gives the chance that the signal is beyond its threshold at each lead. A warning needs the chance that a ramp
is centred nearby. The first says whether a ramp is likely, and the signal of the mean is better at saying when.
"""

import numpy as np
from scipy.special import expit, logit

from streamer.layout import Layout
from streamer.ramps.signal import RampRules
from streamer.weather.outlook import Expectation

# In log-odds: the mean chance within the tolerance; the signal's height over its own mean there; and its strength.
# They are rounded from fits to three sets of farms. `streamer.ramps.calibration` corrects the sum for each group.
CHANCE_WEIGHT, SHARPNESS_WEIGHT, STRENGTH_WEIGHT = 0.7, 1.5, 0.5
# In thresholds: a ramp that comes is larger than the mean shows, though less so where sites even each other out.
USUAL_SIZE, SIZE_PER_SIGNAL, EVENED_OUT, LEAST_SIZE = 1.4, 0.65, 0.7, 1.1


class DayAhead:
    def __init__(self, layout: Layout) -> None:
        self.rules, leads = RampRules(layout), layout.leads
        weights = (np.abs(leads[:, None] - leads) <= self.rules.tolerance) * layout.lead_widths
        self._around = weights / weights.sum(axis=1, keepdims=True)

    def read(self, forecast: Expectation, channels: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[row, lead, kind]: the chance of a nearby ramp, which is NaN where no run reaches, and its size."""
        near, rows = slice(len(self._around)), np.arange(len(channels))
        mean = forecast.mean[rows, near, channels] / self.rules.thresholds[channels, None]
        path = np.pad(mean, ((0, 0), (self.rules.window, 0)), "edge")
        signal = (path @ self.rules.reader.signal)[..., None] * [1, -1]
        log_odds = (
            CHANCE_WEIGHT * logit((self._around @ forecast.chance[:, near]).clip(0.01, 0.99))
            + SHARPNESS_WEIGHT * (signal - self._around @ signal)
            + STRENGTH_WEIGHT * np.tanh(signal)
        )
        size = USUAL_SIZE + SIZE_PER_SIGNAL * signal
        # The total has its sites' mean chance, but a ramp that is doubtful at each seldom shows in their sum.
        diversity = 1 - shares @ shares
        log_odds[-1] += diversity * np.minimum(log_odds[-1], 0)
        size[-1] -= diversity * EVENED_OUT
        return np.where(forecast.covered[:, near, None], expit(log_odds), np.nan), np.maximum(size, LEAST_SIZE)
