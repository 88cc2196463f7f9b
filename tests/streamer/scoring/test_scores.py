"""The running scores equal those worked out from the messages, for unequal sites with holes and a gap."""

from functools import cache
from math import nan

import numpy as np
import pytest

from streamer import Engine, GroupConfig
from streamer.times import HOUR
from tests import weather
from tests.weather import CAPACITY, START, bodies, run

SIZES = {"s0": 1.0, "s1": 0.05, "s2": 3.0}
CONFIG = GroupConfig(
    step="1h",
    sites=[{"site": site, "capacity": size * CAPACITY} for site, size in SIZES.items()],
    leads=["2h", "5h"],
    quantiles=[0.01, 0.05, 0.5, 0.95, 0.99],
    estimators=["learner"],
)
STEPS, LEADS, GAP = 400, (2, 5), range(300, 303)
each_lead = pytest.mark.parametrize("lead", range(len(LEADS)))


@cache
def replayed():
    steps = [
        [one._replace(power=one.power * SIZES[one.site]) for row, one in enumerate(step) if (t + 5 * row) % 23 or not t]
        for t, step in enumerate(weather.samples(CONFIG, STEPS))
        if t not in GAP
    ]
    engine = Engine(CONFIG)
    messages = run(engine, weather.records(steps))
    assert not any(counts[kind] for counts in engine.health()["counts"].values() for kind in ("spike", "disagrees"))
    return engine, steps, messages


@cache
def measured(site, quantity):
    """[step], NaN where it was not measured."""
    values = np.full(STEPS, nan, dtype=complex if quantity == "vector" else float)
    for one in (one for step in replayed()[1] for one in step if one.site == site):
        vector = -1j * one.speed * np.exp(-1j * np.radians(one.direction))
        known = {"speed": one.speed, "vector": vector, "power": one.power / (SIZES[site] * CAPACITY)}
        values[(one.time - START) // HOUR] = known[quantity]
    return values


@cache
def forecasts(site):
    return bodies(replayed()[2], site=site)


def cases(quantity, lead, read, sites=SIZES):
    """The step of each scored outcome, the outcome, what was measured at the issue, and what `read(body)` said."""
    rows = []
    for site in sites:
        values, unit = measured(site, quantity), SIZES[site] * CAPACITY if quantity == "power" else 1
        for t, body in zip((t for t in range(STEPS) if t not in GAP), forecasts(site), strict=True):
            due = t + LEADS[lead]
            if due < STEPS and np.isfinite(values[t] + values[due]):
                rows.append((due, values[due], values[t], np.array(read(body))[..., lead] / unit))
    return map(np.array, zip(*rows, strict=True))


def mean_cases(quantity, lead, sites=SIZES):
    if quantity == "vector":
        return cases(quantity, lead, lambda body: np.array(body["u"]) + 1j * np.array(body["v"]), sites)
    return cases(quantity, lead, lambda body: body[quantity]["mean"], sites)


def last_week(due):
    return 0.5 ** ((STEPS - due) / (7 * 24))


@each_lead
@pytest.mark.parametrize("quantity", ["speed", "vector", "power"])
def test_the_means_are_scored_per_site_and_over_all_sites(quantity, lead):
    table = replayed()[0].scores()["estimators"]["blend"][quantity]
    for sites, scores in ((SIZES, table["all"]), (["s1"], table["sites"]["s1"])):
        _, truth, then, said = mean_cases(quantity, lead, sites)
        error = said - truth
        expected = {
            "count": len(truth),
            "bias": abs(error.mean()) if quantity == "vector" else error.mean(),
            "mae": np.abs(error).mean(),
            "rmse": np.linalg.norm(error) / np.sqrt(len(error)),
            "r2": 1 - np.mean(np.abs(error) ** 2) / truth.var(),
        }
        assert {name: scores[name][lead] for name in expected} == pytest.approx(expected, rel=1e-3, abs=1e-4)
        skill = 100 * (1 - np.linalg.norm(error) / np.linalg.norm(then - truth))
        assert scores["skill"][lead] == pytest.approx(skill, abs=0.02)


@each_lead
@pytest.mark.parametrize("quantity", ["speed", "vector", "power"])
def test_recent_skill_is_the_published_forecasts_with_a_half_life_of_a_week(quantity, lead):
    due, truth, then, said = mean_cases(quantity, lead)
    own, persistence = (last_week(due) @ np.abs(values - truth) ** 2 for values in (said, then))
    skill = 100 * (1 - np.sqrt(own / persistence))
    assert replayed()[0].health()["skill"][quantity][lead] == pytest.approx(skill, abs=0.1)


@each_lead
def test_coverage_is_of_the_5_to_95_band_whatever_levels_are_published(lead):
    due, truth, _, bands = cases("speed", lead, lambda body: list(body["speed"]["quantiles"].values()))
    engine, inside = replayed()[0], 100 * ((bands[:, 1] <= truth) & (truth <= bands[:, 3]))
    scores = engine.scores()["quantiles"]["speed"]["all"]
    assert scores["coverage"][lead] == pytest.approx(inside.mean(), abs=0.3)
    assert scores["below"][lead] == pytest.approx((truth[:, None] < bands).mean(axis=0), abs=0.003)
    recent = np.average(inside, weights=last_week(due))
    assert engine.health()["coverage"]["speed"][lead] == pytest.approx(recent, abs=0.5)


@each_lead
def test_the_total_is_scored_from_nine_tenths_of_the_capacity_and_against_all_of_it(lead):
    reporting = sum(size * np.isfinite(measured(site, "power")) for site, size in SIZES.items())
    enough, whole = reporting >= 0.9 * sum(SIZES.values()), reporting == sum(SIZES.values())
    assert (enough & ~whole).any()
    count = replayed()[0].scores()["estimators"]["blend"]["power"]["total"]["count"][lead]
    assert count == (enough[: -LEADS[lead]] & whole[LEADS[lead] :]).sum()


def test_the_total_of_unequal_sites_is_their_sum():
    total, *sites = ([body["power"]["mean"] for body in forecasts(site)] for site in (None, *SIZES))
    np.testing.assert_allclose(total, np.sum(sites, axis=0), atol=0.2)


def test_a_restart_keeps_every_score():
    engine = replayed()[0]
    restored = Engine.restore(engine.snapshot())
    assert (restored.scores(), restored.health()) == (engine.scores(), engine.health())
