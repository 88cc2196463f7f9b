"""Warnings from issues, for farms whose meter is read every five days."""

from collections import defaultdict
from datetime import datetime
from functools import cache

import numpy as np
import pytest

from streamer import Engine, Issue, Sample
from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.messages import RampWarning
from streamer.ramps.calibration import Grounds
from streamer.ramps.warner import Warner
from streamer.times import DAY, HOUR
from tests.streamer.weather import farms
from tests.weather import START, as_json, bodies, run

DAYS, BATCH, GAP = 26, 5 * 24, range(300, 348)
GROUP = farms.config(issue_every="24h", issue_offset="6h", leads=None, horizon="60h", estimators=["persistence"])
RUNS = farms.runs(range(24 * DAYS), reach=72, every=24)
RECORDS = farms.stream(GROUP, RUNS, DAYS, BATCH, lambda hour, site: hour not in GAP)


def hours(text):
    return (datetime.fromisoformat(text).timestamp() - START) / HOUR


@cache
def replayed():
    engine = Engine(GROUP)
    return engine, run(engine, RECORDS)


def lives(messages):
    by_id = defaultdict(list)
    for body in bodies(messages, "ramps"):
        by_id[body["id"]].append(body)
    return list(by_id.values())


def centres(site, kind):
    """Of the ramps that there were, worked out afresh."""
    power = farms.POWER.mean(axis=1) if site is None else farms.POWER[:, farms.SITES.index(site)]
    sign, steps = 1 if kind == "up" else -1, np.arange(2, 24 * DAYS)
    beyond = [sign * (power[t + 1 : t + 4].mean() - power[t - 2 : t + 1].mean()) > 0.15 for t in steps]
    edges = np.flatnonzero(np.diff([0, *beyond, 0]))
    return (edges[::2] + edges[1::2] - 1) / 2 + steps[0]


def test_each_warning_has_one_beginning_and_at_most_one_end_and_never_goes_back_in_time():
    for life in lives(replayed()[1]):
        states = [RampWarning.model_validate(body).state for body in life]
        assert states[0] == "raised"
        assert set(states[1:-1]) <= {"updated"}
        assert len(life) == 1 or states[-1] != "raised"
        assert [body["issued"] for body in life] == sorted(body["issued"] for body in life)
        assert sum("awaiting_measurement" in body for body in life) <= 1
    states = {body["state"] for body in bodies(replayed()[1], "ramps")}
    assert states == {"raised", "updated", "cancelled", "confirmed", "expired"}


def test_only_issues_raise_them_up_to_48_hours_ahead_and_several_of_a_kind_at_once():
    """After the first delivery, which nothing tells from a live feed that has caught up."""
    raised = [life[0] for life in lives(replayed()[1]) if hours(life[0]["issued"]) > BATCH]
    assert {hours(body["issued"]) % 24 for body in raised} == {6}
    assert 40 < max(hours(body["time"]) - hours(body["issued"]) for body in raised) <= 48
    assert min(hours(body["time"]) - hours(body["issued"]) for body in raised) > 0
    assert any(body["id"].endswith("T06:00:01Z") for body in raised)


def test_one_whose_time_is_over_says_so_and_gets_the_true_verdict_when_the_meter_is_read():
    judged = [life for life in lives(replayed()[1]) if life[-1]["state"] in ("confirmed", "expired")]
    waited = [life for life in judged if "awaiting_measurement" in life[-2]]
    assert len(waited) > 0.6 * len(judged) > 40
    assert all(hours(life[-2]["issued"]) > hours(life[-2]["latest"]) for life in waited)
    for *_, said, verdict in judged:
        time = hours(said["time"])
        if GAP[0] + 1 < time < GAP[-1] - 1:
            assert verdict["unmeasured"]
        elif not GAP[0] - 12 < time < GAP[-1] + 12:
            came = centres(said["site"], said["kind"])
            came = came[(abs(came - time) <= 2) & (came > hours(said["id"].split("/")[2]))]
            assert verdict["state"] == ("confirmed" if len(came) else "expired")
            assert hours(verdict["time"]) in (came if len(came) else [time])
            assert "unmeasured" not in verdict


def test_they_are_scored_once_settled_and_beat_blind_ones():
    engine, messages = replayed()
    scores, ends = engine.scores()["ramps"]["forecasters"], [life[-1] for life in lives(messages)]
    unmeasured, right = sum("unmeasured" in end for end in ends), sum(end["state"] == "confirmed" for end in ends)
    settled = sum(end["state"] in ("confirmed", "expired", "cancelled") for end in ends) - unmeasured
    assert (scores["published"]["warnings"], scores["published"]["unmeasured"]) == (settled, unmeasured)
    assert unmeasured > 0
    assert scores["published"]["precision"] == pytest.approx(right / settled, abs=1e-3)
    assert scores["published"]["f1"] > 1.5 * scores["blind"]["f1"]


def test_those_that_only_wait_for_the_meter_are_not_listed_as_open():
    engine = Engine.restore(replayed()[0].snapshot())
    said = run(engine, [*farms.runs([24 * DAYS], reach=72), Issue(START + DAYS * DAY + 6 * HOUR)])
    last = [life[-1] for life in lives(replayed()[1] + said) if life[-1]["state"] in ("raised", "updated")]
    coming = [body for body in last if "awaiting_measurement" not in body]
    assert 0 < len(coming) < len(last)
    assert sorted(engine.open_warnings(), key=lambda body: body["id"]) == sorted(coming, key=lambda body: body["id"])


def test_if_the_meter_is_never_read_they_end_after_100_days():
    engine, last = Engine.restore(replayed()[0].snapshot()), START + DAYS * DAY + 6 * HOUR
    sooner, later = (run(engine, [Issue(last + days * DAY)]) for days in (95, 103))
    assert {body["state"] for body in bodies(sooner, "ramps")} == {"updated"}
    assert {(body["state"], body["unmeasured"]) for body in bodies(later, "ramps")} == {("expired", True)}
    assert {life[-1]["state"] for life in lives(replayed()[1] + later)} == {"confirmed", "expired", "cancelled"}


def test_after_a_stop_of_100_days_each_ends_just_once():
    engine = Engine.restore(replayed()[0].snapshot())
    ended = bodies(engine.apply(Issue(START + (DAYS + 110) * DAY + 6 * HOUR)), "ramps")
    assert {body["state"] for body in ended} == {"expired"}
    assert len({body["id"] for body in ended}) == len(ended)


def test_once_the_clock_is_taken_away_the_steps_warn_again():
    engine = Engine.restore(
        replayed()[0].snapshot(), farms.config(**dict(GROUP) | {"issue_every": None, "issue_offset": "0h"})
    )
    live = farms.stream(engine.config, farms.runs(range(24 * DAYS, 24 * DAYS + 96)), DAYS + 4)
    said = bodies(run(engine, [one for one in live if one[0] >= START + DAYS * DAY]), "ramps")
    assert "raised" in {body["state"] for body in said}


def test_a_restart_in_the_middle_of_a_delivery_changes_no_message():
    at = next(i for i, one in enumerate(RECORDS) if isinstance(one, Sample) and one.time == START + 170 * HOUR)
    engine = Engine(GROUP)
    before = run(engine, RECORDS[:at])
    after = as_json(run(Engine.restore(engine.snapshot()), RECORDS[at : len(RECORDS) * 2 // 3]))
    assert after == as_json(replayed()[1])[len(before) :][: len(after)]


@pytest.mark.parametrize("has_runs", [True, False])
def test_a_live_group_that_falls_silent_keeps_warning_as_far_as_it_has_weather(has_runs):
    group, silent = farms.config(issue_every="1h", leads=None, horizon="12h"), range(48, 120)
    records = farms.stream(group, farms.runs(range(24 * 6)) if has_runs else [], 6)
    records = [
        one
        for one in records
        if type(one).__name__ not in ("Sample", "Close") or (one.time - START) // HOUR not in silent
    ]
    in_silence = [life for life in lives(run(Engine(group), records)) if hours(life[0]["issued"]) in silent]
    assert len(in_silence) > 5 if has_runs else not in_silence
    assert all(
        life[-1].get("unmeasured") or life[-1]["state"] == "cancelled"
        for life in in_silence
        if hours(life[-1]["time"]) < silent[-1]
    )


def test_a_cancellation_teaches_no_sooner_than_a_confirmation_could():
    layout = Layout(GROUP)
    warner, history, calm = Warner(layout, 0.35), History(layout), np.zeros(3, bool)
    nearby = np.full((3, 48, 2), 0.01)
    peaked = nearby.copy()
    peaked[0, 39, 0] = 0.8
    changes = [
        warner.issue(index, chances, nearby + 2, calm)[0].stage for index, chances in ((0, peaked), (24, nearby))
    ]
    assert changes == ["raised", "cancelled"]
    for index in 30, 50:
        assert not warner.calibration.pull.any()
        warner.settle(index, history, 60)
    assert warner.calibration.probability(Grounds.at_issue(0.8, True, False, False, False)) < 0.75
