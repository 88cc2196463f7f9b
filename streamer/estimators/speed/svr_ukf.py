"""SVR-UKF (Chen and Yu 2014): an unscented Kalman filter whose transition is a support vector regression."""

import numpy as np

from streamer.estimators.speed.ar import ArKalman
from streamer.estimators.speed.dynamics import CONSTANT
from streamer.estimators.speed.refitted import ORDER
from streamer.estimators.speed.svr import fit_svr

# In root mean squares of the autoregression's errors.
PENALTY = 0.02
TUBE = 0.8
LEAST_ERROR = 0.01  # m/s


class SvrUkf(ArKalman):
    """The SVR is fitted to what an autoregression leaves, since alone it falls back to its bias in unseen winds."""

    # Fed back for longer, the SVR's sampling error adds up to a drift.
    reach = 3

    def refit(self, site: int) -> None:
        super().refit(site)
        lags, speeds = self.examples(site)
        terms = self.transition.terms[site]
        errors = speeds - (lags * terms[:ORDER]).sum(axis=1) - terms[CONSTANT]
        size = max(float(np.sqrt(np.mean(errors**2))), LEAST_ERROR)
        vectors, alphas, _, gamma = fit_svr(lags, errors, PENALTY * size, TUBE * size)
        # The autoregression has the mean from far more data than the window holds, so the SVR adds none.
        similarity = np.exp(-gamma * sum((lags[:, i, None] - vectors[:, i]) ** 2 for i in range(ORDER)))
        bias = -float((similarity.mean(axis=0) * alphas).sum())
        self.transition.set_supports(site, vectors, alphas, bias, gamma)
