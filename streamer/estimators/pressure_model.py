"""Wind and power at each site from forecast pressure fields, taken at each lead's valid time."""

import numpy as np

from streamer.estimators.base import Estimator
from streamer.layout import Layout
from streamer.learning.site_ridge import SiteRidge
from streamer.pressure.gabor import RESPONSE_NAMES, SCALES, magnitudes
from streamer.step import Step


class PressureModel(Estimator):
    """Learns how a field relates to the wind at its own time. With observed fields alone it has no opinion."""

    stored = {"ridge": ""}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.ridge = SiteRidge(layout, "the pressure model", _INPUTS, penalty=5.0)

    def learn(self, step: Step) -> None:
        if step.fields is not None and step.fields.age == 0:
            self.ridge.learn(_inputs(step.fields.now), step)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.fields is not None and step.fields.ahead is not None:
            responses = np.concatenate([step.fields.now[:, None], step.fields.ahead], axis=1)
            self.ridge.forecast(_inputs(responses), step, out)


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
