import numpy as np
import pytest

from streamer.estimators.wind_history import WindHistory
from streamer.layout import Layout
from tests import weather
from tests.streamer.estimators.steps import exact_steps


def history(wind, indices=None):
    config = weather.group(1)
    result = WindHistory(Layout(config), lags=3, depth=len(wind) if indices is None else indices[-1] + 1)
    for step in exact_steps(config, np.array(wind)[:, None], indices):
        result.push(step)
    return result


@pytest.mark.parametrize(
    ("wind", "trusted"),
    [
        ([12, 12, -12, 12, 12], [12, 12, np.nan, 12, 12]),
        ([12, 12, -12, -12, -12], [12, 12, np.nan, -12, -12]),
        ([2, 6, 11, 17, 24], [2, 6, 11, 17, 24]),
    ],
    ids=["flip", "turn", "front"],
)
def test_only_the_step_of_a_wild_jump_is_left_out(wind, trusted):
    np.testing.assert_array_equal(history(wind).trusted[0, ::-1].real, trusted)


def test_a_gap_leaves_holes_for_learning_and_resets_the_lags():
    after = history([1, 2, 20], indices=[0, 1, 4])
    np.testing.assert_array_equal(after.trusted[0].real, [20, np.nan, np.nan, 2, 1])
    np.testing.assert_array_equal(after.lags[0], [20, 20, 20])
