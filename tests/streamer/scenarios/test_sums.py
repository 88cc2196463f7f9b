"""Groups whose errors are normal with known correlations, so that the spread of any sum can be worked out."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

from streamer.layout import Layout
from streamer.scenarios.paths import Paths
from streamer.scenarios.ranks import Ranks
from streamer.scenarios.stand_in import FAST, SLOW, StandIn
from streamer.times import DAY, HOUR
from tests import weather
from tests.weather import START

DAYS, LEVEL, SIGMA, MEMORY = 150, 0.5, 0.1, 5 * HOUR
TICK = HOUR // 2
PLANT = SimpleNamespace(bounds=np.tile([0.0, 1.0], (2, 4, 1)))


def noise(seed):
    kept = np.exp(-TICK / MEMORY)
    kicks = np.random.default_rng(seed).normal(size=(DAYS + 2) * DAY // TICK)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], kicks)


@cache
def drawn(seed, shared=0.5, step="1h", first_day=0, every=DAY, late=0):
    """The last issue's paths less the level, by the hour, and their `learned`. `shared` of the variance is common."""
    layout = Layout(weather.group(1, step, horizon="24h"))
    paths, came = Paths(layout, 200), LEVEL + SIGMA * (np.sqrt(shared) * noise(0) + np.sqrt(1 - shared) * noise(seed))
    quantiles = np.tile(LEVEL + SIGMA * ndtri(layout.levels), (2, len(layout.leads), 2, 1))
    forecast = SimpleNamespace(quantiles=quantiles)
    for time in range(START + first_day * DAY, START + DAYS * DAY + 1, layout.step):
        if time <= START + (DAYS - late) * DAY:
            read = np.full(2, came[(time - START) // TICK])
            paths.learn(SimpleNamespace(index=time // layout.step, metered=read, shares=np.ones(1)), (0, 1))
        issued = SimpleNamespace(time=time, forecast=forecast, delivered=None, allowed=None)
        if time % every == 0:
            paths.note(issued)
    fields, per_hour = paths.fields(issued, PLANT, 1.0), layout.steps(HOUR)
    return fields["paths"][:, per_hour - 1 :: per_hour] - LEVEL, fields["learned"]


def correlation(one, other):
    return np.mean(one[0] * other[0]) / (one[0].std() * other[0].std())


@pytest.mark.parametrize("shared", [0, 0.5, 0.9])
def test_the_paths_of_two_groups_go_together_as_their_errors_did(shared):
    assert correlation(drawn(1, shared), drawn(2, shared)) == pytest.approx(shared + 0.03, abs=0.09)
    assert drawn(1, shared)[1] == 1


@pytest.mark.parametrize("other", [{"step": "30min"}, {"every": 6 * HOUR}, {"late": 31}], ids=str)
def test_also_on_another_step_or_clock_or_with_a_monthly_meter(other):
    assert correlation(drawn(1), drawn(2, **other)) == pytest.approx(correlation(drawn(1), drawn(2)), abs=0.04)
    assert drawn(2, **other)[1] == 1


def test_a_days_energy_and_its_swings_are_those_of_the_errors():
    hours = np.arange(24) * HOUR
    correlations = np.exp(-np.abs(hours[:, None] - hours) / MEMORY)
    paths, _ = drawn(1)
    assert paths.mean(axis=1).std() == pytest.approx(SIGMA * np.sqrt(correlations.mean()), rel=0.15)
    swing = SIGMA * np.sqrt(2 * (1 - correlations[0, 1])) * np.sqrt(2 / np.pi)
    assert np.abs(np.diff(paths)).mean() == pytest.approx(swing, rel=0.08)


def test_a_young_group_errs_on_the_wide_side_and_is_still_tied_to_an_old_one():
    old, young, twin = drawn(1), drawn(2, first_day=DAYS - 20), drawn(3, step="30min", first_day=DAYS)
    assert (young[1], twin[1], drawn(2, first_day=DAYS - 84)[1]) == (0, 0, 0.5)
    assert young[0].mean(axis=1).std() > old[0].mean(axis=1).std()
    assert correlation(young, twin) > 0.9
    assert correlation(young, old) > 0.12


def test_the_stand_in_has_the_correlations_of_its_two_processes():
    ahead = np.array([0, 600, HOUR, 3 * HOUR, 12 * HOUR, 2 * DAY])
    slow, mixed = (StandIn(ahead).scores(4000, START, only_slow) for only_slow in (True, False))
    assert slow[:, 0] @ slow / 4000 == pytest.approx(np.exp(-ahead / SLOW), abs=0.1)
    assert mixed[:, 0] @ mixed / 4000 == pytest.approx((np.exp(-ahead / SLOW) + np.exp(-ahead / FAST)) / 2, abs=0.1)


def test_the_stand_in_depends_on_its_number_and_the_time_alone():
    """Also from one release to the next, or the paths of instances in a rolling upgrade could not be added."""
    few, many = StandIn(np.array([HOUR])).scores(2, START + HOUR), StandIn(np.array([600, 2 * HOUR])).scores(50, START)
    assert few[:, 0] == pytest.approx(many[:2, 1])
    assert few[:, 0] == pytest.approx([0.9200, -0.9120], abs=1e-4)


def ranks_of(came, quantiles, hour=240):
    layout = Layout(weather.group(1, horizon=f"{len(came)}h"))
    ranks = Ranks(layout, 10)
    ranks.note(hour * HOUR, np.tile(quantiles(layout.levels), (len(came), 1)))
    for lead, outcome in enumerate(came, 1):
        ranks.learn(hour + lead, outcome)
    return ranks


def normal(levels):
    return LEVEL + SIGMA * ndtri(levels)


def test_a_score_is_the_outcomes_place_in_its_forecast():
    scores = np.array([-1.6, -1, np.nan, 0.3, 1.5])
    assert ranks_of(LEVEL + SIGMA * scores, normal).at([240])[0] == pytest.approx(scores, abs=0.1, nan_ok=True)


def test_a_calm_ranks_in_the_middle_of_its_ties_and_an_outage_not_at_all():
    calm = ranks_of([0.0], lambda levels: np.maximum(ndtri(levels), 0) / 4)
    assert calm.at([240])[0] == pytest.approx(ndtri([0.25]), abs=0.05)
    assert np.isnan(ranks_of([0.0], np.zeros_like).at([240])).all()


def test_an_issue_at_another_hour_lends_the_scores_of_the_same_times():
    ranks = ranks_of(LEVEL + SIGMA * np.linspace(-1, 1, 5), normal)
    same, later, earlier, too_far = ranks.at([240, 241, 238, 253])
    assert later.tolist() == same[[1, 2, 3, 4, 3]].tolist()
    assert earlier.tolist() == same[[2, 1, 0, 1, 2]].tolist()
    assert np.isnan(too_far).all()


def test_the_record_stays_bounded_with_a_meter_and_without():
    layout = Layout(weather.group(1, horizon="2h"))
    read, unread = Ranks(layout, 3), Ranks(layout, 3)
    for hour in range(70 * 24):
        read.learn(hour, LEVEL)
        for ranks in read, unread:
            ranks.note(hour * HOUR, np.tile(normal(layout.levels), (2, 1)))
    assert (len(read.hours), len(read.waiting), len(read.outcomes)) == (3 * 24 + 13, 2, 1)
    assert len(unread.waiting) == 65 * 24 + 1
