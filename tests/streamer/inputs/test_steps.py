"""How samples become a step: averaging, counting, closing, and what is carried across an outage."""

from math import atan2, degrees, sqrt

import numpy as np
import pytest

from streamer import Close, Engine, Sample
from streamer.channels import SERIES
from streamer.inputs.trends import TRENDS
from streamer.times import DAY, HOUR
from tests import weather
from tests.streamer.estimators.steps import engine_steps
from tests.weather import CAPACITY, START, bodies, run

CONFIG = weather.group(1)


def half_hours(first, second):
    return [Sample(START - HOUR // 2, "s0", **first), Sample(START, "s0", **second), Close(START)]


def test_finer_samples_give_the_direction_of_their_mean_wind():
    (body,) = bodies(run(Engine(CONFIG), half_hours({"speed": 9, "direction": 90}, {"speed": 3, "direction": 0})))
    assert body["direction"][0] == pytest.approx(degrees(atan2(9, 3)), abs=0.1)
    assert body["speed"]["mean"][0] == 6


def test_the_spread_of_a_step_is_that_within_its_samples_and_between_them():
    (step,) = engine_steps(CONFIG, half_hours({"speed": 9, "speed_std": 1}, {"speed": 5, "speed_std": 2}))
    assert step.speed_std[0] == pytest.approx(sqrt(np.var([9 - 1, 9 + 1, 5 - 2, 5 + 2])))


@pytest.mark.parametrize(
    ("flag", "reason"), [({"curtailed": True}, "curtailed"), ({"available": False}, "unavailable")]
)
def test_one_flagged_sample_flags_its_whole_step(flag, reason):
    before = [Sample(START - HOUR, "s0", power=900.0), Close(START - HOUR)]
    last = bodies(run(Engine(CONFIG), before + half_hours({"power": 0.0, **flag}, {"power": 900.0})), site="s0")[-1]
    assert (last["status"], last["reason"]) == ("degraded", reason)
    assert last["power"]["mean"][0] == pytest.approx(900, abs=1)


def test_a_site_that_is_absent_from_a_step_is_counted_as_missing():
    config = weather.group(2)
    engine, steps = Engine(config), weather.samples(config, 10)
    run(engine, weather.records([step[:1] if t in (3, 4, 8) else step for t, step in enumerate(steps)]))
    counts = engine.health()["counts"]
    assert [(counts[site]["accepted"], counts[site]["missing"]) for site in ("s0", "s1")] == [(10, 0), (7, 3)]


def test_a_step_that_has_closed_never_opens_again():
    engine = Engine(weather.group(2))
    run(engine, [Sample(START, "s0", 8.0), Close(START), Close(START - 2 * HOUR)])
    assert engine.closed == START
    assert engine.apply(Sample(START, "s1", 8.0)).reason == "late"
    assert engine.apply(Close(START)) == []


def test_a_stations_altitude_is_taken_out_of_its_pressure():
    def pressure_trends(height_in_hpa):
        steps = weather.samples(CONFIG, 120)
        steps = [[one._replace(pressure=1010 - height_in_hpa + t % 16 / 4)] for t, (one,) in enumerate(steps)]
        return [step.trends[0, SERIES.index("pressure")] for step in engine_steps(CONFIG, weather.records(steps))]

    np.testing.assert_allclose(pressure_trends(0), pressure_trends(200), atol=1e-9)


@pytest.mark.parametrize(("hours_away", "is_weather"), [(1, True), (6, False)])
def test_the_change_across_an_outage_is_no_trend(hours_away, is_weather):
    hours, speeds = [0, 1, 2, 2 + hours_away], [5.0, 5.5, 6.0, 11.0]
    samples = [[Sample(START + hour * HOUR, "s0", speed)] for hour, speed in zip(hours, speeds, strict=True)]
    trends = dict(zip(TRENDS, engine_steps(CONFIG, weather.records(samples))[-1].trends[0, 0], strict=True))
    assert [trends["change1"], trends["change2"]] == pytest.approx([5.0, 0.5] if is_weather else [0, 0])


def test_a_value_that_repeats_only_on_different_days_is_not_frozen():
    def frozen_steps(spacing):
        engine = Engine(CONFIG)
        run(engine, weather.records([[Sample(START + t * spacing, "s0", 7.31)] for t in range(20)]))
        return engine.health()["counts"]["s0"]["frozen"]

    assert frozen_steps(HOUR) > 0
    assert frozen_steps(2 * DAY) == 0


def test_a_farm_may_give_more_than_its_stated_capacity():
    (body, _) = bodies(run(Engine(CONFIG), [Sample(START, "s0", power=1.2 * CAPACITY), Close(START)]))
    assert body["status"] == "warming"
    assert body["power"]["mean"][0] == pytest.approx(1.2 * CAPACITY)
