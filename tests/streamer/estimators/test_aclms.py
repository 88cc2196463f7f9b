import numpy as np
import pytest

from streamer.estimators.aclms import CALM_ENERGY, TAPS, Aclms, Clms
from streamer.layout import Layout
from tests import weather
from tests.streamer.estimators.steps import exact_steps, forecasts, vectors


@pytest.mark.parametrize("method", [Aclms, Clms])
def test_it_follows_the_papers_equations(method):
    """Eqs. 9 to 13 on the stacked vector, with the step normalised."""
    config, wind = weather.group(2), weather.wind(400, 2)
    wind[[50, 51, 200], 0] = np.nan
    issued = forecasts(method(Layout(config)), exact_steps(config, wind))

    def stacked(x):
        return np.concatenate([x, x.conj()]) if method is Aclms else x

    for site, z in enumerate(wind.T):
        weights = np.zeros(len(stacked(z[:TAPS])), dtype=complex)
        weights[0] = 1
        for t in range(TAPS, len(z)):
            x = stacked(z[t - TAPS : t][::-1])
            if np.isfinite(error := z[t] - x @ weights):
                weights += 0.005 * error * x.conj() / (np.vdot(x, x).real + CALM_ENERGY * len(x))
        series = list(z)
        for _ in range(6):
            series.append(stacked(np.array(series[: -TAPS - 1 : -1])) @ weights)
        np.testing.assert_allclose(vectors(issued)[-1, site], series[-6:], rtol=1e-10)
        np.testing.assert_allclose(issued[-1, site, :, 0], np.abs(series[-6:]), rtol=1e-10)


def test_only_the_augmented_filter_learns_that_u_and_v_behave_differently():
    random = np.random.default_rng(0)
    wind = np.zeros((4000, 1), dtype=complex)
    for t in range(1, len(wind)):
        wind[t] = 0.95 * wind[t - 1].real + random.normal() + 3j * random.normal()
    config = weather.group(1)
    steps = exact_steps(config, wind)
    augmented, plain = (
        np.std(vectors(forecasts(method(Layout(config)), steps))[3000:-1, :, 0] - wind[3001:])
        for method in (Aclms, Clms)
    )
    assert augmented < 1.05 * np.hypot(1, 3)  # the best that any filter can do
    assert plain > 1.1 * augmented


def test_a_storm_adapts_the_weights_no_faster_than_a_breeze():
    config, wind = weather.group(1), 10 + 0.2 * weather.wind(400, 1)
    breeze, storm = Aclms(Layout(config)), Aclms(Layout(config))
    forecasts(breeze, exact_steps(config, wind))
    forecasts(storm, exact_steps(config, 3 * wind))
    np.testing.assert_allclose(storm.weights, breeze.weights, atol=1e-4)
