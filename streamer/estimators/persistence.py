"""Persistence: things stay as they are. Skill is measured against it."""

import numpy as np

from streamer.estimators.base import Estimator
from streamer.step import Step


class Persistence(Estimator):
    def learn(self, step: Step) -> None:
        """There is nothing to learn."""

    def forecast(self, step: Step, out: np.ndarray) -> None:
        out[:] = step.filled[:, None, :]
