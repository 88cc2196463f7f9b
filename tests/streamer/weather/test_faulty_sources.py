"""A source that goes wrong is named while it does, and leaves no trace. A plant that changes is not laid to it."""

from datetime import UTC, datetime
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Engine, Issue, WeatherWind
from streamer.times import DAY, HOUR
from streamer.weather.scales import ScaleBelief
from streamer.weather.signs import Signs
from tests.streamer.weather import farms
from tests.streamer.weather.farms import LEARNING_DAYS, carry_on, rmse, runs
from tests.weather import CAPACITY, START, as_json, bodies, run

REPAIRED, END = LEARNING_DAYS + 10, LEARNING_DAYS + 21
LATER, FAULTY, AFTER = (
    range(24 * a, 24 * b) for a, b in ((LEARNING_DAYS, END), (LEARNING_DAYS, REPAIRED), (REPAIRED, END))
)


def old_run_again():
    last = runs([FAULTY[0] - 12])
    return [
        row._replace(issued=row.issued + by, time=row.time + by)
        for by in range(12 * HOUR, 252 * HOUR, 12 * HOUR)
        for row in last
    ]


FAULTS = {
    "km/h": lambda: runs(FAULTY, scale=3.6),
    "a third": lambda: runs(FAULTY, scale=0.3),
    "zeros": lambda: runs(FAULTY, scale=0),
    "a constant": lambda: [row._replace(speed=7.0) for row in runs(FAULTY)],
    "an old run": old_run_again,
}


@cache
def sound(batch=1):
    return carry_on(runs(LATER), END, batch=batch)[1]


def days_with(reason, forecasts, site="a"):
    own = (body for body in forecasts if body["site"] == site and reason in body.get("reason", ""))
    return sorted({farms.hour_of(body["issued"]) // 24 for body in own})


def test_sound_runs_draw_no_doubt():
    assert {body["status"] for body in sound()} == {"ok"}


@pytest.mark.parametrize("batch", [1, 24 * 45], ids=["live", "metered late"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_from_its_first_run_to_its_last_and_then_forgotten(fault, batch):
    """The late readings come in the middle of it, and then no more."""
    engine, forecasts = carry_on(FAULTS[fault]() + runs(AFTER), END, batch=batch)
    for site in ("a", None):
        assert days_with("source_suspect", forecasts, site) == list(range(LEARNING_DAYS, REPAIRED))
    assert rmse(forecasts, REPAIRED + 3) < 1.1 * rmse(sound(batch), REPAIRED + 3)
    assert farms.coverage(forecasts, LEARNING_DAYS + 4, REPAIRED) > 0.7
    source = engine.health()["sources"]["default"]
    assert (source["gain"], source["suspect"]) == (1, [])


def test_a_source_that_has_always_been_level_is_not_doubted_for_it():
    level = [row._replace(speed=7.0) for row in runs(range(24 * 12))]
    _, forecasts = farms.replay(farms.BIDDING, farms.stream(farms.BIDDING, level, 12, measured=lambda *_: False))
    assert {body["status"] for body in forecasts} == {"warming"}


def test_another_unit_is_undone_at_its_own_site_alone_and_in_time_is_no_longer_news():
    wrong = [row._replace(speed=3.6 * row.speed) if row.site == "b" else row for row in runs(LATER)]
    engine, forecasts = carry_on(wrong, END)
    assert rmse(forecasts) < 1.1 * rmse(sound())
    assert days_with("source_suspect", forecasts) == []
    assert days_with("source_suspect", forecasts, "b")[-1] in range(LEARNING_DAYS + 12, LEARNING_DAYS + 16)
    assert engine.health()["sources"]["default"]["gain"] == pytest.approx(1 / 3.6, rel=0.06)
    assert engine.health()["sources"]["default"]["jumps"] == 1


def test_a_change_of_scale_that_comes_too_gently_to_show_is_followed_by_the_third_week():
    creeping = [
        row._replace(speed=row.speed * 1.35 ** min((row.issued - START - LEARNING_DAYS * DAY) / (4 * DAY), 1))
        for row in runs(LATER)
    ]
    _, forecasts = carry_on(creeping, END)
    assert rmse(forecasts, LEARNING_DAYS + 3, LEARNING_DAYS + 7) > 1.3 * rmse(
        sound(), LEARNING_DAYS + 3, LEARNING_DAYS + 7
    )
    assert rmse(forecasts, LEARNING_DAYS + 14) < 1.15 * rmse(sound(), LEARNING_DAYS + 14)


def test_a_plant_that_makes_half_is_off_track_at_first_and_its_source_is_not_blamed():
    engine, forecasts = carry_on(runs(LATER), END, lambda one: one._replace(power=one.power / (1 + (one.site == "a"))))
    assert days_with("source_suspect", forecasts) == days_with("off_track", forecasts, "b") == []
    assert days_with("off_track", forecasts)[0] <= LEARNING_DAYS + 3
    assert engine.health()["sources"]["default"]["gain"] == 1
    for site, share in (("a", 0.5), ("b", 1)):
        now, then = (
            farms.cases([one for one in said if one["site"] == site], END - 7)[1] for said in (forecasts, sound())
        )
        assert now.mean() / then.mean() == pytest.approx(share, abs=0.1)


def test_a_source_for_the_wrong_days_is_never_ok_for_long():
    shift = 20 * DAY
    wrong = [
        row._replace(issued=row.issued + shift, time=row.time + shift) for row in runs(range(LATER[0] - 480, LATER[0]))
    ]
    _, forecasts = carry_on(wrong, REPAIRED)
    said = [body["status"] for body in forecasts if body["site"] and farms.hour_of(body["issued"]) >= FAULTY[48]]
    assert said.count("ok") < 0.3 * len(said)


def test_the_other_sources_stand_in_for_a_broken_one():
    others = runs(LATER, "other", seed=11)
    _, forecasts = carry_on(runs(FAULTY) + runs(AFTER, scale=0) + others, END)
    assert days_with("source_suspect", forecasts) == list(range(REPAIRED, END))
    assert rmse(forecasts, REPAIRED) < 1.4 * rmse(sound(), REPAIRED)


def test_a_restart_in_a_fault_changes_nothing():
    records = farms.stream(farms.BIDDING, runs(FAULTY[:72], scale=3.6) + runs(FAULTY[72:]), LEARNING_DAYS + 5, batch=48)
    records = [record for record in records if record[0] >= START + LEARNING_DAYS * DAY]
    whole, engine, parts = carry_on([], LEARNING_DAYS)[0], carry_on([], LEARNING_DAYS)[0], []
    for first in range(0, len(records), 150):
        engine.health()
        parts += run(engine, records[first : first + 150])
        engine = Engine.restore(engine.snapshot())
    assert as_json(parts) == as_json(run(whole, records))


def test_a_good_provider_is_never_made_much_worse():
    said = np.clip(farms.POWER + 0.05 * farms.wander(12, 6), 0, 1)
    _, forecasts = farms.replay(
        farms.BIDDING, farms.stream(farms.BIDDING, farms.provided(range(24 * 30), said), 30, batch=24)
    )
    issues = np.arange(24 * 10, 24 * 30, 6)[:, None] + [12, 18, 24]
    assert rmse(forecasts, 10) < 1.03 * np.sqrt(np.mean((said - farms.POWER)[issues] ** 2))


def test_a_reset_discards_what_was_learned_of_one_source_once():
    at = datetime.fromtimestamp(START + (LEARNING_DAYS + 2) * DAY, UTC)
    resets = [{"source": "default", "at": at}, {"source": "typo", "at": at}]
    engine, forecasts = carry_on(
        runs(LATER) + runs(LATER, "other"), LEARNING_DAYS + 6, settings={"source_resets": resets}
    )
    assert "does not have: typo" in " ".join(engine.changes)
    assert not any("nwp" in body.get("reason", "") for body in forecasts)
    days = {name: source.network.hours / 24 for name, source in engine.inputs.weather.sources.items()}
    assert 3 < days["default"] < 4 < 5 < days["other"]


def test_just_past_the_end_of_a_run_the_forecast_fades_to_the_climate_and_says_that_the_run_is_short():
    engine = Engine(farms.config(issue_every="24h", leads=None, horizon="24h"))
    gale = [WeatherWind(START, START + hour * HOUR, "a", 15.0) for hour in range(11)]
    body = bodies(run(engine, [*gale, Issue(START)]), site="a")[0]
    last, next_hour, later, climate = np.array(body["power"]["mean"])[[9, 10, 15, 23]] / CAPACITY
    assert last > next_hour > later > climate
    assert last - next_hour < 0.1
    assert (body["reason"], body["nwp_until"]) == ("nwp_short", body["times"][9])


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.tuples(*[st.sampled_from([0, 1e-6, 0.5, 7, 120, np.nan])] * 3, *[st.booleans()] * 3), max_size=30))
def test_the_belief_stays_a_distribution_whatever_comes(later):
    belief, random = ScaleBelief(1), np.random.default_rng(0)
    with np.errstate(all="ignore"):
        for day, (mean, old, error, is_wind, flat, moved) in enumerate([(7, 7, 1, True, False, True)] * 9 + later):
            own = (np.array([value]) for value in (is_wind, mean, mean, [mean, old], flat, False))
            belief.hear(day * DAY, Signs(*own, moved))
            belief.weigh(error * random.exponential(size=belief.belief.shape) ** 4, np.array([24.0 * (error >= 0)]))
            assert belief.belief.sum() == pytest.approx(1)
            assert belief.belief.min() >= 0
