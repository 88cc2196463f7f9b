"""A small neural network from the last few speeds to the next, as Chen and Yu compare with."""

import warnings

import numpy as np

from streamer.channels import SPEED
from streamer.compiled import kernel
from streamer.estimators.speed.refitted import ORDER, Refitted, standardisation
from streamer.layout import Layout
from streamer.step import Step

HIDDEN = 6
WEIGHT_DECAY = 0.01
ITERATIONS = 40


class Ann(Refitted):
    """One layer of sigmoid units. Both layers take and give m/s, and keep their biases last."""

    stored = {**Refitted.stored, "hidden": "site", "output": "site"}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.hidden = np.zeros((len(layout.sites), ORDER + 1, HIDDEN))
        self.output = np.zeros((len(layout.sites), HIDDEN + 1))

    def refit(self, site: int) -> None:
        from sklearn.exceptions import ConvergenceWarning  # takes a second to import
        from sklearn.neural_network import MLPRegressor

        lags, speeds = self.examples(site)
        centre, scale = standardisation(lags)
        network = MLPRegressor(
            hidden_layer_sizes=(HIDDEN,),
            activation="logistic",
            solver="lbfgs",
            alpha=WEIGHT_DECAY,
            max_iter=ITERATIONS,
            random_state=0,
        )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # stopping early is intended
            network.fit((lags - centre) / scale, (speeds - centre) / scale)
        (inner, outer), (inner_bias, outer_bias) = network.coefs_, network.intercepts_
        self.hidden[site] = np.vstack([inner / scale, inner_bias - inner.sum(axis=0) * centre / scale])
        self.output[site] = np.append(outer[:, 0] * scale, outer_bias[0] * scale + centre)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        _recurse(self.hidden, self.output, self.fitted, self.lags.copy(), self.layout.leads, out)


@kernel
def _recurse(
    hidden: np.ndarray, output: np.ndarray, fitted: np.ndarray, lags: np.ndarray, leads: np.ndarray, out: np.ndarray
) -> None:
    """speed = Σ output / (1 + exp(−hidden · lags)), fed back as the newest lag. A site not yet fitted persists."""
    for site in range(len(lags)):
        lead = 0
        for ahead in range(1, leads[-1] + 1):
            if fitted[site]:
                speed = output[site, HIDDEN]
                for unit in range(HIDDEN):
                    activation = hidden[site, ORDER, unit]
                    for age in range(ORDER):
                        activation += hidden[site, age, unit] * lags[site, age]
                    speed += output[site, unit] / (1 + np.exp(-activation))
                for age in range(ORDER - 1, 0, -1):
                    lags[site, age] = lags[site, age - 1]
                lags[site, 0] = 0.0 if speed < 0 else speed
            if ahead == leads[lead]:
                out[site, lead, SPEED] = lags[site, 0]
                lead += 1
