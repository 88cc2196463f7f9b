"""Support vector regression of the next speed on the last few, with Chen and Yu's settings and no filter."""

import numpy as np

from streamer.estimators.speed.dynamics import Transition
from streamer.estimators.speed.refitted import ORDER, Refitted, standardisation
from streamer.layout import Layout
from streamer.step import Step

# Each is in standard deviations of the window's speeds.
KERNEL_WIDTH = 1.0
PENALTY = 8.0
TUBE = 0.1


class Svr(Refitted):
    stored = {**Refitted.stored, "transition": ""}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.transition = Transition(len(layout.sites))

    def refit(self, site: int) -> None:
        lags, speeds = self.examples(site)
        _, scale = standardisation(lags)
        self.transition.set_linear(site, np.zeros(ORDER), 0.0)
        self.transition.set_supports(site, *fit_svr(lags, speeds, PENALTY * scale, TUBE * scale))

    def forecast(self, step: Step, out: np.ndarray) -> None:
        self.transition.recurse(self.lags, self.layout.leads, self.layout.horizon, out)


def fit_svr(
    lags: np.ndarray, targets: np.ndarray, penalty: float, tube: float
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The support vectors, their α, the bias and γ."""
    from sklearn import config_context  # takes a second to import
    from sklearn.svm import SVR

    gamma = 0.5 / (KERNEL_WIDTH * standardisation(lags)[1]) ** 2
    with config_context(assume_finite=True, skip_parameter_validation=True):
        model = SVR(C=penalty, epsilon=tube, gamma=gamma).fit(lags, targets)
    return model.support_vectors_, model.dual_coef_[0], float(model.intercept_[0]), gamma
