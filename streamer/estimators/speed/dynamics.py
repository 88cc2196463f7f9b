"""The state transition, and the unscented Kalman filter over it, for all sites at once.

The state x is a site's last `ORDER` speeds, newest first. A transition shifts them and puts in front

    f(x) = φᵀx + c + b + Σᵢ αᵢ exp(−γ ‖x − sᵢ‖²)

which is an autoregression plus a support vector regression; either may be zero. Only the newest speed takes process
noise, and only it is measured.
"""

from math import factorial

import numpy as np

from streamer.channels import SPEED
from streamer.compiled import kernel
from streamer.estimators.speed.refitted import ORDER, WINDOW_ROWS
from streamer.state.stateful import Stateful

KAPPA = 1.0  # positive, so that every sigma weight is, and the covariance cannot turn indefinite
# Julier's sigma points for a standard normal state, [point, coordinate], and their weights.
SIGMA_POINTS = np.sqrt(ORDER + KAPPA) * np.vstack([np.zeros(ORDER), np.eye(ORDER), -np.eye(ORDER)])
SIGMA_WEIGHTS = np.append(KAPPA, np.full(2 * ORDER, 0.5)) / (ORDER + KAPPA)
# Q and R as shares of the running mean square of the innovations. The transition is fitted to measured speeds, so its
# errors already hold most of the sensor's noise.
PROCESS_SHARE = 0.95
MEASUREMENT_SHARE = 0.02
ESTIMATE_SHARE = 2.0  # R for an estimate that stands in for a missing measurement
LEAST_NOISE = 1e-4  # (m/s)²

# The kernel's values are most of the work, so they are found in single precision, this many at a time.
LANES = 8
TAYLOR = tuple(np.float32(1 / factorial(power)) for power in range(6))

# The columns of `Transition.terms` after φ.
CONSTANT, BIAS, GAMMA, SUPPORTS = range(ORDER, ORDER + 4)


class Transition(Stateful):
    """`supports[site]` has a row for each coordinate of the support vectors, then one for α."""

    stored = {"terms": "site", "supports": "site"}

    def __init__(self, sites: int) -> None:
        self.terms = np.zeros((sites, ORDER + 4))
        self.terms[:, 0] = 1
        self.supports = np.zeros((sites, ORDER + 1, -(-WINDOW_ROWS // LANES) * LANES), dtype=np.float32)
        self.scratch = np.zeros(self.supports.shape[2], dtype=np.float32)

    def set_linear(self, site: int, coefficients: np.ndarray, constant: float) -> None:
        self.terms[site, :ORDER], self.terms[site, CONSTANT] = coefficients, constant

    def set_supports(self, site: int, vectors: np.ndarray, alphas: np.ndarray, bias: float, gamma: float) -> None:
        count = len(alphas)
        self.terms[site, BIAS:] = bias, gamma, count
        self.supports[site] = 0
        self.supports[site, :ORDER, :count], self.supports[site, ORDER, :count] = vectors.T, alphas

    def recurse(self, states: np.ndarray, leads: np.ndarray, reach: int, out: np.ndarray) -> None:
        """Writes the speed at each lead into a forecast. The SVR acts on the first `reach` steps."""
        _recurse(self.terms, self.supports, self.scratch, states[:, None].copy(), leads, reach, out)


class UnscentedFilter(Stateful):
    """`mean[site]` and `covariance[site]` are the posterior; the mean is NaN until a site has had a speed."""

    stored = {"mean": "site", "covariance": "site", "noise": "site"}

    def __init__(self, sites: int, decay: float) -> None:
        self.mean = np.full((sites, ORDER), np.nan)
        self.covariance = np.zeros((sites, ORDER, ORDER))
        self.noise = np.ones(sites)
        self.decay = decay
        self._root = np.zeros((ORDER, ORDER))
        self._points = np.zeros((sites, 2 * ORDER + 1, ORDER))

    def advance(self, transition: Transition, measured: np.ndarray, filled: np.ndarray, elapsed: int) -> None:
        self._predict(transition, self.mean, self.covariance, True)
        _update(self.mean, self.covariance, self.noise, self.decay, measured, filled, elapsed)

    def variances(self, transition: Transition, leads: np.ndarray, reach: int) -> np.ndarray:
        """The variance of the speed that will be measured, [site, lead]."""
        mean, covariance = self.mean.copy(), self.covariance.copy()
        ahead = np.empty((leads[-1], len(mean)))
        for k in range(len(ahead)):
            self._predict(transition, mean, covariance, k < reach)
            ahead[k] = covariance[:, 0, 0]
        return (ahead[leads - 1] + MEASUREMENT_SHARE * self.noise).T

    def _predict(self, transition: Transition, mean: np.ndarray, covariance: np.ndarray, with_svr: bool) -> None:
        """The unscented transform of `mean` and `covariance` through one step, in place."""
        _spread(mean, covariance, SIGMA_POINTS, self._root, self._points)
        _shift(transition.terms, transition.supports, transition.scratch, with_svr, self._points)
        _gather(self._points, SIGMA_WEIGHTS, self.noise, mean, covariance)


@kernel
def _shift(terms: np.ndarray, supports: np.ndarray, scratch: np.ndarray, with_svr: bool, states: np.ndarray) -> None:
    """Moves each of `states[site, point]` one step on, in place."""
    for site in range(len(states)):
        blocks = (int(terms[site, SUPPORTS]) + LANES - 1) // LANES if with_svr else 0
        gamma = np.float32(terms[site, GAMMA] / 16)
        for point in range(states.shape[1]):
            x0, x1, x2 = states[site, point, 0], states[site, point, 1], states[site, point, 2]
            speed = terms[site, 0] * x0 + terms[site, 1] * x1 + terms[site, 2] * x2 + terms[site, CONSTANT]
            for i in range(blocks * LANES):
                gap0 = np.float32(x0) - supports[site, 0, i]
                gap1 = np.float32(x1) - supports[site, 1, i]
                gap2 = np.float32(x2) - supports[site, 2, i]
                # With d = γ ‖x − sᵢ‖² / 16: exp(16 d) as a Taylor series squared four times, which vectorises.
                d = gamma * (gap0 * gap0 + gap1 * gap1 + gap2 * gap2)
                power = TAYLOR[0] + d + d * d * (TAYLOR[2] + d * TAYLOR[3] + d * d * (TAYLOR[4] + d * TAYLOR[5]))
                for _ in range(4):
                    power *= power
                scratch[i] = supports[site, ORDER, i] / power
            for i in range(2 * blocks):
                speed += (scratch[4 * i] + scratch[4 * i + 1]) + (scratch[4 * i + 2] + scratch[4 * i + 3])
            states[site, point, 0] = speed + terms[site, BIAS] if with_svr else speed
            states[site, point, 1], states[site, point, 2] = x0, x1


@kernel
def _recurse(
    terms: np.ndarray,
    supports: np.ndarray,
    scratch: np.ndarray,
    states: np.ndarray,
    leads: np.ndarray,
    reach: int,
    out: np.ndarray,
) -> None:
    """Moves `states[site, 0]` on step by step, never below a calm, and writes the speed at each of `leads`."""
    lead = 0
    for ahead in range(1, leads[-1] + 1):
        _shift(terms, supports, scratch, ahead <= reach, states)
        for site in range(len(states)):
            if states[site, 0, 0] < 0:
                states[site, 0, 0] = 0.0
            if ahead == leads[lead]:
                out[site, lead, SPEED] = states[site, 0, 0]
        if ahead == leads[lead]:
            lead += 1


@kernel
def _spread(
    mean: np.ndarray, covariance: np.ndarray, unit_points: np.ndarray, root: np.ndarray, points: np.ndarray
) -> None:
    """Each site's sigma points: the unit ones, stretched by the covariance's Cholesky factor."""
    for site in range(len(mean)):
        for i in range(ORDER):
            for j in range(i + 1):
                value = covariance[site, i, j]
                for k in range(j):
                    value -= root[i, k] * root[j, k]
                root[i, j] = value / root[j, j] if j < i else np.sqrt(value if value > 1e-12 else 1e-12)
        for point in range(points.shape[1]):
            for i in range(ORDER):
                value = mean[site, i]
                for k in range(i + 1):
                    value += root[i, k] * unit_points[point, k]
                points[site, point, i] = value


@kernel
def _gather(
    points: np.ndarray, weights: np.ndarray, noise: np.ndarray, mean: np.ndarray, covariance: np.ndarray
) -> None:
    """The weighted mean and covariance of each site's points, with the process noise added."""
    for site in range(len(mean)):
        for i in range(ORDER):
            value = 0.0
            for point in range(points.shape[1]):
                value += weights[point] * points[site, point, i]
            mean[site, i] = value
            for j in range(i + 1):
                value = 0.0
                for point in range(points.shape[1]):
                    value += (
                        weights[point]
                        * (points[site, point, i] - mean[site, i])
                        * (points[site, point, j] - mean[site, j])
                    )
                covariance[site, i, j] = covariance[site, j, i] = value
        covariance[site, 0, 0] += PROCESS_SHARE * noise[site]


@kernel
def _update(
    mean: np.ndarray,
    covariance: np.ndarray,
    noise: np.ndarray,
    decay: float,
    measured: np.ndarray,
    filled: np.ndarray,
    elapsed: int,
) -> None:
    """The measurement is linear in the state, so the unscented update is the ordinary Kalman one."""
    for site in range(len(mean)):
        is_measured = not np.isnan(measured[site, SPEED])
        speed = filled[site, SPEED]
        sensor = (MEASUREMENT_SHARE if is_measured else ESTIMATE_SHARE) * noise[site]
        if elapsed != 1 or np.isnan(mean[site, 0]):
            for i in range(ORDER):
                mean[site, i] = speed
                for j in range(ORDER):
                    covariance[site, i, j] = sensor + (i if i < j else j) * noise[site]  # a random walk into the past
            continue
        innovation, variance = speed - mean[site, 0], covariance[site, 0, 0] + sensor
        # Backwards, since every entry needs the first row as it was.
        for i in range(ORDER - 1, -1, -1):
            gain = covariance[site, 0, i] / variance
            mean[site, i] += gain * innovation
            for j in range(ORDER - 1, -1, -1):
                covariance[site, i, j] -= gain * covariance[site, 0, j]
        if is_measured:
            noise[site] += (1 - decay) * (innovation * innovation + LEAST_NOISE - noise[site])
