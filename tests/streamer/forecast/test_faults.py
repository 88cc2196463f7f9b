"""What the published forecast does when the input is faulty or extreme. Samples are 10 minutes apart."""

from functools import cache
from math import nan

import numpy as np
import pytest

from streamer import Close, Engine, GroupConfig, Sample, WeatherWind
from streamer.messages import Forecast
from streamer.times import HOUR, YEAR
from tests import weather
from tests.weather import CAPACITY, START, bodies, run

CONFIG = weather.group(step="10min", leads=["10min", "1h", "3h"])
LEARNED = 1300
NEXT = START + LEARNED * 600


def farm(speeds, directions=250.0, start=NEXT, seed=0):
    """Three turbines in much the same wind."""
    random = np.random.default_rng(seed)
    return [
        [
            Sample(start + 600 * t, f"s{i}", local, direction % 360, power=float(weather.turbine_power(local)))
            for i in range(3)
            for local in [round(abs(speed + 0.15 * random.normal()), 2)]
            for direction in [round(heading + random.normal(), 1)]
        ]
        for t, (speed, heading) in enumerate(zip(*np.broadcast_arrays(speeds, directions), strict=True))
    ]


@cache
def learned_state():
    random, speeds = np.random.default_rng(1), [9.0]
    for _ in range(LEARNED - 1):
        speeds.append(8 + 0.985 * (speeds[-1] - 8) + 0.3 * random.normal())
    speeds[-30:] = np.linspace(speeds[-30], 9, 30)
    engine = Engine(CONFIG)
    run(engine, weather.records(farm(speeds, 250 + np.cumsum(random.normal(size=LEARNED)), START)))
    return engine.snapshot()


def after_learning(steps):
    engine = Engine.restore(learned_state())
    return engine, run(engine, weather.records(steps))


def change(steps, when, **values):
    """The same steps with other values at site s0."""
    return [[step[0]._replace(**values), *step[1:]] if t in when else step for t, step in enumerate(steps)]


def width(body, quantity="speed"):
    return body[quantity]["quantiles"]["0.95"][0] - body[quantity]["quantiles"]["0.05"][0]


def raised(messages, site="s0"):
    return [body for body in bodies(messages, "ramps", site) if body["state"] == "raised"]


def test_a_silent_site_follows_its_neighbours_with_wider_bands():
    steps = farm(np.linspace(9, 12, 24))
    reporting = bodies(after_learning(steps)[1], site="s0")[-1]
    _, messages = after_learning([step[1:] for step in steps])
    silent = bodies(messages, site="s0")[-1]
    assert reporting["status"] == "ok"
    assert (silent["status"], silent["reason"]) == ("degraded", "silent")
    assert silent["speed"]["mean"][0] == pytest.approx(reporting["speed"]["mean"][0], abs=0.5)
    assert width(silent) > width(reporting)
    assert bodies(messages, site=None)[-1]["reason"] == "sites_estimated"


def test_a_site_that_has_never_reported_borrows_a_neighbours_forecast():
    messages = run(Engine(CONFIG), weather.records([step[1:] for step in farm([9.0] * 3)]))
    unheard, neighbour = (bodies(messages, site=site)[-1] for site in ("s0", "s1"))
    assert (unheard["status"], unheard["reason"]) == ("degraded", "no_data")
    assert unheard["speed"]["mean"] == neighbour["speed"]["mean"]
    assert width(unheard) > width(neighbour)
    total = bodies(messages, site=None)[-1]
    assert total["reason"] == "sites_left_out"


@pytest.mark.parametrize("gap", [6 * HOUR, 20 * YEAR // 600 * 600])
def test_a_gap_widens_the_bands_and_is_no_ramp(gap):
    _, messages = after_learning(farm([5.0] * 40) + farm([15.0] * 17, start=NEXT + 40 * 600 + gap))
    first, *_, settled = published = bodies(messages, site="s0")[40:]
    assert first["speed"]["mean"][0] == pytest.approx(15, abs=1)
    assert width(first) > width(settled)
    late = [body for body in bodies(messages, "ramps") if body["issued"] >= published[0]["issued"]]
    assert [body for body in late if body["state"] == "raised" or body["time"] >= published[0]["issued"]] == []


@pytest.mark.parametrize("stuck", [7.3, 0.0])
def test_a_frozen_sensor_degrades_the_forecast_and_its_thaw_is_no_ramp(stuck):
    steps = [[sample._replace(power=nan) for sample in step] for step in farm(np.linspace(9, 13, 53))]
    config = GroupConfig.model_validate(CONFIG.model_dump() | {"ramps": {"warn_at": 0.1}})
    engine = Engine(config)
    wind_only = [
        [sample._replace(power=nan) for sample in step]
        for step in farm(9 + np.sin(np.arange(300) / 9), start=NEXT - 300 * 600)
    ]
    run(engine, weather.records(wind_only))
    messages = run(engine, weather.records(change(steps, range(36), speed=stuck)))
    frozen, thawed = (bodies(messages, site="s0")[t] for t in (35, 36))
    assert (frozen["status"], frozen["reason"]) == ("degraded", "frozen")
    assert frozen["speed"]["mean"][0] == pytest.approx(steps[35][1].speed, abs=1.5)
    assert thawed["status"] != "degraded"
    assert [body for body in raised(messages) if body["issued"] >= frozen["issued"]] == []


@pytest.mark.parametrize("flag", [{"curtailed": True, "power": 100.0}, {"available": False, "power": 0.0}])
def test_withheld_power_is_not_learned_scored_or_warned_of(flag):
    before = Engine.restore(learned_state())
    engine, messages = after_learning(change(farm([9.0] * 40), range(40), **flag))
    last = bodies(messages, site="s0")[-1]
    assert (last["status"], last["reason"]) == ("degraded", "curtailed" if "curtailed" in flag else "unavailable")
    assert last["power"]["mean"][0] == pytest.approx(weather.turbine_power(9.0), rel=0.2)
    assert engine.power_curves()["s0"] == before.power_curves()["s0"]
    counts = [one.scores()["estimators"]["blend"]["power"]["sites"]["s0"]["count"] for one in (engine, before)]
    assert counts[0] == counts[1]
    assert raised(messages) == []


def test_a_stop_in_good_wind_stays_out_of_the_power_curve():
    engine, _ = after_learning(change(farm([9.0] * 40), range(40), power=-4.0))
    assert engine.power_curves()["s0"] == Engine.restore(learned_state()).power_curves()["s0"]


def test_own_consumption_is_valid_and_lowers_the_bound():
    _, messages = after_learning(change(farm(np.linspace(9, 1, 20).tolist() + [1.0] * 30), range(18, 50), power=-8.0))
    last = bodies(messages, site="s0")[-1]
    assert last["status"] == "ok"
    assert last["power"]["quantiles"]["0.05"][0] == -8


def test_towards_cut_out_the_power_falls_as_the_wind_rises_and_a_down_ramp_is_warned_of():
    approach = [*np.linspace(9, 20, 25), *[20.0] * 20]
    _, messages = after_learning(farm([*approach, 23, 24.5, 26, 24]))
    published = bodies(messages, site="s0")[len(approach) - 1 :]
    power = [body["power"]["mean"][0] for body in published]
    assert power[0] > 0.95 * CAPACITY
    assert power[0] > power[1] > power[2] > power[3]
    for site in ("s0", None):
        assert "down" in [body["kind"] for body in raised(messages, site) if body["issued"] > published[0]["issued"]]


def test_jitter_through_north_forecasts_north():
    _, messages = after_learning(farm([9.0] * 80, [350.0, 10.0] * 40))
    for body in bodies(messages, site="s0")[-10:]:
        Forecast.model_validate(body)
        assert abs((body["direction"][0] + 180) % 360 - 180) < 15


def test_speed_is_not_the_length_of_the_mean_vector():
    config = weather.group(1, "10min")
    steps = [step[:1] for step in farm([10.0] * 400, [60.0, 120.0] * 200)]
    assert bodies(run(Engine(config), weather.records(steps)), site="s0")[-1]["speed"]["mean"] == pytest.approx(
        [10] * 36, abs=0.3
    )


def test_no_direction_is_invented_and_a_calm_is_valid():
    engine = Engine(weather.group(1, "10min"))
    stream = [Sample(START, "s0", 0.0), Sample(START + 600, "s0", 4.0, 999.0), Close(START + 600)]
    calm, breeze = bodies(run(engine, stream))
    assert calm["speed"]["mean"][0] == 0
    assert breeze["speed"]["mean"][0] == 4
    assert calm["status"] == breeze["status"] == "warming"
    assert not {"direction", "u", "v", "power"} & (calm.keys() | breeze.keys())


def test_a_leap_from_breeze_to_storm_and_a_constant_week_stay_bounded():
    constant = [[s._replace(speed=6.0, direction=200.0, power=300.0) for s in step] for step in farm([6.0] * 1008)]
    later = farm([5.0] * 400 + [25.0] * 400, start=NEXT + 1008 * 600)
    engine, messages = after_learning(constant + later)
    speeds = np.array([body["speed"]["mean"] for body in bodies(messages, site="s0")])
    assert speeds.min() >= 0
    assert speeds.max() < 35
    assert speeds[-1] == pytest.approx(25, abs=2)
    assert not any(engine.health()["resets"].values())


def test_a_site_without_a_capacity_is_forecast_in_its_own_unit():
    config = GroupConfig.model_validate({"step": "1h", "sites": ["s0"]})
    steps = weather.samples(weather.group(1), 400)
    published = bodies(run(Engine(config), weather.records(steps)), site="s0")[300:]
    power = np.array([step[0].power for step in steps[300:]])
    assert np.corrcoef([body["power"]["mean"][0] for body in published], power)[0, 1] > 0.97
    assert np.mean([body["power"]["mean"][0] for body in published]) == pytest.approx(power.mean(), rel=0.15)


def test_after_a_cut_out_the_power_follows_the_wind_back_down():
    config = weather.group(1)
    speeds = [14, 17, 20, 23, 24.5, 26, 26.5, 20, 15, 11, 9, 8, 7]
    steps = weather.samples(config, 600 + len(speeds))
    steps[600:] = [
        [step[0]._replace(speed=speed, power=float(weather.turbine_power(speed)))]
        for step, speed in zip(steps[600:], speeds, strict=True)
    ]
    last = bodies(run(Engine(config), weather.with_outlooks(steps, 0.3, fields=False)), site="s0")[606]
    speed, power = last["speed"], last["power"]
    assert speed["mean"][-1] < 11
    assert power["mean"][-1] == pytest.approx(weather.turbine_power(speed["mean"][-1]), abs=0.1 * CAPACITY)
    assert power["quantiles"]["0.05"][-1] < power["mean"][-1] < power["quantiles"]["0.95"][-1]


def test_a_spike_in_the_first_sample_does_not_set_the_capacity():
    engine = Engine(GroupConfig.model_validate({"step": "1h", "sites": ["s0"]}))
    powers = [60_000.0, 900.0, 1200.0, 1100.0, 300.0]
    run(engine, weather.records([[Sample(START + t * HOUR, "s0", power=power)] for t, power in enumerate(powers)]))
    assert engine.inputs.capacity.units == pytest.approx([1100])


@pytest.mark.parametrize(("samples", "adopted"), [(1, False), (3, True)])
def test_a_stray_power_value_does_not_turn_a_mast_into_a_turbine(samples, adopted):
    config = weather.group(1)
    steps = change(weather.samples(config, 40, power=False), range(20, 20 + samples), power=0.0)
    last = bodies(run(Engine(config), weather.records(steps)), site="s0")[-1]
    assert ("power" in last) == (last["status"] == "degraded") == adopted


def test_a_channel_that_starts_late_is_learned_from_the_weather_model_without_bias():
    config = weather.group(1, estimators=["weather_model"])
    steps = change(weather.samples(config, 700), range(500), power=nan)
    engine = Engine(config, publish_from=START + 600 * HOUR)
    run(engine, weather.with_outlooks(steps, fields=False))
    assert engine.scores()["estimators"]["weather_model"]["power"]["all"]["skill"][-1] > 20


def test_the_blend_learns_from_data_that_comes_only_at_ten_to_the_hour():
    config = weather.group(step="10min", leads=["1h"])
    engine = Engine(config, publish_from=START + 300 * HOUR)
    run(engine, weather.records(weather.samples(weather.group(), 400, start=START + 3000)))
    assert engine.scores()["estimators"]["blend"]["speed"]["sites"]["s1"]["skill"][0] > 20


def test_leads_before_a_run_begins_are_flagged():
    winds = [WeatherWind(START, START + hours * HOUR, "s0", 8.0, 270.0) for hours in range(4, 12)]
    body = bodies(run(Engine(weather.group(1)), [*winds, Sample(START, "s0", 7.0), Close(START)]))[0]
    assert body["reason"] == "nwp_short"
    assert "nwp_until" not in body
