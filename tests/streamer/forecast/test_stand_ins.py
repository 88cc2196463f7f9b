"""What stands in for a value that a site does not give, and how much the forecast trusts it."""

from math import nan

import numpy as np
import pytest

from streamer import Close, Engine, GroupConfig, Sample
from streamer.times import HOUR
from tests import weather
from tests.weather import CAPACITY, START, bodies, run


def own_forecasts(config, steps, estimator, quantity, site="s0"):
    """[step, lead]"""
    published = bodies(run(Engine(config), weather.records(steps)), site=site)
    return [body["estimators"].get(estimator, {}).get(quantity) for body in published]


def test_missing_power_is_read_from_the_sites_own_speed():
    config = weather.group(1, estimators=[], publish_estimators=True)
    steps = weather.samples(config, 300)
    steps[280:] = [[one._replace(power=nan)] for (one,) in steps[280:]]
    said = np.array(own_forecasts(config, steps, "persistence", "power"))[280:, 0]
    speeds = np.array([one.speed for (one,) in steps[280:]])
    np.testing.assert_allclose(said, weather.turbine_power(speeds), atol=0.03 * CAPACITY)


def test_a_value_that_nobody_reports_drifts_halfway_to_its_mean_in_twelve_hours():
    config = weather.group(1, estimators=[], publish_estimators=True)
    speeds = [6.0, 7.0, 5.0, 6.5, 5.5] * 40 + [12.0]
    steps = [[Sample(START + t * HOUR, "s0", speed)] for t, speed in enumerate(speeds)]
    steps += [[Sample(START + (len(speeds) + t) * HOUR, "s0", pressure=1000.0 + t)] for t in range(24)]
    said = np.array(own_forecasts(config, steps, "persistence", "speed"))[len(speeds) :, 0]
    assert said[[11, 23]] == pytest.approx([9, 7.5], abs=0.05)


def test_a_site_that_has_never_reported_borrows_from_the_nearest_that_has():
    places = {"east": 9.0, "new": 5.0, "silent": 5.1, "west": 4.0}
    config = GroupConfig(step="1h", sites=[{"site": s, "latitude": 52, "longitude": at} for s, at in places.items()])
    messages = run(Engine(config), [Sample(START, "east", 6.0), Sample(START, "west", 9.0), Close(START)])
    assert bodies(messages, site="new")[0]["speed"]["mean"][0] == 9


@pytest.mark.parametrize("cut_out", [20, 30])
def test_until_a_storm_has_been_seen_the_curve_ends_at_the_stated_cut_out(cut_out):
    engine = Engine(GroupConfig(step="1h", sites=[{"site": "s0", "capacity": CAPACITY, "cut_out": cut_out}]))
    run(engine, weather.records(weather.samples(engine.config, 30)))
    curve = engine.power_curves()["s0"]
    assert np.interp([cut_out - 1, cut_out + 1], curve["speed"], curve["power"]).tolist() == [1, 0]


def test_a_departure_from_the_power_curve_halves_in_three_hours():
    config = weather.group(1, estimators=["power_curve"], publish_estimators=True)
    steps = weather.samples(config, 400)
    lasts = [steps[-1][0]._replace(speed=8.0, power=power) for power in (600.0, 800.0)]
    usual, high = (own_forecasts(config, [*steps[:-1], [last]], "power_curve", "power")[-1] for last in lasts)
    assert np.subtract(high, usual)[[2, 5]] == pytest.approx([100, 50], abs=6)
