"""A small recursive ridge regression for each site, from outside information about a time to what was measured then."""

import numpy as np

from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.step import CHANNELS, LEARNING_UNITS, Step
from streamer.times import DAY, HOUR

HALF_LIFE = 270 * DAY
SOLVE_EVERY = 16
LEAST_SAMPLES = 12


class SiteRidge(Stateful):
    """Inputs are of order one, and the first is constant. `penalty` counts hours of data."""

    stored = {"gram": "site", "cross": "site", "coefficients": "site", "unsolved": ""}

    def __init__(self, layout: Layout, inputs: int, penalty: float) -> None:
        self.layout = layout
        sites = len(layout.sites)
        self.gram = np.zeros((sites, inputs, inputs))
        self.cross = np.zeros((sites, inputs, len(CHANNELS)))
        self.coefficients = np.full_like(self.cross, np.nan)
        self.unsolved = 0
        self.penalty = np.diag([1e-3, *[penalty * HOUR / layout.step] * (inputs - 1)])
        self.fading = 0.5 ** (layout.leads * layout.step / (3 * HOUR))

    def learn(self, inputs: np.ndarray, step: Step) -> None:
        """`inputs[site, input]` describe the present. A site learns when they are known and it measured something."""
        usable = np.isfinite(inputs).all(axis=1) & np.isfinite(step.measured).any(axis=1)
        inputs = np.where(usable[:, None], inputs, 0)
        self.gram += inputs[:, :, None] * inputs[:, None]
        self.cross += inputs[:, :, None] * np.nan_to_num(step.filled * LEARNING_UNITS)[:, None]
        self.unsolved += 1
        if (step.index + self.layout.phase) % SOLVE_EVERY == 0 or self.unsolved > SOLVE_EVERY:
            for sums in (self.gram, self.cross):
                sums *= self.layout.decay(HALF_LIFE) ** self.unsolved
            self.unsolved = 0
            self.coefficients = np.linalg.solve(self.gram + self.penalty, self.cross) / LEARNING_UNITS
            self.coefficients[self.gram[:, 0, 0] < LEAST_SAMPLES] = np.nan

    def forecast(self, inputs: np.ndarray, step: Step, out: np.ndarray) -> None:
        """`inputs[site, time, input]` describe the present and then each lead. Today's error fades over the leads."""
        fitted = inputs @ self.coefficients
        error = np.nan_to_num(step.filled - fitted[:, 0])
        out[:] = fitted[:, 1:] + self.fading[:, None] * error[:, None] + 0 * step.filled[:, None]
