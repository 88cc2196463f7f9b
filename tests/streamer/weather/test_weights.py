"""The blend's weights and the gain, against independent solutions."""

import numpy as np
import pytest
from scipy.optimize import minimize

from streamer.channels import POWER
from streamer.times import HOUR
from streamer.weather.gain import Gain
from streamer.weather.source import Opinion
from streamer.weather.weights import TrackRecord

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
# Errors of four sources at two leads, from five independent causes. The third is the first with more noise.
MIXING = 0.1 * np.array(
    [
        [[1, 1, 0, 0, 0], [1, 0, 1.3, 0, 0], [1.2, 1.2, 0, 1, 0], [1, 0, 0, 0, 2]],
        [[1, 3, 0, 0, 0], [1, 0, 1, 0, 0], [1.2, 3.5, 0, 1, 0], [1, 0, 0, 0, 1]],
    ]
)


@pytest.fixture(scope="module")
def record():
    record, random = TrackRecord(4, 2), np.random.default_rng(0)
    for _ in range(300):
        errors = np.einsum("kic,cnkt->inkt", MIXING, random.normal(size=(5, 8, 2, 16)))[..., None].repeat(2, axis=-1)
        record.learn([0, 1, 2, 3], errors, errors[:2].mean(axis=0), np.zeros((8, 1, 16, 2)), HOUR)
    return record


def mix(record, present, decay=0.0):
    """One site, at the two knots. The first source's run may be overdue."""
    shapes = (1, 2, 4), (1, 2, 2, 9), (1, 2, 2), (1, 2)
    opinions = [Opinion(*map(np.full, shapes, (float(i), 1.0, 0.1, decay * (i == 0)))) for i in present]
    return record.mix(present, opinions, np.eye(2))


@pytest.mark.parametrize("present", [[0, 1, 2, 3], [0, 1], [1, 2, 3], [0, 2]])
def test_the_weights_give_the_least_variance_among_the_sources_that_speak(record, present):
    mixture = mix(record, present)
    for knot, mixing in enumerate(MIXING[:, present]):
        covariance, weights = 100 * mixing @ mixing.T, mixture.weights[:, 0, knot, 1]
        best = minimize(
            lambda w, covariance=covariance: w @ covariance @ w,
            np.full(len(present), 1 / len(present)),
            bounds=[(0, 1)] * len(present),
            constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        )
        assert weights == pytest.approx(best.x, abs=0.04)
        assert mixture.mean[0, knot, POWER] == pytest.approx(weights @ present, abs=1e-6)
        narrowing = np.sqrt(best.fun) / (best.x @ np.sqrt(np.diag(covariance)))
        assert mixture.spread[0, knot, 1] == pytest.approx(narrowing, abs=0.03)


def test_an_overdue_run_loses_weight(record):
    assert mix(record, [0, 1], decay=1.0).weights[0, 0, 0, 1] < 0.65 * mix(record, [0, 1]).weights[0, 0, 0, 1]


def followed(biases, noise=0.08):
    """The gain after each day, where the source is too strong by these factors."""
    gain, random, factors = Gain(), np.random.default_rng(1), []
    for bias in biases:
        sensitivities = random.uniform(1, 5, 24)
        gain.learn(sensitivities * (noise * random.normal() - np.log(bias * gain.factor)), sensitivities, 1.0)
        factors.append(gain.factor)
    return np.array(factors)


@pytest.mark.parametrize("bias", [1.35, 1 / 1.35, 2.0])
def test_a_jump_is_followed_within_a_week(bias):
    factors = followed([1] * 60 + [bias] * 30)
    assert (factors[:60] == 1).all()
    assert factors[67:] * bias == pytest.approx(1, abs=0.12)
    assert factors[-1] * bias == pytest.approx(1, abs=0.04)


def test_an_outage_that_looked_like_a_jump_is_undone_at_once():
    factors = followed([1] * 60 + [1.6] * 7 + [1] * 10)
    assert factors[66] < 0.7
    assert (factors[68:] == 1).all()


def test_noise_a_small_drift_and_one_wild_day_are_no_jump():
    assert (followed([1] * 300 + [3] + [1] * 50 + [1.08] * 30) == 1).all()
