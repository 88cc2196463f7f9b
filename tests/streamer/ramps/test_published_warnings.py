"""Warnings in a wind that swings every 17 hours, so that a learned engine warns of every rise and fall."""

from datetime import datetime
from functools import cache

import numpy as np
import pytest

from streamer import Close, Engine, Issue, Sample
from streamer.times import HOUR
from tests import weather
from tests.weather import CAPACITY, START, bodies, run

CONFIG = weather.group(1, estimators=["learner"])
PERIOD, LEARNED, WINDOW, THRESHOLD = 17, 1000, 3, 0.15
SPEEDS = 8 + 3 * np.sin(2 * np.pi * np.arange(1200) / PERIOD) + np.random.default_rng(0).normal(0, 0.15, 1200)
POWER = weather.turbine_power(SPEEDS)
STEPS = [[Sample(START + t * HOUR, "s0", SPEEDS[t], power=POWER[t])] for t in range(len(SPEEDS))]


@cache
def learned():
    engine = Engine(CONFIG)
    run(engine, weather.records(STEPS[:LEARNED]))
    return engine.snapshot()


def step_of(text):
    return (datetime.fromisoformat(text).timestamp() - START) / HOUR


def warnings(steps, state):
    published = bodies(run(Engine.restore(learned()), weather.records(steps)), "ramps", "s0")
    return [body for body in published if body["state"] == state]


def signal(t):
    return (POWER[t + 1 : t + 1 + WINDOW].mean() - POWER[t + 1 - WINDOW : t + 1].mean()) / CAPACITY


def test_after_an_outage_none_is_raised_for_one_window_and_then_they_resume():
    waits = []
    for back in range(LEARNED + 20, LEARNED + 20 + PERIOD, 2):
        raised = warnings(STEPS[back : back + 12], "raised")
        waits.append(step_of(raised[0]["issued"]) - back)
    assert min(waits) == WINDOW


def test_none_is_raised_while_the_power_is_withheld():
    steps = STEPS[LEARNED : LEARNED + 2 * PERIOD]
    assert len(warnings(steps, "raised")) >= 3
    # Every other step is too brief a loss to count as an outage.
    for parity in range(2):
        flagged = [[one._replace(curtailed=t % 2 == parity)] for t, (one,) in enumerate(steps, LEARNED)]
        assert {step_of(body["issued"]) % 2 for body in warnings(flagged, "raised")} == {1 - parity}


def test_a_confirmed_warning_gives_the_kind_centre_and_size_of_the_ramp_that_came():
    confirmed = warnings(STEPS[LEARNED:-20], "confirmed")
    assert len(confirmed) >= 18
    for body in confirmed:
        sign, centre = 1 if body["kind"] == "up" else -1, step_of(body["time"])
        beyond = [t for t in range(int(centre) - 5, int(centre) + 7) if sign * signal(t) > THRESHOLD]
        assert centre == (beyond[0] + beyond[-1]) / 2
        assert body["magnitude"] == pytest.approx(max(sign * signal(t) for t in beyond), abs=1e-3)


def restored(**settings):
    return Engine.restore(learned(), weather.group(1, estimators=["learner"], **settings))


def test_open_warnings_expire_through_an_outage_once_their_time_is_over():
    engine = restored()
    standing, before = engine.open_warnings(), engine.scores()["ramps"]["forecasters"]["published"]
    ended = bodies(run(engine, [Close(START + t * HOUR) for t in range(LEARNED, LEARNED + 30)]), "ramps")
    assert standing
    assert {(body["id"], body["state"]) for body in ended} == {(body["id"], "expired") for body in standing}
    for body in ended:
        assert step_of(body["issued"]) == max(int(step_of(body["latest"])) + 1, LEARNED + WINDOW)
        assert body["unmeasured"]
    assert engine.open_warnings() == []
    after = engine.scores()["ramps"]["forecasters"]["published"]
    assert (after["warnings"], after["unmeasured"]) == (before["warnings"], before["unmeasured"] + len(ended))


def test_by_the_clock_they_wait_for_the_measurements_which_may_yet_confirm_them():
    engine = restored(issue_every="1h")
    standing = {body["id"] for body in engine.open_warnings()}
    waiting = bodies(run(engine, [Issue(START + t * HOUR) for t in range(LEARNED, LEARNED + 30)]), "ramps")
    assert {body["id"] for body in waiting if body["awaiting_measurement"]} == standing != set()
    assert engine.open_warnings() == []
    ended = bodies(run(engine, weather.records(STEPS[LEARNED : LEARNED + 20])), "ramps")
    assert {(body["id"], body["state"]) for body in ended} == {(name, "confirmed") for name in standing}
    assert {step_of(body["issued"]) for body in ended} == {LEARNED + 29}


def test_measurements_that_come_a_little_after_their_issue_still_confirm_warnings():
    records = []
    for t in range(LEARNED, LEARNED + 2 * PERIOD):
        records += [Issue(START + (t + 2) * HOUR), *weather.records([STEPS[t]])]
    states = [body["state"] for body in bodies(run(restored(issue_every="1h"), records), "ramps", "s0")]
    assert states.count("confirmed") >= 3
    assert "expired" not in states


def test_a_farm_may_publish_only_its_totals_warnings_and_a_sites_open_ones_still_end():
    engine = restored(ramps={"warn_for": "total"})
    standing = {body["id"] for body in engine.open_warnings() if body["site"]}
    published = bodies(run(engine, weather.records(STEPS[LEARNED : LEARNED + 3 * PERIOD])), "ramps")
    assert standing
    assert engine.changes == []
    assert {body["site"] for body in published if body["state"] == "raised"} == {None}
    assert standing == {body["id"] for body in published if body["site"] and body["state"] == "confirmed"}


def test_the_messages_of_an_outage_do_not_depend_on_how_often_steps_were_closed():
    after = weather.records(STEPS[LEARNED + 30 : LEARNED + 32])
    ticks = [Close(START + t * HOUR) for t in range(LEARNED, LEARNED + 30)]
    often, never = (bodies(run(restored(), records), "ramps") for records in (ticks + after, after))
    assert often == never != []
