"""Outages, caps, icing and storms, as an operator meets them."""

from math import nan

import numpy as np
import pytest

from streamer import Close, Engine, GroupConfig, Issue, Sample
from streamer.delivery import kinds, lasting
from streamer.messages import Forecast
from streamer.times import HOUR
from tests import weather
from tests.streamer.delivery import farm
from tests.streamer.delivery.farm import HOUR_AHEAD, LEARNED, PER_DAY, delivered, forecasts, later, learned
from tests.weather import CAPACITY, START, as_json, bodies, run

LASTS = 2 * PER_DAY
# What becomes of a sample, at which turbines, and the reason that the first then gives.
EPISODES = {
    "flagged outage": (lambda one: one._replace(power=0.0, available=False), [0], "unavailable"),
    "flagged curtailment": (
        lambda one: one._replace(power=min(one.power, 600), curtailed=True),
        [0, 1, 2],
        "curtailed",
    ),
    "dead turbine": (lambda one: one._replace(power=-4.0), [0], "stopped"),
    "unflagged cap": (lambda one: one._replace(power=min(one.power, 600)), [0, 1, 2], "capped"),
    "icing": (lambda one: one._replace(power=0.6 * one.power, temperature=-3.0), [0, 1, 2], "icing"),
    "worn blades": (lambda one: one._replace(power=0.6 * one.power, temperature=14.0), [0], "underproducing"),
}


def episode(name, count=LASTS + 30):
    spoil, rows, _ = EPISODES[name]
    return later(count, lambda t, row, one: spoil(one) if t < LASTS and row in rows else one)


@pytest.mark.parametrize("name", EPISODES)
def test_the_meter_is_forecast_through_an_episode_which_is_named_and_spares_the_curve(name):
    engine, steps = learned(), episode(name)
    curve = np.array(engine.power_curves()["s0"]["power"])
    said = forecasts(engine, steps)
    error, coverage = farm.at_the_meter(steps, said, LASTS)
    assert error <= 1
    assert coverage >= 0.8
    lost = [t for t in range(LASTS) if farm.reading(LEARNED + t, 0).power - steps[t][0].power > 0.1 * CAPACITY]
    assert len(lost) > 30
    assert np.mean([EPISODES[name][2] in said[t]["s0"].get("reason", "") for t in lost]) > 0.7
    assert np.abs(engine.power_curves()["s0"]["power"] - curve).max() < 0.03
    assert "delivered" not in said[-1][None]
    assert said[-1]["s0"]["status"] == "ok"
    for step in said[:LASTS:20]:
        assert Forecast.model_validate(step["s0"])
        sites = sum(np.array(delivered(step[site])["mean"]) for site in farm.SITES)
        assert delivered(step[None])["mean"] == pytest.approx(sites, abs=0.3)


def test_ordinary_running_is_left_alone():
    said = forecasts(learned(), later(3 * PER_DAY))
    assert not any("delivered" in body or body["status"] != "ok" for step in said for body in step.values())


def test_a_flagged_outage_leaves_the_possible_power_and_a_chance_of_its_ending():
    said = forecasts(learned(), episode("flagged outage", PER_DAY))
    first, last = (
        np.divide(step["s0"]["delivered"]["mean"], step["s0"]["power"]["mean"]) for step in (said[0], said[-1])
    )
    assert said[-1]["s0"]["power"]["mean"] == pytest.approx(said[-1]["s1"]["power"]["mean"], abs=0.08 * CAPACITY)
    assert "delivered" not in said[-1]["s1"]
    assert 0 < first[0] < first[1] < first[2] < 0.5
    assert last.max() < 0.05


def test_how_soon_flags_lift_is_learned():
    """Every outage lasts twenty minutes."""
    steps = later(400, lambda t, row, one: one._replace(power=0.0, available=False) if t % 10 < 2 and not row else one)
    said = forecasts(learned(), steps)
    first, last = (step["s0"]["delivered"]["mean"][2] / step["s0"]["power"]["mean"][2] for step in (said[0], said[-10]))
    assert first < 0.4 < 0.8 < last


def test_the_rate_of_endings_is_the_likeliest_one():
    """Lengths drawn from the law that is assumed, with α = 0.8."""
    engine, random = Engine(weather.group(1, "1min", horizon="1min", estimators=[])), np.random.default_rng(0)
    tracker = engine.inputs.meter.episodes
    # Each begins at another time of day, so that none recurs.
    for k, seconds in enumerate(lasting.YOUTH * (random.uniform(size=400) ** (-1 / 0.8) - 1)):
        for flag, elapsed in ((kinds.CURTAILED, 1), (kinds.NONE, max(1, round(seconds / 60)))):
            made, unknown = np.array([0.5 if flag else 0.9]), np.array([nan])
            seen = kinds.MeterReading(made, unknown, unknown, np.array([flag]), np.array([False]))
            with np.errstate(all="ignore"):
                tracker.update(seen, engine.inputs.curve, START + k * 1000 * 600 + 60 * elapsed, elapsed)
    assert (tracker.endings / tracker.exposure)[kinds.CURTAILED] == pytest.approx(0.8, abs=0.08)


def test_without_an_anemometer_the_neighbours_show_a_stop():
    steps = later(30, lambda t, row, one: one if row else one._replace(speed=nan, power=0.0))
    last = forecasts(learned(), steps)[-1]
    assert "stopped" in last["s0"]["reason"]
    assert last[None]["reason"] == "sites_held_back"
    assert last["s0"]["delivered"]["quantiles"]["0.5"][HOUR_AHEAD] == 0


def test_without_an_anemometer_a_stopped_turbine_would_come_back_at_its_neighbours_power():
    engine = Engine(farm.CONFIG.model_validate(dict(farm.CONFIG) | {"estimators": []}))
    steps = [[farm.reading(t, row)._replace(speed=nan) for row in range(3)] for t in range(3 * PER_DAY)]
    steps += [[farm.reading(3 * PER_DAY + t, row, 11.0)._replace(speed=nan) for row in range(3)] for t in range(12)]
    for step in steps[-6:]:
        step[0] = step[0]._replace(power=0.0)
    last = forecasts(engine, steps)[-1]
    assert "stopped" in last["s0"]["reason"]
    comes_back = 1 - engine.inputs.meter.episodes.holds(np.array([3 * HOUR]))[0, 0]
    assert last["s0"]["delivered"]["mean"][2] == pytest.approx(comes_back * last["s1"]["power"]["mean"][2], rel=0.1)


def test_by_the_clock_a_stop_is_carried_forward_and_fades_while_nothing_is_heard():
    engine, steps = learned(issue_every="10min"), episode("dead turbine", 60)
    run(engine, weather.records(steps))
    soon, later_on = (bodies(engine.apply(Issue(steps[-1][0].time + hours * HOUR)))[0] for hours in (1, 24 * 30))
    assert soon["reason"] == "stale,stopped"
    assert soon["delivered"]["quantiles"]["0.75"][0] <= 0
    assert later_on["reason"] == "stale"
    assert "delivered" not in later_on


def test_a_calm_is_no_stop():
    said = forecasts(
        learned(), later(40, lambda t, row, one: farm.reading(LEARNED + t, row, max(8 - t / 2, 1 + t % 3 / 5)))
    )
    assert not any("delivered" in step[None] for step in said)


def storm(restart=22.0):
    speeds = np.interp(
        np.arange(150), [0, 25, 40, 70, 90, 110, 149], [farm.SPEEDS[LEARNED, 0], 20, 27, 28, 23.5, 23, 12]
    )
    steps, stopped = [], False
    for t, speed in enumerate(speeds):
        stopped = speed > 25 or (stopped and speed > restart)
        step = [farm.reading(LEARNED + t, row, speed + 0.1 * np.sin(t + row)) for row in range(3)]
        steps.append([one._replace(power=0.0) if stopped else one for one in step])
    return steps


def test_turbines_stopped_by_a_storm_stay_stopped_until_a_restart_is_likely():
    steps = storm()
    said = forecasts(learned(), steps)
    error, coverage = farm.at_the_meter(steps, said, 140)
    assert error <= 1
    assert coverage >= 0.8
    for t in (45, 70, 95):  # at the last, the wind is below cut-out again
        assert said[t]["s0"]["reason"].endswith("storm_stop")
        assert delivered(said[t][None])["quantiles"]["0.5"][:2] == [0, 0]
    assert said[-1]["s0"]["status"] == "ok"


def test_a_storm_stop_that_is_flagged_still_ends_with_the_wind():
    steps = [[one._replace(available=one.power > 0) for one in step] for step in storm()]
    total = delivered(forecasts(learned(), steps[:112])[-1][None])
    assert total["quantiles"]["0.9"][-1] > 2.5 * CAPACITY


def test_one_turbine_that_stops_in_a_gale_beside_running_ones_is_a_fault():
    speeds = np.minimum(np.linspace(farm.SPEEDS[LEARNED, 0], 40, 80), 20 + np.sin(np.arange(80)) / 2)
    steps = later(80, lambda t, row, one: farm.reading(LEARNED + t, row, speeds[t]))
    steps[60:] = [[step[0]._replace(power=0.0), *step[1:]] for step in steps[60:]]
    engine = learned()
    assert forecasts(engine, steps)[-1]["s0"]["reason"].endswith("stopped")
    curve = engine.power_curves()["s0"]
    assert np.interp(20, curve["speed"], curve["power"]) > 0.95


def test_a_silent_step_keeps_a_part_that_runs_and_a_dropped_flag_ends_the_outage():
    def partly(t, row, one):
        changes = {"power": 0.7 * one.power, "available": False} if t < 10 else {"power": nan}
        return one if row else None if t == 10 else one._replace(**changes)

    said = [step["s0"] for step in forecasts(learned(), later(12, partly))]
    assert said[10]["delivered"]["mean"][0] == pytest.approx(said[9]["delivered"]["mean"][0], rel=0.4)
    assert "delivered" not in said[11]


def test_a_lasting_cap_becomes_the_curve_though_every_lull_ends_its_episode():
    config = weather.group(1, estimators=[], horizon="1h")
    engine, steps = Engine(config), weather.samples(config, 24 * 120)
    capped = [[one._replace(power=min(one.power, 0.7 * CAPACITY)) for one in step] for step in steps[720:]]
    tops = []
    for part in (steps[:720], capped[: 24 * 18], capped[24 * 18 :]):
        run(engine, weather.records(part))
        tops.append(np.interp(12.5, *engine.power_curves()["s0"].values()))
    assert tops[1] > 0.87
    assert tops[2] < 0.82


def test_a_turbine_that_does_not_restart_after_a_storm_is_a_fault():
    said = forecasts(learned(), storm(restart=0.0))
    assert [said[t]["s0"]["reason"] for t in (100, 149)] == ["storm_stop", "stopped"]


def test_the_restart_speed_is_learned():
    margins = []
    for restart in (24.5, 20.0):
        engine = learned()
        forecasts(engine, storm(restart))
        margins.append(engine.inputs.meter.episodes.storms.margins[0])
    assert margins == pytest.approx([(3 + 0.5) / 2, (3 + 5) / 2], abs=0.3)


def test_a_restart_in_an_episode_changes_nothing():
    steps = [*episode("icing", 40), *episode("dead turbine", 60)[40:], *episode("unflagged cap", 90)[60:]]
    expected, engine, messages = run(learned(), weather.records(steps)), learned(), []
    for start in range(0, 90, 15):
        engine = Engine.restore(engine.snapshot())
        messages += run(engine, weather.records(steps[start : start + 15]))
    assert as_json(messages) == as_json(expected)


def test_the_scores_are_of_the_meter_and_leave_out_a_total_that_was_not_measured():
    steps = later(
        60,
        lambda t, row, one: (
            None if row == 2 and t % 5 == 0 else one._replace(power=0.0, available=False) if row == 0 else one
        ),
    )
    engine = learned()
    said = forecasts(engine, steps)
    errors = [
        (delivered(said[t - 6][None])["mean"][HOUR_AHEAD] - sum(one.power for one in steps[t])) / (3 * CAPACITY)
        for t in range(6, 60)
        if len(steps[t]) == 3
    ]
    # Forecasts from before the snapshot fall due in the first hour.
    scores = engine.scores()["delivered"]["total"]
    assert scores["count"][HOUR_AHEAD] == len(errors) + 4
    assert scores["rmse"][HOUR_AHEAD] < scores["power_rmse"][HOUR_AHEAD]
    own = engine.scores()["delivered"]["sites"]["s0"]
    late = np.array([delivered(step["s0"])["mean"][0] for step in said[:-1]]) / CAPACITY
    assert own["count"][0] == 60
    assert 60 * own["bias"][0] - late.sum() == pytest.approx(farm.reading(LEARNED - 1, 0).power / CAPACITY, abs=0.1)


def test_a_total_that_is_partly_estimated_is_not_scored():
    config = weather.group(12, estimators=[], horizon="1h")
    steps = [step[t % 2 :] for t, step in enumerate(weather.samples(config, 21))]
    engine = Engine(config)
    run(engine, weather.records(steps))
    assert engine.scores()["estimators"]["blend"]["power"]["total"]["count"] == [10]


def test_a_site_that_is_not_yet_built_delivers_nothing():
    step = forecasts(learned(sites=weather.group(4).sites), later(3))[-1]
    assert step["s3"]["delivered"]["mean"] == step["s3"]["delivered"]["quantiles"]["0.95"] == [0, 0, 0]
    sites = sum(np.array(delivered(body)["mean"]) for site, body in step.items() if site)
    assert delivered(step[None])["mean"] == pytest.approx(sites, abs=0.3)


def test_one_reading_above_capacity_does_not_lift_the_bound_for_good():
    steps = later(60, lambda t, row, one: farm.reading(LEARNED + t, row, min(8 + t / 3, 14 + np.sin(t))))
    steps[30][0] = steps[30][0]._replace(power=1.3 * CAPACITY)
    engine = learned()
    assert max(forecasts(engine, steps)[-1]["s0"]["power"]["quantiles"]["0.95"]) <= CAPACITY
    assert engine.inputs.plant().bounds[0, -1, 1] == pytest.approx(1)


def test_in_wind_never_seen_the_band_is_no_narrower():
    engine, random = Engine(GroupConfig(step="10min", sites=["a"], leads=["10min"])), np.random.default_rng(0)
    calm = [[Sample(START + 600 * t, "a", 5 + 0.3 * random.normal(), 270 + random.normal())] for t in range(1008)]
    gale = [
        [Sample(START + 600 * t, "a", 15 + 0.3 * random.normal(), 270 + random.normal())] for t in range(1200, 1240)
    ]
    bands = [body["speed"]["quantiles"] for body in bodies(run(engine, weather.records(calm + gale)))]
    widths = np.array([band["0.95"][0] - band["0.05"][0] for band in bands])
    assert widths[1008:].min() >= np.median(widths[900:1008])


def test_a_dead_calm_has_no_direction():
    engine = Engine(GroupConfig(step="1h", sites=["a"]))
    records = [
        record for t in range(3) for record in (Sample(START + t * HOUR, "a", 0.0, 0.0), Close(START + t * HOUR))
    ]
    forecast = bodies(run(engine, records))[-1]
    assert "direction" not in forecast
    assert set(forecast["u"] + forecast["v"]) == {0}
