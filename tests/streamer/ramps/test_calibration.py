import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

from streamer.layout import Layout
from streamer.ramps.calibration import CAUTION, Calibration, Grounds
from tests import weather


def taught(cases=1500):
    """A forecast that is too sure of itself, and more so the further it looks."""
    random, calibration = np.random.default_rng(0), Calibration(Layout(weather.group(1)))
    chances, aheads = random.uniform(0.35, 0.9, cases), random.uniform(1, 8, cases)
    outcomes = random.random(cases) < expit(0.7 * logit(chances) - 0.3 * np.log(aheads))
    grounds = [Grounds.of(*case) for case in zip(chances, aheads, strict=True)]
    for case in zip(grounds, outcomes.tolist(), strict=True):
        calibration.learn(*case)
    return calibration, grounds, outcomes


def test_it_agrees_with_a_batch_logistic_regression():
    calibration, grounds, outcomes = taught()
    inputs = np.array(grounds)

    def loss(correction):
        log_odds = inputs[:, 1] + inputs @ correction
        return (np.logaddexp(0, log_odds) - outcomes * log_odds).sum() + CAUTION * correction @ correction / 2

    batch = expit(inputs[:, 1] + inputs @ minimize(loss, np.zeros(inputs.shape[1])).x)
    assert [calibration.probability(one) for one in grounds] == pytest.approx(batch, abs=0.01)


def test_what_it_learned_fades_over_the_years():
    calibration, far = taught(300)[0], Grounds.of(0.8, 8)
    assert calibration.probability(far) < 0.7
    calibration.fade(3 * 365 * 24)
    assert calibration.probability(far) == pytest.approx(0.8, abs=0.01)
