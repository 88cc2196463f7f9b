"""The weights of the sources and of their readings, against independent solutions."""

import numpy as np
import pytest
from scipy.optimize import minimize

from streamer.channels import POWER
from streamer.times import HOUR
from streamer.weather.outlook import Opinion
from streamer.weather.readings import NETWORK, READINGS, RESCALED, ReadingRecord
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
    record, random = TrackRecord(4, 1, 2), np.random.default_rng(0)
    for _ in range(300):
        errors = np.einsum("kic,cnkt->inkt", MIXING, random.normal(size=(5, 1, 2, 128)))[..., None].repeat(2, axis=-1)
        record.learn([0, 1, 2, 3], errors, errors[:2].mean(axis=0), np.zeros((1, 1, 128, 2)), HOUR // 8)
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


def test_each_site_goes_by_its_own_record():
    record, random = TrackRecord(2, 2, 1), np.random.default_rng(0)
    for _ in range(300):
        errors = random.normal(size=(2, 2, 1, 16, 2)) * np.array([[0.1, 0.3], [0.3, 0.1]])[..., None, None, None]
        record.learn([0, 1], errors, errors.mean(axis=0), np.zeros((2, 1, 16, 2)), HOUR)
    standing = record.standing(np.ones((2, 2), dtype=bool))
    assert min(standing[0, 0], standing[1, 1]) > 0.65
    assert record.standing(np.array([[False, True], [True, True]]))[:, 0].tolist() == [0, 1]


def test_the_readings_weights_give_the_least_error_on_their_record():
    record, random = ReadingRecord(1, 1), np.random.default_rng(0)
    mixing = 0.1 * np.column_stack([np.ones(6), np.diag([1, 0.6, 0.8, 2, 2, 3])])
    first = np.tile(np.eye(READINGS)[NETWORK], (1, 2, 1))
    for _ in range(1000):
        record.learn((random.normal(size=(1, 1, 16, 2, 7)) @ mixing.T), first, HOUR)
    precisions = 1 / np.array([1, 0.6, 0.8, 2, 2]) ** 2
    assert record.weights[0, 0, 1] == pytest.approx([*precisions / precisions.sum(), 0], abs=0.06)
    readings = np.tile(np.arange(6.0), (1, 1, 4, 1))
    assert record.mix(readings, first, np.ones((1, 1)))[0, 0, POWER] == pytest.approx(
        record.weights[0, 0, 1] @ range(6)
    )


def test_a_challenger_takes_over_within_days_of_a_change_that_only_it_follows():
    record, random = ReadingRecord(1, 1), np.random.default_rng(0)
    first = np.tile(np.eye(READINGS)[NETWORK], (1, 2, 1))
    for day in range(305):
        errors = 0.1 * random.normal(size=(1, 1, 24, 2, 1)) + 0.05 * random.normal(size=(1, 1, 24, 2, READINGS))
        record.learn(errors + 0.25 * (day >= 300) * (np.arange(READINGS) != RESCALED), first, HOUR)
    assert record.lasting[0, 0, 1, RESCALED] < 0.5 < 0.8 < record.weights[0, 0, 1, RESCALED]
