"""The running scores are those of the messages that went out, and compare like with like."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from streamer import Engine, GroupConfig, Sample
from streamer.layout import Layout
from streamer.scoring.book import Book
from streamer.scoring.contest import COMMON, OWN, Contest
from streamer.scoring.quantiles import crps_weights
from tests.streamer.weather import farms
from tests.streamer.weather.farms import hour_of
from tests.weather import CAPACITY, run

GROUP = farms.config(issue_every="6h", leads=["1h", "12h", "30h", "60h"], estimators=["learner", "weather_model"])
LAST_READING = 24 * 20


@cache
def metered():
    """Readings come every ten days, and the runs reach 30 h ahead only half of the time."""
    rows = farms.runs(range(24 * 21), reach=33)
    return farms.replay(GROUP, farms.stream(GROUP, rows, 21, batch=240, measured=lambda hour, _: hour > 0))


@pytest.mark.parametrize("lead", range(4))
def test_scores_are_those_of_the_messages_however_late_the_outcomes(lead):
    engine, forecasts = metered()
    due = [body for body in forecasts if hour_of(body["times"][lead]) <= LAST_READING]
    outcome, mean, quantiles = farms.cases(due, leads=slice(lead, lead + 1))
    levels, misses = np.array(GROUP.quantiles), outcome[:, None] - quantiles
    losses = np.maximum(levels * misses, (levels - 1) * misses).mean(axis=0)
    scores = engine.scores()
    figures = scores["estimators"]["blend"]["power"]["all"] | scores["quantiles"]["power"]["all"]
    expected = {
        "count": len(outcome),
        "bias": np.mean(mean - outcome),
        "rmse": np.sqrt(np.mean((mean - outcome) ** 2)),
        "pinball": losses.mean(),
        "crps": 2 * np.trapezoid([0, *losses, 0], [0, *levels, 1]),
    }
    assert {key: figures[key][lead] for key in expected} == pytest.approx(expected, abs=5e-5)
    assert figures["nmae"][lead] == pytest.approx(100 * np.abs(mean - outcome).mean(), abs=5e-3)
    assert scores["weather"]["published"]["own"]["power"]["crps"][lead] == pytest.approx(expected["crps"], abs=5e-5)
    assert scores["unscored"] == 0


def test_skill_is_against_the_last_reading_that_was_known():
    engine, forecasts = metered()
    known = [body for body in forecasts if body["site"] and body["measured_until"] and hour_of(body["issued"]) < 480]
    outcome, mean, _ = farms.cases(known, leads=slice(1))
    last = [farms.POWER[hour_of(body["measured_until"]), farms.SITES.index(body["site"])] for body in known]
    skill = 100 * (1 - np.linalg.norm(mean - outcome) / np.linalg.norm(last - outcome))
    assert engine.scores()["estimators"]["blend"]["power"]["all"]["skill"][0] == pytest.approx(skill, abs=0.02)


@pytest.mark.parametrize(
    ("change", "scored", "unscored"), [({"leads": ["1h", "2h"]}, 40, 60), ({"quantiles": [0.5]}, 0, 80)]
)
def test_waiting_forecasts_outlive_a_change_of_settings_or_are_counted(change, scored, unscored):
    records = farms.stream(GROUP, farms.runs(range(24 * 5)), 6, batch=120, measured=lambda hour, _: hour > 0)
    cut = next(at for at, record in enumerate(records) if isinstance(record, Sample))
    engine = Engine.restore(farms.replay(GROUP, records[:cut])[0].snapshot(), GroupConfig(**dict(GROUP) | change))
    run(engine, records[cut:])
    assert engine.scores()["unscored"] == unscored
    assert engine.scores()["estimators"]["blend"].get("power", {"all": {"count": [0]}})["all"]["count"][0] == scored


def test_estimators_are_compared_on_the_cases_that_all_forecast():
    group = farms.config(leads=["1h", "30h"], estimators=["learner", "weather_model"], publish_estimators=True)
    engine, forecasts = farms.replay(group, farms.stream(group, farms.runs(range(24 * 8), reach=33), 8))
    common = [
        (own["weather_model"]["power"][1], body["power"]["mean"][1], farms.POWER[hour, farms.SITES.index(body["site"])])
        for body in forecasts
        if body["site"] and (own := body["estimators"])["weather_model"]["power"][1] is not None
        if (hour := hour_of(body["times"][1])) < 24 * 8
    ]
    model, published, outcome = np.array(common).T
    scores = engine.scores()
    for name, said in (("weather_model", model), ("blend", published)):
        figures = scores["compared"][name]["power"]
        assert figures["count"][1] == len(outcome) < 0.4 * scores["estimators"]["blend"]["power"]["all"]["count"][1]
        assert figures["mae"][1] == pytest.approx(np.abs(said / CAPACITY - outcome).mean(), abs=5e-5)


def test_a_newcomer_restarts_the_comparison_and_a_leaver_does_not_hold_it_up():
    contest = Contest(Layout(farms.config(leads=["1h"])), ["steady", "visitor"], "name")
    counts = []
    for index in range(600):
        means = np.ones((1, 2, 3, 4), dtype=np.float32)
        means[:, 1] = 2 if 50 <= index < 100 else np.nan
        contest.update(index, means, None, np.ones((1, 3, 4), dtype=bool), np.zeros((3, 4)))
        counts.append(contest.figures("steady", COMMON)["power"]["count"][0] // 2)
    assert [counts[index] for index in (49, 50, 99, 170, 599)] == [50, 1, 50, 50, 50 + 599 - (99 + 3 * 24)]
    assert contest.figures("steady", OWN)["power"]["count"] == [1200]
    assert contest.figures("visitor", COMMON)["power"]["count"] == [0]


def test_the_crps_of_a_normal_forecast_is_close_to_its_formula():
    outcomes = norm.ppf(np.arange(0.5, 2000) / 2000)[:, None]
    for levels, tolerance in ((np.array(GROUP.quantiles), 0.04), (np.arange(1, 20) / 20, 0.01)):
        misses = outcomes - norm.ppf(levels)
        crps = (misses * (levels - (misses < 0))) @ crps_weights(levels)
        assert crps.mean() == pytest.approx(1 / np.sqrt(np.pi), rel=tolerance)


def test_when_too_many_forecasts_wait_a_fair_sample_is_kept_and_the_rest_counted():
    book = Book(Layout(farms.config(leads=["1h", "24h"])), "site", 1)
    book.most_slots = 96
    for index in range(2400):
        book.note(index, -1, np.full((2, 2, 1), index))
    said = np.array([book.due(index)[:, 0, 0] for index in range(2430)])
    for lead, kept in zip((1, 24), said.T, strict=True):
        due = np.flatnonzero(np.isfinite(kept))
        assert len(due) == len(book.values) == 96
        assert (due - kept[due] == lead).all()
        assert np.diff(due).max() < 200
        assert len(set(due % 24)) >= 22
    assert book.unscored == 2 * (2400 - 96)
