import numpy as np
import pytest

from streamer import Engine, Sample
from streamer.times import format_time
from tests import weather
from tests.weather import START, bodies, run


def test_a_condition_names_the_steps_that_it_describes():
    config = weather.group(1, "10min", estimators=[], conditions={"window": "2h"})
    speeds = 5 + 0.4 * np.arange(12) + np.random.default_rng(0).normal(0, 0.05, 12)
    steps = [[Sample(START + 600 * t, "s0", speed)] for t, speed in enumerate(speeds)]
    (body,) = bodies(run(Engine(config), weather.records(steps)), "conditions")
    assert (body["start"], body["end"]) == (format_time(START), format_time(START + 11 * 600))
    assert body["class"] == "ramp"
    slope = np.polyfit(np.arange(12) / 6, speeds, 1)[0]
    assert body["parameters"]["slope"] == pytest.approx(slope, rel=0.02)
    assert body["parameters"]["change"] == pytest.approx(slope * 11 / 6, rel=0.02)
