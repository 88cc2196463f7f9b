"""What the learners know of time: the hour of the day, and how old a case is."""

import numpy as np
import pytest

from streamer import Engine, Sample
from streamer.channels import SPEED
from streamer.forecast.blend import Blend
from streamer.layout import Layout
from streamer.learning.clock import CLOCK, clock
from streamer.learning.ridge import Ridge
from streamer.times import HOUR
from tests import weather
from tests.weather import START, bodies, run


@pytest.mark.parametrize(("hour", "waves"), [(0, [0, 1, 0, 1]), (6, [1, 0, 0, -1]), (21, [-0.707, 0.707, -1, 0])])
def test_the_clock_goes_round_once_and_twice_a_day(hour, waves):
    named = dict(zip(CLOCK, clock(START + (100 * 24 + hour) * HOUR), strict=True))
    assert [named[name] for name in CLOCK[:4]] == pytest.approx(waves, abs=1e-3)


def test_the_learner_foresees_a_daily_cycle_that_single_readings_hide():
    config = weather.group(1, leads=["6h"], estimators=["learner"], publish_estimators=True)
    random, cycle = np.random.default_rng(0), 2 * np.sin(2 * np.pi * np.arange(726) / 24)
    speeds = 10 + cycle + random.normal(0, 2, len(cycle))
    steps = [[Sample(START + t * HOUR, "s0", speed)] for t, speed in enumerate(speeds[:-6])]
    said = [body["estimators"]["learner"]["speed"][0] for body in bodies(run(Engine(config), weather.records(steps)))]
    assert np.corrcoef(cycle[-240:], said[-240:])[0, 1] > 0.85


def test_a_ridge_that_forgets_equals_weighted_least_squares():
    random, ridge = np.random.default_rng(0), Ridge(2, 1)
    inputs = random.normal(size=(2, 3000, 2)).astype(np.float32)
    targets = np.stack([inputs[0] @ [[2.0], [0.0]], inputs[1] @ [[0.0], [2.0]]]).astype(np.float32)
    for era in range(2):
        ridge.forget(0.25)
        for fold in range(3):
            ridge.add(inputs[era, fold::3], targets[era, fold::3], fold)
    ridge.solve(np.ones(2), np.zeros(1, dtype=int))
    roots = np.sqrt([0.25, 1])[:, None, None]
    batch = np.linalg.lstsq((roots * inputs).reshape(-1, 2), (roots * targets).reshape(-1, 1))[0]
    np.testing.assert_allclose(ridge.coefficients, batch, atol=0.02)


def test_the_blend_halves_the_weight_of_an_outcome_in_ninety_days():
    blend, random = Blend(Layout(weather.group(1, "6h")), [0, 1, 2], understudy=0, axis="_"), np.random.default_rng(0)
    for index in range(2 * 180 * 4):
        said = np.array([0, *random.choice([-1, 1], 2)], dtype=np.float32)
        outcome = float(said[1 if index < 180 * 4 else 2])
        blend.learn(index, 1, np.tile(said[:, None, None], (1, 1, 2, 4)), np.zeros((1, 2, 4)), np.full((2, 4), outcome))
    out = np.empty((2, 1, 4))
    blend.combine(np.tile(np.array([0.0, 0.0, 1.0])[:, None, None, None], (1, 2, 1, 4)), out)
    assert out[0, 0, SPEED] == pytest.approx(4 / 5, abs=0.05)
