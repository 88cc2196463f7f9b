from itertools import permutations
from math import nan

import numpy as np
import pytest

from streamer import GroupConfig, Sample
from streamer.inputs.grid import COUNTS, StepGrid
from streamer.layout import Layout

NOON = 1_433_160_000
LAYOUT = Layout(GroupConfig(step="10min", sites=["a"]))
PARTS = [{"speed": 8.0}, {"direction": 200.0}, {"power": 640.0, "curtailed": True}]


def closed(grid):
    ((_, readings),) = grid.close(NOON)
    return readings[0], {name: count for name, count in zip(COUNTS, grid.counts[0].tolist(), strict=True) if count}


@pytest.mark.parametrize("apart", [0, 1])
@pytest.mark.parametrize("parts", list(permutations(PARTS)))
def test_parts_make_one_sample_in_any_order_and_across_a_restore(parts, apart):
    grid = StepGrid(LAYOUT)
    for number, part in enumerate(parts):
        assert grid.add(Sample(NOON + number * apart, "a", **part)) is None
        state, grid = grid.export_state(), StepGrid(LAYOUT)
        grid.load_state(state)
    readings, counts = closed(grid)
    np.testing.assert_equal(readings, [8, 200, nan, 640, nan, 1, 1, nan])
    assert counts == {"accepted": 3 if apart else 1}


def test_the_first_value_of_each_field_stands():
    grid = StepGrid(LAYOUT)
    answers = [grid.add(Sample(NOON, "a", speed, power=power)) for speed, power in [(8, nan), (8, nan), (11, 640)]]
    assert [answer and answer.reason for answer in answers] == [None, None, "conflict"]
    readings, counts = closed(grid)
    assert (readings[0], readings[3], counts) == (8, 640, {"accepted": 1, "repeated": 1, "conflict": 1})
