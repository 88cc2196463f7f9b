"""The published forecast on made-up weather whose structure is known."""

import numpy as np
import pytest

from streamer import Engine
from streamer.times import HOUR
from tests import weather
from tests.weather import CAPACITY, START, bodies, run

CONFIG = weather.group()
STEPS = weather.samples(CONFIG, 2200)
SCORED_FROM = 1200


@pytest.fixture(scope="module")
def replayed():
    engine = Engine(CONFIG, publish_from=START + SCORED_FROM * HOUR)
    return engine, run(engine, weather.records(STEPS))


def test_a_site_downwind_gains_from_its_neighbour_and_the_first_in_line_cannot(replayed):
    skill = replayed[0].scores()["estimators"]["blend"]["speed"]["sites"]
    # Local noise of 0.25 m/s at both sites leaves an error of 0.35 m/s at best, against persistence's 0.97.
    assert 50 < skill["s1"]["skill"][0] < 66
    assert -1 < skill["s0"]["skill"][0] < 6


@pytest.mark.parametrize("quantity", ["speed", "power"])
def test_the_bands_hold_their_share_of_outcomes(replayed, quantity):
    scores = replayed[0].scores()["quantiles"][quantity]
    for part in (scores["all"], scores.get("total", scores["all"])):
        np.testing.assert_allclose(part["coverage"], 90, atol=3)
        np.testing.assert_allclose(part["below"], [scores["levels"]] * 6, atol=0.05)


def test_power_bands_are_narrow_in_a_calm_and_stay_in_bounds(replayed):
    published = bodies(replayed[1], site="s0")
    low, high = (np.array([body["power"]["quantiles"][level] for body in published]) for level in ("0.05", "0.95"))
    speed = np.array([step[0].speed for step in STEPS[SCORED_FROM:]])
    assert (high - low)[speed < 3, 0].mean() < 0.25 * (high - low)[(speed > 8) & (speed < 10), 0].mean()
    assert low.min() >= 0
    assert high.max() <= CAPACITY


def test_the_total_is_the_sum_of_means_with_a_band_of_its_own(replayed):
    *sites, total = (bodies(replayed[1], site=site) for site in ("s0", "s1", "s2", None))

    def series(published, read):
        return np.array([read(body["power"]) for body in published])

    def mean(power):
        return power["mean"]

    def width(power):
        return power["quantiles"]["0.95"][0] - power["quantiles"]["0.05"][0]

    np.testing.assert_allclose(series(total, mean), sum(series(site, mean) for site in sites), atol=0.3)
    assert series(total, width).mean() < 0.85 * sum(series(site, width).mean() for site in sites)


def test_the_running_scores_equal_those_of_the_messages(replayed):
    engine, messages = replayed
    published, lead = bodies(messages, site="s1"), 3
    speed = np.array([step[1].speed for step in STEPS[SCORED_FROM:]])
    truth, before = speed[lead:], speed[:-lead]
    error = np.array([body["speed"]["mean"][lead - 1] for body in published[:-lead]]) - truth
    expected = {
        "count": len(truth),
        "bias": error.mean(),
        "mae": np.abs(error).mean(),
        "rmse": np.sqrt(np.mean(error**2)),
        "skill": 100 * (1 - np.linalg.norm(error) / np.linalg.norm(before - truth)),
        "mape": 100 * np.mean(np.abs(error / truth)[truth >= 1]),
        "r2": 1 - np.mean(error**2) / truth.var(),
        "gain": 10 * np.log10(truth.var() / error.var()),
    }
    scores = engine.scores()["estimators"]["blend"]["speed"]["sites"]["s1"]
    assert {name: values[lead - 1] for name, values in scores.items()} == pytest.approx(expected, rel=2e-3, abs=1e-3)

    levels = np.array(CONFIG.quantiles)
    bands = np.array([[values[lead - 1] for values in body["speed"]["quantiles"].values()] for body in published])
    miss = truth[:, None] - bands[:-lead]
    scores = engine.scores()["quantiles"]["speed"]["sites"]["s1"]
    assert scores["pinball"][lead - 1] == pytest.approx(np.maximum(levels * miss, (levels - 1) * miss).mean(), rel=1e-3)
    assert scores["coverage"][lead - 1] == pytest.approx(100 * np.mean((miss[:, 0] >= 0) & (miss[:, -1] <= 0)), abs=0.3)


def test_the_learned_power_curve_is_the_turbines(replayed):
    curve = replayed[0].power_curves()["s0"]
    speeds = np.array([2.0, 5, 8, 11, 14, 27])
    learned = np.interp(speeds, curve["speed"], curve["power"])
    np.testing.assert_allclose(learned, weather.turbine_power(speeds) / CAPACITY, atol=0.01)


def test_it_starts_at_persistence_and_says_warming_until_it_has_earned_more():
    published = bodies(run(Engine(CONFIG), weather.records(STEPS[:300])), site="s1")
    assert published[0]["speed"]["mean"] == [STEPS[0][1].speed] * 6
    statuses = [body["status"] for body in published]
    assert statuses == ["warming"] * statuses.index("ok") + ["ok"] * statuses.count("ok")
    assert statuses.index("ok") >= 7 * 24


def test_a_weather_model_adds_skill_and_an_old_run_serves_as_far_as_it_reaches():
    engine = Engine(CONFIG, publish_from=START + 400 * HOUR)
    run(engine, weather.with_outlooks(STEPS[:720], fields=False)[: -5 * 4])
    assert engine.scores()["estimators"]["blend"]["speed"]["sites"]["s0"]["skill"][-1] > 45

    # The last run was issued at step 714 and reaches to 719.
    run(engine, weather.records(STEPS[715:716]))
    short, *_, missing = bodies(run(engine, weather.records(STEPS[716:721])), site="s0")
    assert (short["status"], short["reason"], short["nwp_until"]) == ("degraded", "nwp_short", short["times"][2])
    assert (missing["status"], missing["reason"]) == ("degraded", "nwp_missing")
    width = np.subtract(*(short["speed"]["quantiles"][level] for level in ("0.95", "0.05")))
    assert width[3] > 1.5 * width[2]
