"""Power from the forecast speed, through the learned power curve."""

import numpy as np

from streamer.channels import POWER, SPEED
from streamer.estimators.base import Estimator
from streamer.layout import Layout
from streamer.step import Step
from streamer.times import HOUR

# Three points that have a normal distribution's first five moments.
_POINTS, _WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6


class ThroughPowerCurve(Estimator):
    """Averages the curve over the speed's uncertainty, and lets today's departure from the curve fade."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        hours = layout.leads * layout.step / HOUR
        self.spread = 1 + (0.15 * np.minimum(hours, 24) ** 0.3)[:, None] * _POINTS
        self.fading = 0.5 ** (hours / 3)

    def learn(self, step: Step) -> None:
        """The curve is learned with the inputs, since it also fills holes in the power."""

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.curve is None or not step.shares.any():
            return
        now = step.filled[:, SPEED : SPEED + 1]
        speed = step.earlier["learner"][:, :, SPEED] if "learner" in step.earlier else now
        power = step.curve.power(np.hstack([now, (speed[:, :, None] * self.spread).reshape(len(now), -1)]))
        departure = step.filled[:, POWER : POWER + 1] - power[:, :1]
        out[:, :, POWER] = power[:, 1:].reshape(*out.shape[:2], -1) @ _WEIGHTS + self.fading * departure
