"""A small recursive ridge regression for each site, from outside information about a time to what was measured then."""

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.step import CHANNELS, Step
from streamer.times import DAY, HOUR

HALF_LIFE = 270 * DAY
SOLVE_EVERY = 16
LEAST_SAMPLES = 12


class SiteRidge(Stateful):
    """Inputs are of order one, and the first is 1, or NaN where all are unknown. `penalty` counts hours of data."""

    stored = {"gram": "site", "cross": "site", "coefficients": "site", "channels": "site", "unsolved": ""}

    def __init__(self, layout: Layout, inputs: int, penalty: float) -> None:
        self.layout = layout
        sites = len(layout.sites)
        self.gram = np.zeros((sites, inputs, inputs))
        self.cross = np.zeros((sites, inputs, len(CHANNELS)))
        self.coefficients = np.full_like(self.cross, np.nan)
        self.channels = np.zeros(sites, dtype=np.int64)
        self.unsolved = 0
        self.penalty = np.diag([1e-3, *[penalty * HOUR / layout.step] * (inputs - 1)])
        self.fading = 0.5 ** (layout.leads * layout.step / (3 * HOUR))

    def learn(self, inputs: np.ndarray, step: Step) -> None:
        """`inputs[site, input]` describe the present. A site learns when they are known and it measured something."""
        channels = np.isfinite(step.filled).sum(axis=1)
        if (grown := channels > self.channels).any():
            # All channels share the input sums, so a site that gains one starts again.
            self.gram[grown], self.cross[grown], self.coefficients[grown], self.channels = 0, 0, np.nan, channels
        _accumulate(self.gram, self.cross, inputs, step.measured, step.filled)
        self.unsolved += 1
        if (step.index + self.layout.phase) % SOLVE_EVERY == 0 or self.unsolved > SOLVE_EVERY:
            for sums in (self.gram, self.cross):
                sums *= self.layout.decay(HALF_LIFE) ** self.unsolved
            self.unsolved = 0
            self.coefficients[:] = np.linalg.solve(self.gram + self.penalty, self.cross)
            self.coefficients[self.gram[:, 0, 0] < LEAST_SAMPLES] = np.nan

    def forecast(self, inputs: np.ndarray, step: Step, out: np.ndarray) -> None:
        """`inputs[site, time, input]` describe the present and then each lead. Today's error fades over the leads."""
        fitted = inputs @ self.coefficients
        error = step.filled - fitted[:, 0]
        error[np.isnan(error)] = 0
        out[:] = fitted[:, 1:] + self.fading[:, None] * error[:, None] + 0 * step.filled[:, None]


@kernel
def _accumulate(
    gram: np.ndarray, cross: np.ndarray, inputs: np.ndarray, measured: np.ndarray, filled: np.ndarray
) -> None:
    for site in range(len(inputs)):
        x, missing = inputs[site], 0
        for channel in range(4):
            missing += np.isnan(measured[site, channel])
        if missing == 4 or np.isnan(x[0]):
            continue
        for i in range(len(x)):
            for j in range(len(x)):
                gram[site, i, j] += x[i] * x[j]
            for channel in range(4):
                if not np.isnan(filled[site, channel]):
                    cross[site, i, channel] += x[i] * filled[site, channel]
