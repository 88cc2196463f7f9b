"""Power from the forecast speed, through the learned power curve."""

import numpy as np

from streamer.channels import POWER, SPEED
from streamer.compiled import kernel
from streamer.estimators.base import Estimator
from streamer.inputs.curve import Bins, power_at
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
        curve = step.curve
        if curve is not None and any(step.shares.tolist()):
            winds = step.earlier.get("learner")
            winds = step.filled[:, None].repeat(out.shape[1], axis=1) if winds is None else winds
            _forecast(out, step.filled, winds, self.spread, self.fading, curve.bins)


@kernel
def _forecast(
    out: np.ndarray, now: np.ndarray, winds: np.ndarray, spread: np.ndarray, fading: np.ndarray, curve: Bins
) -> None:
    """power = Σ weight · curve(speed · spread) + fading · (power now − curve(speed now)), as a share of capacity.

    `now` is [site, channel], `winds` is [site, lead, channel], and `spread` is [lead, point].
    """
    for site in range(out.shape[0]):
        departure = now[site, POWER] - power_at(curve, site, now[site, SPEED])
        for lead in range(out.shape[1]):
            power = 0.0
            for point in range(len(_WEIGHTS)):
                speed = winds[site, lead, SPEED] * spread[lead, point]
                power += _WEIGHTS[point] * power_at(curve, site, speed)
            out[site, lead, POWER] = power + fading[lead] * departure
