"""An autoregression of speed, alone and under a Kalman filter."""

import numpy as np

from streamer.channels import SPEED
from streamer.estimators.speed.dynamics import Transition, UnscentedFilter
from streamer.estimators.speed.refitted import ORDER, Refitted
from streamer.layout import Layout
from streamer.step import Step
from streamer.times import DAY, WEEK

# The ridge pulls towards persistence, with the weight of this much data at a variance of 1 (m/s)².
PRIOR = WEEK
NOISE_HALF_LIFE = DAY
NORMAL_95 = 1.959964
PERSISTENCE = np.eye(ORDER)[0]


class Ar(Refitted):
    stored = {**Refitted.stored, "transition": ""}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.transition = Transition(len(layout.sites))

    def refit(self, site: int) -> None:
        self.transition.set_linear(site, *fit_autoregression(self.moments[site], PRIOR / self.layout.step))

    def forecast(self, step: Step, out: np.ndarray) -> None:
        self.transition.recurse(self.lags, self.layout.leads, 0, out)


class ArKalman(Ar):
    """On a linear transition the unscented filter is exactly Kalman's."""

    stored = {**Ar.stored, "filter": ""}
    reach = 0
    """For how many steps ahead the transition's SVR acts."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.filter = UnscentedFilter(len(layout.sites), layout.decay(NOISE_HALF_LIFE))

    def learn(self, step: Step) -> None:
        # The filter goes first, so that its innovation comes from a model that has not seen this step.
        self.filter.advance(self.transition, step.measured, step.filled, step.elapsed)
        super().learn(step)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        mean = self.filter.mean
        states = mean if all(self.fitted.tolist()) else np.where(self.fitted[:, None], mean, self.lags)
        self.transition.recurse(states, self.layout.leads, self.reach, out)

    def extras(self, step: Step) -> dict[str, np.ndarray]:
        """The 95 % interval of the speed that will be measured."""
        forecast = np.empty((len(self.lags), len(self.layout.leads), SPEED + 1))
        self.forecast(step, forecast)
        margin = NORMAL_95 * np.sqrt(self.filter.variances(self.transition, self.layout.leads, self.reach))
        speed = forecast[:, :, SPEED]
        return {"speed_lower": np.maximum(speed - margin, 0), "speed_upper": speed + margin}


def fit_autoregression(moments: np.ndarray, ridge: float) -> tuple[np.ndarray, float]:
    """The coefficients and constant of a stable autoregression about the mean speed, from `Refitted.moments`."""
    mean = moments[0, -1] / moments[-1, -1]
    centring = np.hstack([np.eye(ORDER + 1), np.full((ORDER + 1, 1), -mean)])
    scatter = centring @ moments @ centring.T
    coefficients = np.linalg.solve(scatter[1:, 1:] + ridge * np.eye(ORDER), scatter[1:, 0] + ridge * PERSISTENCE)
    companion = np.eye(ORDER, k=-1)
    companion[0] = coefficients
    radius = np.abs(np.linalg.eigvals(companion)).max()
    if radius > 1:  # a rising storm can fit as growth without end; this draws every root in to the unit circle
        coefficients /= radius ** np.arange(1, ORDER + 1)
    return coefficients, float(mean * (1 - coefficients.sum()))
