"""A group on the clock does less at the steps whose forecast does not go out. That must cost its issues nothing."""

from functools import cache

import numpy as np
import pytest

from streamer import Close, Engine, Issue, Sample
from streamer.channels import POWER
from streamer.forecast.forecaster import Forecaster
from streamer.layout import Layout
from streamer.times import DAY, HOUR
from streamer.weather.leads import Leads
from tests.streamer.weather import farms
from tests.streamer.weather.farms import hour_of, rmse, runs, stream
from tests.weather import START, as_json, bodies, run

DAILY = farms.config(issue_every="24h", estimators=["ar", "learner", "weather_model"])
DAYS, BATCH = 41, 24 * 10


@pytest.mark.parametrize("step", [60, 600, 3600])
def test_a_carried_outlook_is_read_at_the_times_of_the_near_leads(step):
    layout = Layout(farms.config(step=f"{step}s", leads=["1h", "3h", "4d"]))
    leads = Leads(layout, carried=15)
    ahead = leads.read[leads.read > 0]
    for steps, places in enumerate(leads.places):
        assert ahead[places].tolist() == (steps + layout.leads).tolist()
        assert leads.read[steps : steps + 2].tolist() == [steps - 1, steps]
    assert len(ahead) < 16 * (len(layout.leads) + 1)


def test_a_carried_outlook_is_the_fresh_one_but_for_the_weights_of_its_leads():
    engine, _ = farms.carry_on([], farms.LEARNING_DAYS)
    days, weather, compared = farms.LEARNING_DAYS + 3, engine.inputs.weather, 0
    later = runs(range(24 * farms.LEARNING_DAYS, 24 * days), every=7)
    for record in stream(farms.BIDDING, later, days):
        if record[0] < START + farms.LEARNING_DAYS * DAY:
            continue
        engine.apply(record)
        if isinstance(record, Close):
            plant, compared = engine.inputs.plant(), compared + 1
            carried, fresh = weather.carried_outlook(record.time, plant), weather.outlook(record.time, plant)
            np.testing.assert_array_equal(carried.alone.covered, fresh.alone.covered)
            np.testing.assert_allclose(carried.alone.mean[..., POWER], fresh.alone.mean[..., POWER], atol=0.02)
            np.testing.assert_allclose(carried.present_power, fresh.present_power, atol=0.02)
            np.testing.assert_allclose(carried.wind[:, : fresh.wind.shape[1]], fresh.wind)
    assert compared == 72


def test_a_restart_at_any_step_between_issues_changes_nothing():
    records = stream(DAILY, runs(range(24 * 3), every=20), 3)
    whole, restarted, messages = Engine(DAILY), Engine(DAILY), []
    for record in records:
        messages += run(restarted, [record])
        if isinstance(record, Close) and 30 < (record.time - START) // HOUR < 50:
            restarted = Engine.restore(restarted.snapshot())
    assert as_json(messages) == as_json(run(whole, records))
    assert restarted.snapshot() == whole.snapshot()


def passed_over(records):
    """The hours of the steps that were not forecast from, and the messages."""
    engine, hours, messages = Engine(DAILY), [], []
    for record in records:
        messages += run(engine, [record])
        if isinstance(record, Close) and engine.forecaster.passed_over:
            hours.append((record.time - START) // HOUR)
    return hours, messages


@cache
def late():
    records = stream(DAILY, runs(range(24 * DAYS)), DAYS, BATCH)
    return records, *passed_over(records)


def test_a_meter_that_is_always_late_is_forecast_from_in_its_last_days_only(monkeypatch):
    records, hours, messages = late()
    # The second delivery comes after the issue of day 19. The horizon is a day, and `off_track` looks back for three.
    assert [hour for hour in hours if hour <= 2 * BATCH] == list(range(BATCH + 1, 24 * (19 - 4)))
    monkeypatch.setattr(Forecaster, "pass_over", lambda *_: False)
    in_full = bodies(run(Engine(DAILY), records))
    assert rmse(bodies(messages), 30) < 1.01 * rmse(in_full, 30)
    assert [body.get("reason") for body in bodies(messages)] == [body.get("reason") for body in in_full]


def test_a_restart_among_steps_that_are_passed_over_changes_nothing():
    records, hours, expected = late()
    cut, engine = records.index(Close(START + hours[-1] * HOUR)) + 1, Engine(DAILY)
    messages = run(engine, records[:cut])
    assert as_json(messages + run(Engine.restore(engine.snapshot()), records[cut:])) == as_json(expected)


def test_an_issue_right_after_such_a_step_rests_on_the_weather():
    records, hours, messages = late()
    last = START + hours[-1] * HOUR
    cut_short = [one for one in records if not (isinstance(one, Sample | Close) and one.time > last)]
    forecast, usual = (bodies(each, site="a")[-1] for each in (passed_over(cut_short)[1], messages))
    assert hour_of(forecast["measured_until"]) == hours[-1]
    np.testing.assert_allclose(forecast["power"]["mean"][-1], usual["power"]["mean"][-1], atol=0.1 * farms.CAPACITY)
    assert np.isfinite([forecast["power"]["mean"], *forecast["power"]["quantiles"].values()]).all()


@pytest.mark.parametrize("case", ["history", "outage"])
def test_a_history_that_comes_under_a_running_clock_and_a_lone_outage_teach_in_full(case):
    steps = [record for record in stream(DAILY, [], 24) if not isinstance(record, Issue)]
    if case == "history":  # so slowly that several issues fall within it
        days = [steps[at : at + 3 * 72] for at in range(0, len(steps), 3 * 72)]
        records = [one for k, part in enumerate(days) for one in (Issue(START + (30 + k) * DAY), *part)]
    else:
        issues = [Issue(START + day * DAY) for day in range(24)]
        held = range(START + 12 * DAY, START + 22 * DAY)
        known = [(held.stop if one.time in held else one.time, 0, one) for one in steps]
        records = [one for *_, one in sorted(known + [(one.time, 1, one) for one in issues], key=lambda at: at[:2])]
    assert passed_over(records)[0] == []


def test_a_near_forecast_that_has_learned_from_so_few_steps_counts_only_at_short_leads():
    engine = Engine(DAILY)
    run(engine, late()[0])
    assert engine.measured_until == engine.issued
    near, far = (
        max(abs(engine.explain(site, engine.issued + hours * HOUR)["parts"]["measurements"]) for site in farms.SITES)
        for hours in (1, 24)
    )
    assert far < 0.005 * farms.CAPACITY
    assert near > 0
