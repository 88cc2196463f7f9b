"""What the papers' methods promise beyond the suite that every estimator passes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.channels import POWER, SPEED
from streamer.estimators.registry import ESTIMATORS
from streamer.layout import Layout
from streamer.state.stateful import Relabelling
from tests import weather
from tests.streamer.estimators.steps import exact_steps, forecasts, vectors

COMPLEX = ["aclms", "clms", "wiener", "wiener_stationary", "wiener_quasi_stationary"]
ALL = [*COMPLEX, "var", "svr_ukf", "ar", "ar_kalman", "ann", "svr"]
DEFAULT = ["aclms", "wiener", "svr_ukf"]


def run(name, config, wind, indices=None):
    return forecasts(ESTIMATORS[name](Layout(config)), exact_steps(config, wind, indices))


def size(state):
    return sum(map(size, state.values())) if isinstance(state, dict) else state.nbytes


@pytest.mark.parametrize("name", ALL)
def test_the_first_forecast_is_persistence_on_the_methods_own_channels(name):
    (issued,) = run(name, weather.group(2), [[3 + 4j, np.nan]])
    expected = [5, 3, 4, np.nan] if name in COMPLEX else [5, np.nan, np.nan, np.nan]
    np.testing.assert_allclose(issued[0], np.tile(expected, (6, 1)))
    assert np.isnan(issued[1]).all()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("wind", [0j, 7.3 + 1j])
def test_weeks_of_constant_wind_are_forecast_to_go_on(name, wind):
    issued = run(name, weather.group(2), np.full((400, 2), wind))
    np.testing.assert_allclose(issued[..., SPEED], abs(wind), atol=0.06)


@pytest.mark.parametrize("name", COMPLEX)
def test_one_flipped_vane_reading_barely_moves_the_weights(name):
    config = weather.group(2)
    wind = -12j + 0.3 * (weather.wind(300, 2) - 6 - 2j)
    flipped = wind.copy()
    flipped[260, 0] *= -1
    clean, spoiled = (vectors(run(name, config, z))[270:] for z in (wind, flipped))
    assert np.abs(spoiled - clean).max() < 0.06


@pytest.mark.parametrize("name", COMPLEX)
def test_a_sustained_turn_is_followed(name):
    wind = -12j + 0.3 * (weather.wind(300, 2) - 6 - 2j)
    wind[260:] *= -1
    issued = vectors(run(name, weather.group(2), wind))
    assert np.abs(issued[263:-1, :, 0] - wind[264:]).max() < 1.5


@pytest.mark.parametrize("name", ALL)
def test_the_wind_before_a_gap_is_no_lag_after_it(name):
    config, wind = weather.group(2), weather.wind(200, 2)
    wind[-1] = 16
    short, long = (run(name, config, wind, [*range(199), 199 + gap])[-1] for gap in (24, 24 * 365 * 4 + 48))
    np.testing.assert_allclose(short, long, atol=1e-9)
    if name not in ("svr", "ann"):  # they cannot follow a wind that they have not seen
        assert np.abs(short[:, 0, SPEED] - 16).max() < 2.5


@pytest.mark.parametrize("name", DEFAULT)
def test_a_lead_has_one_forecast_whichever_others_are_asked(name):
    wind = weather.wind(320, 2)
    every, few = weather.group(2, "10min"), weather.group(2, "10min", leads=["20min", "70min", "5h"])
    chosen = Layout(few).leads - 1
    # The daily solve depends on the sites' names alone, so the two runs solve at the same steps.
    np.testing.assert_array_equal(run(name, few, wind), run(name, every, wind)[:, :, chosen])


@pytest.mark.parametrize("name", DEFAULT)
def test_a_longer_horizon_keeps_what_was_learned(name):
    short, long = weather.group(3), weather.group(3, horizon="12h")
    steps = exact_steps(short, weather.wind(301))
    before, after = ESTIMATORS[name](Layout(short)), ESTIMATORS[name](Layout(long))
    forecasts(before, steps[:-1])
    after.load_state(before.export_state(), Relabelling({"lead": range(1, 7)}, {"lead": range(1, 13)}))
    np.testing.assert_allclose(forecasts(after, steps[-1:])[:, :, :6], forecasts(before, steps[-1:]), atol=0.02)


@pytest.mark.parametrize(("name", "limit"), [("wiener", 200_000), ("svr_ukf", 30_000)])
def test_state_per_site_is_small_and_does_not_grow(name, limit):
    config = weather.group(20, "10min")
    estimator = ESTIMATORS[name](Layout(config))
    at_first = size(estimator.export_state())
    forecasts(estimator, exact_steps(config, weather.wind(200, 20)))
    assert size(estimator.export_state()) == at_first < 20 * limit


@pytest.mark.parametrize("name", DEFAULT)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(spells=st.lists(st.tuples(st.integers(1, 60), st.floats(0, 60), st.floats(0, 7), st.booleans()), min_size=4))
def test_no_run_of_spells_makes_a_long_recursion_run_away(name, spells):
    """Each spell moves evenly to a new speed while it spins, or is a silence."""
    wind, speed = [], 5.0
    for steps, target, spin, silent in spells[:8]:
        spell = np.linspace(speed, target, steps) * np.exp(1j * spin * np.arange(steps))
        wind += list(spell * np.nan if silent and wind else spell)
        speed = target
    issued = run(name, weather.group(1, "10min", leads=["10min", "48h"]), np.array(wind)[:, None])
    assert np.isnan(issued[..., POWER]).all()
    assert (issued[..., SPEED] >= 0).all()
    assert (issued[..., SPEED] < 150).all()
