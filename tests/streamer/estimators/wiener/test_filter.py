import numpy as np
import pytest

from streamer import GroupConfig
from streamer.estimators.wiener.equations import PRIOR_POWER, ROUNDING_MARGIN
from streamer.estimators.wiener.filter import (
    LONG_MEMORY,
    PRIOR,
    RECENT_SHARE,
    SEASONS,
    WINDOW,
    QuasiStationaryWiener,
    StationaryWiener,
    Wiener,
    solved_leads,
)
from streamer.layout import Layout
from streamer.state.stateful import Relabelling
from streamer.times import DAY, YEAR
from tests import weather
from tests.streamer.estimators.steps import exact_steps, forecasts, vectors


def learned(method, config, wind):
    """The filter after this wind, its forecasts, and the steps at which each site was solved."""
    estimator, solves, issued = method(Layout(config)), [], []
    steps = exact_steps(config, wind)
    for step in steps:
        solves.append(estimator.due <= step.index)
        issued.append(forecasts(estimator, [step])[0])
    return estimator, vectors(np.array(issued)), np.array(solves)


def design(wind, site):
    """One row of inputs per step, zero where unknown."""
    z = np.vstack([np.nan * wind[:2], wind])
    own, others = z[:, [site]], np.delete(z, site, axis=1)
    columns = [own[2:], own[2:] - own[1:-1], own[1:-1] - own[:-2], others[2:] - own[2:], others[2:] - others[1:-1]]
    return np.nan_to_num(np.hstack(columns)) * np.isfinite(own[2:])


def sample_weights(method, solves, step):
    """The weight of each step up to a site's last solve, from the day on which it entered the memories."""
    at = solves.nonzero()[0]
    age = np.arange(len(at))[::-1]
    recent = (1 - DAY / (WINDOW / 2)) ** age
    if method is StationaryWiener:
        by_day = (1 - DAY / LONG_MEMORY) ** age
    elif method is QuasiStationaryWiener:
        by_day = 2 * recent
    else:
        date = ((weather.START + at * step) % YEAR // DAY + 0.5).clip(max=365) * DAY
        season = (date // (YEAR / SEASONS)).astype(int)
        later = np.array([(season[day + 1 :] == season[day]).sum() for day in range(len(at))])
        moments = (season[:, None] + (np.arange(2000) + 0.5) / 2000) * YEAR / SEASONS
        inside = (np.abs((moments - date[-1] + YEAR / 2) % YEAR - YEAR / 2) < WINDOW / 2).mean(axis=1)
        by_day = RECENT_SHARE * recent + inside * (1 - DAY * SEASONS / LONG_MEMORY) ** later
    return by_day[np.searchsorted(at, np.arange(at[-1] + 1))]


@pytest.mark.parametrize("method", [Wiener, StationaryWiener, QuasiStationaryWiener])
def test_it_equals_the_batch_solution_over_two_years_with_holes(method):
    config, step = weather.group(3, "6h", horizon="18h"), DAY // 4
    wind = weather.wind(2800)
    wind[:-5][np.random.default_rng(1).random((2795, 3)) < 0.03] *= np.nan
    _, issued, solves = learned(method, config, wind)

    prior = PRIOR / step
    for site in range(3):
        weight = sample_weights(method, solves[:, site], step)
        x, z = design(wind, site), wind[: len(weight), site]
        past = x[: len(weight)]
        matrix = (past.conj().T * weight) @ past
        matrix += np.diag(ROUNDING_MARGIN * matrix.diagonal() + prior * PRIOR_POWER)
        for lead in (1, 2, 3):
            change = z[lead:] - z[:-lead]
            cross = past[:-lead].conj().T @ (weight[lead:] * np.nan_to_num(change))
            cross *= (weight @ np.isfinite(z) + prior) / (weight[lead:] @ np.isfinite(change) + prior)
            expected = wind[-1, site] + x[-1] @ np.linalg.solve(matrix, cross)
            assert issued[-1, site, lead - 1] == pytest.approx(expected, abs=2e-4)


def test_with_ample_data_it_is_least_squares_on_the_papers_lagged_winds():
    wind = weather.wind(5000)
    _, issued, _ = learned(StationaryWiener, weather.group(3), wind)
    x = np.hstack([wind[2:], wind[1:-1], wind[:-2, [2]]])
    for lead in (1, 6):
        weights = np.linalg.lstsq(x[:-lead], wind[2 + lead :, 2])[0]
        difference = issued[-100:, 2, lead - 1] - x[-100:] @ weights
        assert np.abs(difference).mean() < 0.1 * np.abs(x[-100:] @ weights - wind[-100:, 2]).mean()


def test_it_recalls_last_years_season():
    """The wind reaches the second site veered in one half of the year and backed in the other."""
    wind = weather.wind(4 * 600, 2) - 6 - 2j
    winter = np.arange(len(wind)) // 4 % 365 < 182
    wind[:, 1] *= np.where(winter, np.exp(0.5j), np.exp(-0.5j))
    config, autumn = weather.group(2, "6h"), slice(4 * 575, -1)
    seasonal, stationary, recent = (
        np.std(learned(method, config, wind)[1][autumn, 1, 0] - wind[autumn.start + 1 :, 1])
        for method in (Wiener, StationaryWiener, QuasiStationaryWiener)
    )
    assert seasonal < 0.9 * min(stationary, recent)


def test_it_beats_persistence_on_its_third_day():
    wind = weather.wind(72)
    _, issued, _ = learned(Wiener, weather.group(3), wind)
    assert np.std(issued[48:-1, 1:, 0] - wind[49:, 1:]) < 0.85 * np.std(wind[48:-1, 1:] - wind[49:, 1:])


def test_identical_sites_get_small_weights():
    estimator, _, _ = learned(Wiener, weather.group(3), np.repeat(weather.wind(600, 1), 3, axis=1))
    assert 0.01 < np.abs(estimator.weights).max() < 1


def test_each_site_is_solved_once_a_day_at_its_own_step():
    _, _, solves = learned(Wiener, weather.group(20, "10min"), weather.wind(289, 20))
    assert (solves[1:].sum(axis=0) == 2).all()
    assert solves[1:].sum(axis=1).max() == 1


def test_leads_between_solved_ones_lie_on_a_line():
    _, issued, _ = learned(Wiener, weather.group(2, horizon="15h"), weather.wind(200, 2))
    np.testing.assert_allclose(issued[..., 12], (2 * issued[..., 11] + issued[..., 14]) / 3)


@pytest.mark.parametrize("horizon", [1, 6, 7, 36, 360, 17280])
def test_solved_leads_reach_the_horizon_in_small_strides(horizon):
    leads = solved_leads(horizon)
    assert leads[-1] >= horizon > ([0, *leads])[-2]
    assert (np.diff(leads) <= np.maximum(1, np.array(leads[:-1]) / 3)).all()


def test_inputs_follow_their_neighbours_when_sites_move():
    config = weather.group(4)
    sites = [site.model_dump() for site in config.sites]
    sites[0]["longitude"], sites[3]["longitude"] = sites[3]["longitude"], sites[0]["longitude"]
    before, after = Wiener(Layout(config)), Wiener(Layout(GroupConfig(step="1h", sites=sites)))
    assert (before.neighbours != after.neighbours).any()

    steps = exact_steps(config, weather.wind(260, 4))
    forecasts(before, steps[:200])
    after.load_state(before.export_state(), Relabelling({"site": before.layout.sites}, {"site": after.layout.sites}))
    np.testing.assert_allclose(forecasts(after, steps[200:]), forecasts(before, steps[200:]), atol=1e-9)
