"""The learners' parts, each against an independent computation."""

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.linear_model import Ridge as BatchRidge

from streamer.learning.memory import Memory
from streamer.learning.network import MOMENTUM, WEIGHT, Network
from streamer.learning.ridge import FOLDS, Ridge
from streamer.learning.scaler import Scaler


def fitted(inputs, targets, block=50):
    ridge = Ridge(inputs.shape[1], targets.shape[1])
    for k, start in enumerate(range(0, len(inputs), block)):
        ridge.add(*(part[start : start + block].astype(np.float32) for part in (inputs, targets)), k % FOLDS)
    return ridge


def test_the_recursive_ridge_equals_the_batch_solution():
    random = np.random.default_rng(0)
    inputs = random.normal(3, [1, 2, 5, 0.5], size=(600, 4))
    targets = inputs @ random.normal(size=(4, 2)) + random.normal(0, 8, size=(600, 2))
    ridge, scales = fitted(inputs, targets), np.array([1, 0.5, 0.2, 2])
    for target, penalty in enumerate(ridge.solve(scales, np.arange(2))):
        batch = BatchRidge(alpha=penalty).fit(inputs * scales, targets[:, target])
        np.testing.assert_allclose(ridge.coefficients[:, target], batch.coef_ * scales, rtol=1e-3, atol=1e-4)


def test_the_penalty_is_not_fooled_by_slow_noise():
    """Unrelated slow series look correlated to anything that counts each sample as independent."""
    random = np.random.default_rng(1)
    slow = lfilter([0.3], [1, -0.95], random.normal(size=(6000, 38)), axis=0)
    inputs, noise = slow[:, :30], slow[:, 30:]
    targets = np.hstack([noise[:, :4], 0.3 * noise[:, 4:] + inputs[:, :4]])
    ridge = fitted(inputs, targets, block=200)
    ridge.solve(np.ones(30), np.repeat([0, 1], 4))
    plain = BatchRidge(alpha=1).fit(inputs, targets).coef_.T
    assert np.linalg.norm(ridge.coefficients[:, :4]) < 0.3 * np.linalg.norm(plain[:, :4])
    np.testing.assert_allclose(np.diag(ridge.coefficients[:4, 4:]), 1, atol=0.1)


def test_a_target_that_is_often_missing_is_not_shrunk_for_it():
    random = np.random.default_rng(2)
    inputs = random.normal(size=(9000, 3))
    targets = inputs[:, :1] + random.normal(size=(9000, 1))
    targets[random.random(9000) < 0.7] = np.nan
    ridge = fitted(inputs, targets)
    ridge.solve(np.ones(3), np.zeros(1, dtype=int))
    np.testing.assert_allclose(ridge.coefficients[:, 0], [1, 0, 0], atol=0.08)


def test_backpropagation_equals_finite_differences():
    random = np.random.default_rng(3)
    network = Network([3, 5, 4, 2], owners=2)
    parameters = [getattr(network, name) for name in network.stored if name != "updates"]
    for array in parameters:
        array[WEIGHT] = random.normal(size=array.shape[1:])
    inputs, targets = (random.normal(size=(7, n)).astype(np.float32) for n in (3, 2))
    owners = random.integers(2, size=7)
    offsets, w0, b0, w1, b1, w2, b2 = weights = [array[WEIGHT].astype(float) for array in parameters]

    def loss():
        outputs = np.maximum(np.maximum(inputs @ w0 + b0 + offsets[owners], 0) @ w1 + b1, 0) @ w2 + b2
        return ((outputs - targets) ** 2).sum() / (2 * len(inputs))

    network.train(inputs, owners, lambda outputs: outputs - targets, rate=0.0, penalty=0.0, averaging=0.1)
    for array, weight in zip(parameters, weights, strict=True):
        for place in np.ndindex(weight.shape):
            before = loss()
            weight[place] += 1e-6
            slope = (loss() - before) / 1e-6
            weight[place] -= 1e-6
            assert 10 * array[MOMENTUM][place] == pytest.approx(slope, rel=1e-3, abs=1e-3)


def test_the_network_starts_at_zero_and_learns_a_product():
    random = np.random.default_rng(4)
    network, inputs = Network([2, 32, 1]), random.normal(size=(512, 2)).astype(np.float32)
    targets = inputs[:, :1] * inputs[:, 1:]
    assert not network.predict(inputs).any()
    for _ in range(500):
        network.train(inputs, None, lambda outputs: outputs - targets, rate=0.01, penalty=0.0, averaging=0.05)
    assert np.std(network.predict(inputs) - targets) < 0.2


def test_the_scaler_equals_batch_moments_and_tames_holes_and_wild_values():
    values = np.random.default_rng(5).normal([5, -2], [3, 2], size=(4000, 2)).astype(np.float32)
    values[::7, 0] = np.nan
    scaler = Scaler(2)
    for part in np.array_split(values, 9):
        scaler.update(part)
    np.testing.assert_allclose(scaler.mean, np.nanmean(values, axis=0), rtol=1e-4)
    np.testing.assert_allclose(scaler.spread, np.nanstd(values, axis=0), rtol=0.01)
    assert scaler.standardise(np.array([[np.nan, 1e9]], dtype=np.float32)).tolist() == [[0, 8]]


def test_memory_keeps_values_to_a_few_per_cent_and_holes_as_holes():
    random, memory = np.random.default_rng(6), Memory(1, 6, 1, reach=1)
    values = np.array([[0, 0.03, -1.7, 41, 1e9, np.nan]], dtype=np.float32)
    memory.offer(values, values[:, :1], np.zeros(1), random)
    np.testing.assert_allclose(memory.draw(1, random)[0][0], [0, 0.03, -1.7, 41, 64, np.nan], rtol=0.026, atol=0.007)


@pytest.mark.parametrize(("reach", "mean_age"), [(10**9, 10_000), (2000, 2000)])
def test_memory_is_an_even_sample_until_its_reach_and_then_fades(reach, mean_age):
    random, memory = np.random.default_rng(7), Memory(500, 1, 1, reach)
    nothing = np.zeros((50, 1), dtype=np.float32)
    for start in range(0, 20_000, 50):
        memory.offer(nothing, nothing, start + np.arange(50), random)
    assert memory.size == 500
    assert 20_000 - memory.owners.mean() == pytest.approx(mean_age, rel=0.12)
