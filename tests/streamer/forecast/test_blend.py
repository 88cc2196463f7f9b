import numpy as np
from scipy.optimize import nnls

from streamer.channels import SPEED
from streamer.forecast import blend
from streamer.layout import Layout
from tests import weather

LAYOUT = Layout(weather.group(1, horizon="1h"))


def taught(candidates, outcomes):
    """A blend of persistence, which says zero, and `candidates[step, candidate]`."""
    mixer = blend.Blend(LAYOUT, list(range(candidates.shape[1] + 1)), understudy=1, axis="_")
    for index, (said, outcome) in enumerate(zip(candidates, outcomes, strict=True)):
        due = np.full((1, len(said) + 1, 2, 4), np.nan, dtype=np.float32)
        due[0, :, 0, SPEED] = 0, *said
        mixer.learn(index, 1, due, np.zeros((1, 2, 4)), np.full((2, 4), outcome))
    return mixer


def combined(mixer, said):
    out = np.full((2, 1, 4), np.nan)
    mixer.combine(np.array(said, dtype=float)[:, None, None, None] + np.zeros((2, 1, 4)), out)
    return out[0, 0, SPEED]


def test_the_weights_are_non_negative_least_squares():
    random = np.random.default_rng(0)
    candidates = random.normal(size=(601, 3))
    outcomes = candidates @ [0.7, 0.3, -0.5] + 0.3 * random.normal(size=601)
    root = np.sqrt(LAYOUT.decay(blend.HALF_LIFE) ** np.arange(601)[::-1])
    pull = np.sqrt(blend.CAUTION * np.average(outcomes**2, weights=root**2))
    batch, _ = nnls(np.vstack([root[:, None] * candidates, pull * np.eye(3)]), np.append(root * outcomes, [0, 0, 0]))
    np.testing.assert_allclose(taught(candidates, outcomes).weights[0, 0, 0, 1:], batch, atol=1e-3)
    assert batch[2] == 0


def test_it_starts_at_persistence():
    assert combined(taught(np.empty((0, 2)), []), [5, 9, 1]) == 5


def test_the_understudy_speaks_for_a_candidate_with_no_opinion():
    outcomes = np.random.default_rng(1).normal(size=301)
    mixer = taught(np.stack([outcomes[::-1], outcomes], axis=1), outcomes)
    assert abs(combined(mixer, [5, 7, 9]) - 9) < 0.1
    assert abs(combined(mixer, [5, 7, np.nan]) - 7) < 0.1
