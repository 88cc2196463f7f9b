import numpy as np
import pytest
from scipy.stats import spearmanr

from streamer.pressure.selection import SpearmanRanking
from streamer.state import snapshot


def table(rows, seed=0):
    random = np.random.default_rng(seed)
    target, noise = random.normal(size=rows), random.normal(size=(rows, 4))
    return np.column_stack([0 * target, target, -np.exp(2 * target), 0.4 * target]) + noise, target


def test_correlations_equal_scipys_with_ties_and_holes():
    features, target = table(500)
    features, target = features.round(), target.round(1)
    features[::3, 1], target[::7] = np.nan, np.nan
    ranking = SpearmanRanking(4)
    ranking.add(features, target)
    expected = [spearmanr(column, target, nan_policy="omit").statistic for column in features.T]
    assert ranking.correlations() == pytest.approx(expected)


def test_a_long_stream_is_ranked_from_a_bounded_sample():
    features, target = table(20_000)
    ranking = SpearmanRanking(4)
    ranking.add(features, target)
    assert ranking.sample.shape == (1024, 5)
    assert ranking.correlations() == pytest.approx(spearmanr(features, target).statistic[-1, :-1], abs=0.08)
    assert ranking.best(3).tolist() == [2, 1, 3]
    ranking.add(features[:, ::-1], target)
    assert ranking.best(3).tolist() == [1, 2, 0]


def test_empty_and_constant_columns_rank_last():
    features, target = table(100)
    features[:, 1], features[:, 2] = 7, np.nan
    ranking = SpearmanRanking(4)
    assert ranking.best(2).tolist() == [0, 1]
    ranking.add(features, target)
    assert ranking.best(4).tolist() == [3, 0, 1, 2]


def test_batches_and_restarts_change_nothing():
    features, target = table(1500)
    whole, parts = SpearmanRanking(4, 64, 8), SpearmanRanking(4, 64, 8)
    whole.add(features, target)
    for start in range(0, 1500, 77):
        state, parts = snapshot.decode(snapshot.encode(parts.export_state())), SpearmanRanking(4, 64, 8)
        parts.load_state(state)
        parts.add(features[start : start + 77], target[start : start + 77])
    assert snapshot.encode(parts.export_state()) == snapshot.encode(whole.export_state())
