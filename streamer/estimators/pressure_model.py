"""Wind and power at each site from forecast pressure fields, taken at each lead's valid time."""

import numpy as np

from streamer.channels import where_known
from streamer.estimators.base import Estimator
from streamer.layout import Layout
from streamer.learning.site_ridge import SiteRidge
from streamer.pressure.gabor import RESPONSE_NAMES, SCALES, magnitudes
from streamer.step import Step
from streamer.times import HOUR

SOLVE_EVERY = 16
# The present error fades over the leads.
ERROR_HALF_LIFE = 3 * HOUR


class PressureModel(Estimator):
    """Learns how a field relates to the wind at its own time. With observed fields alone it has no opinion."""

    stored = {"ridge": "", "unsolved": ""}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.ridge = SiteRidge(layout, "the pressure model", _INPUTS, "constant", penalty=5.0)
        self.unsolved = 0
        self.fading = 0.5 ** (layout.leads * layout.step / ERROR_HALF_LIFE)

    def learn(self, step: Step) -> None:
        if step.fields is None or step.fields.age > 0:
            return
        inputs = _inputs(step.fields.now[:, None])
        known = np.isfinite(inputs[..., 0]) & np.isfinite(step.measured).any(axis=1, keepdims=True)
        self.ridge.add(np.nan_to_num(inputs), step.filled[:, None], known, np.isfinite(step.filled))
        self.unsolved += 1
        if (step.index + self.layout.phase) % SOLVE_EVERY == 0 or self.unsolved > SOLVE_EVERY:
            self.ridge.solve(self.unsolved)
            self.unsolved = 0

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.fields is not None and step.fields.ahead is not None:
            responses = np.concatenate([step.fields.now[:, None], step.fields.ahead], axis=1)
            fitted = _inputs(responses) @ self.ridge.coefficients
            error = np.nan_to_num(step.filled - fitted[:, 0])
            out[:] = where_known(step.filled[:, None], fitted[:, 1:] + self.fading[:, None] * error[:, None])


_INPUTS = [
    "constant",
    *(f"response {response}" for response in RESPONSE_NAMES),
    *(f"strength {scale}" for scale in SCALES),
    *(f"saturated {scale}" for scale in SCALES),  # the strength through the rough shape of a power curve
]


def _inputs(responses: np.ndarray) -> np.ndarray:
    """A scale that the grid cannot resolve counts as zero; with no scale at all, the inputs are unknown."""
    constant = np.where(np.isfinite(responses).any(axis=-1, keepdims=True), 1.0, np.nan)
    responses = np.nan_to_num(responses)
    strength = magnitudes(responses)
    return np.concatenate([constant, responses, strength, 4 * np.tanh(strength / 2) ** 2], axis=-1)
