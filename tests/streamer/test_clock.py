"""Forecasts by the clock, whether or not measurements have come."""

from functools import cache

import numpy as np
import pytest
from pydantic import ValidationError

from streamer import Close, Engine, Issue, Sample, WeatherWind
from streamer.messages import Forecast
from streamer.state import snapshot
from streamer.times import DAY, HOUR, format_time
from tests import weather
from tests.streamer.weather import farms
from tests.streamer.weather.farms import LEARNING_DAYS, carry_on, hour_of, rmse, runs, stream
from tests.weather import CAPACITY, START, as_json, bodies, run

END = LEARNING_DAYS + 30
LATER = range(24 * LEARNING_DAYS, 24 * END)
LONG = farms.config(issue_every="3h", leads=None, horizon="4d", estimators=["learner", "weather_model"])


@cache
def late():
    """Two sources, readings every 30 hours, and a site that falls silent."""
    rows = runs(range(24 * 8), reach=110) + runs(range(40, 24 * 8), "other", seed=5, every=8)
    records = stream(LONG, rows, 8, batch=30, measured=lambda hour, site: site == "a" or not 70 < hour < 130)
    return records, run(Engine(LONG), records)


@pytest.mark.parametrize("settings", [{"publish_estimators": True}, {"horizon": "3d"}], ids=["near", "far"])
@pytest.mark.parametrize("with_runs", [True, False])
def test_with_data_on_time_the_clock_changes_no_forecast_and_gaps_get_one_too(settings, with_runs):
    plain, clocked = weather.group(**settings), weather.group(**settings, issue_every="1h")
    steps = [step[: 2 if 40 < t < 50 else 3] for t, step in enumerate(weather.samples(plain, 80)) if not 60 < t < 66]
    records = weather.with_outlooks(steps) if with_runs else weather.records(steps)
    issues = [Issue(START + hour * HOUR) for hour in range(80)]
    timed = sorted([*records, *issues], key=lambda record: (record[0], isinstance(record, Issue)))
    expected, messages = run(Engine(plain), records), run(Engine(clocked), timed)

    fresh = [body for body in bodies(messages) if body["measured_until"] == body["issued"]]
    assert fresh == bodies(expected)
    # Some hours into the gap, the issues begin to warn.
    warned = [[body for body in bodies(each, "ramps") if hour_of(body["issued"]) < 64] for each in (messages, expected)]
    assert warned[0] == warned[1]
    in_the_gap = [body for body in bodies(messages, site="s0") if body not in fresh]
    assert [hour_of(body["issued"]) for body in in_the_gap] == [61, 62, 63, 64, 65]
    assert all(body["reason"].startswith("stale") and hour_of(body["measured_until"]) == 60 for body in in_the_gap)


def test_there_is_one_sound_forecast_per_issue_and_row():
    forecasts = bodies(late()[1])
    keys = [(hour_of(body["issued"]), body["site"]) for body in forecasts]
    assert keys == [(hour, site) for hour in range(0, 24 * 8, 3) for site in ("a", "b", None)]
    for body in forecasts:
        power = Forecast.model_validate(body).power
        quantiles = np.array(list(power.quantiles.values()))
        assert quantiles.shape == (7, len(body["times"])) == (7, len(body["ramp"]["up"]))
        assert (np.diff(quantiles, axis=0) >= 0).all()
        assert 0 <= quantiles.min() <= quantiles.max() <= CAPACITY * (1 if body["site"] else 2)
    means = np.array([body["power"]["mean"] for body in forecasts]).reshape(-1, 3, len(forecasts[0]["times"]))
    np.testing.assert_allclose(means[:, 2], means[:, 0] + means[:, 1], atol=0.2)


@pytest.mark.parametrize("hour", [27, 90, 141])
def test_what_arrives_after_an_issue_does_not_change_it(hour):
    """Even if later runs and samples are in the engine already, and wrong."""
    records, messages = late()
    cut = 1 + [isinstance(record, Issue) and record.time for record in records].index(START + hour * HOUR)
    spoiled = [record._replace(speed=30.0) for record in records[cut:] if isinstance(record, WeatherWind)]
    spoiled += [record._replace(power=7.0) for record in records[cut:] if isinstance(record, Sample)]
    expected = [body for body in bodies(messages) if hour_of(body["issued"]) <= hour]
    assert bodies(run(Engine(LONG), spoiled + records[:cut])) == expected


def test_a_restart_between_any_two_records_changes_nothing():
    (records, expected), engine, messages = late(), Engine(LONG), []
    before_issues = [at for at, record in enumerate(records) if isinstance(record, Issue)][::5]
    cuts = sorted({0, *before_issues, *np.random.default_rng(0).choice(len(records), 12).tolist(), len(records)})
    for start, end in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        engine = Engine.restore(engine.snapshot())
        messages += run(engine, records[start:end])
    assert as_json(messages) == as_json(expected)


def test_late_readings_teach_the_same_as_readings_on_time():
    group, rows = farms.config(issue_every="24h"), runs(range(24 * 9))
    states = []
    for batch in (1, 100):
        records = stream(group, rows, 9, batch, measured=lambda hour, _: hour <= 200)
        engine, _ = farms.replay(group, records)
        source = engine.inputs.weather.sources["default"]
        states.append([snapshot.encode(part.export_state()) for part in (source.regression, source.network)])
        assert source.network.hours > 150
    assert states[0] == states[1]


def test_a_month_without_readings_costs_little_and_the_bands_hold():
    (_, live), (_, silent) = (carry_on(runs(LATER), END, measured=lambda *_, on=on: on) for on in (True, False))
    assert rmse(silent) < 1.08 * rmse(live)
    assert 0.85 < farms.coverage(silent) < 0.96
    assert {body["reason"] for body in silent} == {"stale"}


def test_a_site_that_is_silent_beside_one_that_reports_rests_on_its_weather():
    """The neighbour's meter has failed in a way that would mislead."""
    records = stream(farms.BIDDING, runs(LATER), END, measured=lambda _, site: site == "a")
    engine, cut = carry_on([], LEARNING_DAYS)[0], START + LEARNING_DAYS * DAY
    forecasts = bodies(run(engine, [record for record in records if record[0] >= cut]), site="b")
    on_weather = [body for body in carry_on(runs(LATER), END, measured=lambda *_: False)[1] if body["site"] == "b"]
    assert rmse(forecasts) < 1.08 * rmse(on_weather)
    assert 0.85 < farms.coverage(forecasts) < 0.96


def test_the_last_measurement_fades_out_of_the_forecast_without_a_jump():
    """The last reading is far above what the weather gives, which is the same at all times."""
    group = farms.config(issue_every="1h", leads=None, horizon="24h")
    engine = Engine(group)
    run(engine, stream(group, runs(range(24 * 20), error=2), 20, measured=lambda hour, _: hour < 470))
    steady = [row._replace(speed=6.0, direction=270.0) for row in runs(range(480, 600))]
    readings = [Sample(START + 492 * HOUR, site, power=0.7 * CAPACITY) for site in farms.SITES]
    issues = [Issue(START + hour * HOUR) for hour in range(492, 552)]
    forecasts = bodies(run(engine, [*steady, *readings, Close(START + 492 * HOUR), *issues]), site="a")
    next_hour = np.array([body["power"]["mean"][0] for body in forecasts]) / CAPACITY
    assert next_hour[0] > 0.5
    assert next_hour[30:].max() < 0.35
    assert np.abs(np.diff(next_hour)).max() < 0.1
    # One moment, as successive issues see it.
    same_time = [body["power"]["mean"][11 - age] / CAPACITY for age, body in enumerate(forecasts[:12])]
    assert np.ptp(same_time) < 0.01


def test_without_weather_an_old_measurement_gives_way_to_the_climate():
    group = farms.config(issue_every="12h")
    _, forecasts = farms.replay(group, stream(group, [], 60, measured=lambda hour, _: hour < 24 * 30))
    _, mean, _ = farms.cases(forecasts, 36)
    assert mean == pytest.approx(farms.POWER[: 24 * 30].mean(), abs=0.08)
    assert farms.coverage(forecasts, 36) > 0.85


def test_data_is_stale_only_when_it_is_later_than_usual():
    group = farms.config(issue_every="6h", estimators=["persistence"])
    _, forecasts = farms.replay(group, stream(group, [], 12, batch=48, measured=lambda hour, _: 0 < hour <= 192))
    stale = [hour_of(body["issued"]) for body in forecasts if body["site"] == "a" and body.get("reason") == "stale"]
    assert stale == list(range(192 + 54, 24 * 12, 6))


def test_a_dead_meter_is_named_between_deliveries_too():
    group = farms.config(issue_every="6h", estimators=["persistence"])
    records = stream(group, [], 6, batch=24, measured=lambda hour, site: site == "a" or hour < 60)
    reasons = {(body["site"], body.get("reason")) for body in farms.replay(group, records)[1][-3 * 10 :]}
    assert reasons == {("a", None), ("b", "silent"), (None, "sites_estimated")}


def test_an_issue_with_nothing_known_says_so():
    forecasts = bodies(Engine(LONG).apply(Issue(START)))
    assert [(body["site"], body["status"], body["reason"]) for body in forecasts] == [
        ("a", "degraded", "no_data"),
        ("b", "degraded", "no_data"),
    ]
    assert Forecast.model_validate(forecasts[0]).power is None


def test_repeated_stray_and_overtaken_issues_give_nothing():
    engine = Engine(farms.config(issue_every="24h", issue_offset="6h"))
    assert engine.apply(Issue(START)).reason == Engine(farms.config()).apply(Issue(START)).reason == "not_an_issue_time"
    assert len(engine.apply(Issue(START + 30 * HOUR))) == 2
    assert engine.apply(Issue(START + 30 * HOUR)) == engine.apply(Issue(START + 6 * HOUR)) == []
    assert engine.apply(Sample(START, "a", power=5.0)) == []  # an issue closes no step
    run(engine, [Sample(START + 55 * HOUR, "a", power=5.0), Close(START + 55 * HOUR)])
    assert engine.apply(Issue(START + 54 * HOUR)).reason == "late"
    assert (engine.issued, engine.measured_until) == (START + 30 * HOUR, START + 55 * HOUR)


def test_a_run_that_comes_between_a_step_and_its_issue_is_used():
    issue = Issue(START + LEARNING_DAYS * DAY)
    step = [*(Sample(issue.time, site, power=500.0) for site in farms.SITES), Close(issue.time)]
    gale = [row._replace(speed=15.0) for row in runs(LATER[:1])]
    forecasts = bodies(run(carry_on([], LEARNING_DAYS)[0], [*step, *gale, issue]))
    assert min(forecasts[0]["power"]["mean"]) > 0.8 * CAPACITY


def test_a_running_group_can_be_put_on_the_clock():
    engine, _ = farms.replay(farms.config(), stream(farms.config(), runs(range(48)), 2))
    clocked = Engine.restore(engine.snapshot(), farms.config(issue_every="1h", horizon="3d", leads=None))
    (forecast, *_) = bodies(clocked.apply(Issue(START + 48 * HOUR)))
    assert forecast["measured_until"] == format_time(START + 47 * HOUR)
    assert len(forecast["power"]["mean"]) == 72


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"issue_every": "90min"}, "whole steps of 1h"),
        ({"issue_every": "0s"}, "whole steps of 1h"),
        ({"issue_every": "5h"}, "divide a day"),
        ({"issue_every": "24h", "issue_offset": "30min"}, "issue_offset must be a whole number"),
        ({"issue_offset": "6h"}, "needs issue_every"),
    ],
)
def test_a_wrong_clock_names_its_cause(settings, message):
    with pytest.raises(ValidationError, match=message):
        farms.config(**settings)


def test_the_leads_of_a_long_horizon_thin_out():
    hours = np.array(farms.config(step="15min", horizon="10d", leads=None).published_leads()) / 4
    assert hours[[0, -1]].tolist() == [0.25, 240]
    assert {gap: hours[1:][np.diff(hours) == gap].max() for gap in np.diff(hours)} == {0.25: 6, 1: 72, 3: 120, 6: 240}
