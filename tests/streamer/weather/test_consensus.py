"""The one wind that the near-term learners see."""

import numpy as np
import pytest

from streamer.channels import SPEED
from streamer.weather.archive import READ
from streamer.weather.consensus import Consensus
from tests.streamer.weather import farms

TRUE = farms.SPEED[:240].T
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def reading(speeds):
    read = np.full((*speeds.shape, READ), np.nan)
    read[..., SPEED] = speeds
    return read


@pytest.mark.parametrize("weights", [(1, 0), (0.5, 0.5), (0, 1)])
def test_it_keeps_the_first_sources_scale_whichever_has_the_weight(weights):
    consensus, later, first = Consensus(2), 1.4 * TRUE, TRUE
    consensus.learn([1], first[None], 1.0)
    consensus.learn([0, 1], np.stack([later, first]), 1.0)
    wind = consensus.wind([0, 1], [reading(later), reading(first)], np.array(weights))
    assert wind[..., SPEED] == pytest.approx(TRUE, rel=1e-3)
    assert consensus.wind([0], [reading(later)], np.ones(1))[..., SPEED] == pytest.approx(TRUE, rel=1e-3)


def test_where_one_source_has_no_wind_the_other_speaks_alone():
    holed = np.where(np.arange(240) < 100, np.nan, TRUE + 2)
    wind = Consensus(2).wind([0, 1], [reading(holed), reading(TRUE)], np.array([0.75, 0.25]))[..., SPEED]
    assert wind == pytest.approx(TRUE + 1.5 * np.isfinite(holed))
