import numpy as np
import pytest
from filterpy.kalman import JulierSigmaPoints, KalmanFilter, UnscentedKalmanFilter
from sklearn.svm import SVR

from streamer.channels import SPEED
from streamer.estimators.speed import svr_ukf
from streamer.estimators.speed.ar import ArKalman
from streamer.estimators.speed.dynamics import (
    ESTIMATE_SHARE,
    KAPPA,
    MEASUREMENT_SHARE,
    PROCESS_SHARE,
    Transition,
    _shift,
)
from streamer.estimators.speed.svr_ukf import SvrUkf
from streamer.layout import Layout
from tests import weather
from tests.streamer.estimators.steps import exact_steps, forecast, forecasts


def fitted(method, site):
    """An estimator that will not refit again, the site's transition written out anew, and the steps to come."""
    config, wind = weather.group(2), weather.wind(340, 2)
    wind[[310, 320, 321]] = np.nan
    estimator, steps = method(Layout(config)), exact_steps(config, wind)
    forecasts(estimator, steps[:300])
    estimator.refit(site)
    estimator.due[:] = 10**6
    coefficients, constant = estimator.transition.terms[site, :3].copy(), estimator.transition.terms[site, 3]

    lags, speeds = estimator.examples(site)
    # Rounded as in the estimator, since the solver's stopping point depends on the last bit.
    errors = speeds - (lags * coefficients).sum(axis=1) - constant
    size = np.sqrt(np.mean(errors**2))
    model = SVR(C=svr_ukf.PENALTY * size, epsilon=svr_ukf.TUBE * size, gamma=0.5 / lags.std() ** 2).fit(lags, errors)
    mean = model.predict(lags).mean()

    def transition(x, with_svr=True):
        correction = model.predict(x[None])[0] - mean if with_svr and method is SvrUkf else 0
        return np.array([x @ coefficients + constant + correction, x[0], x[1]])

    return estimator, transition, steps[300:]


@pytest.mark.parametrize("penalty", [svr_ukf.PENALTY, 3.0], ids=["as shipped", "strongly curved"])
def test_it_equals_filterpys_filter_over_scikit_learns_svr(penalty, monkeypatch):
    monkeypatch.setattr(svr_ukf, "PENALTY", penalty)
    estimator, transition, steps = fitted(SvrUkf, site=1)
    peer = UnscentedKalmanFilter(
        3, 1, 1, hx=lambda x: x[:1], fx=lambda x, dt, **kw: transition(x, **kw), points=JulierSigmaPoints(3, KAPPA)
    )
    peer.x, peer.P = estimator.filter.mean[1].copy(), estimator.filter.covariance[1].copy()
    for step in steps:
        noise = estimator.filter.noise[1]
        peer.Q = np.diag([PROCESS_SHARE * noise, 0, 0])
        peer.predict()
        peer.sigmas_f = peer.points_fn.sigma_points(peer.x, peer.P)  # older filterpy leaves Q out of the update
        share = ESTIMATE_SHARE if np.isnan(step.measured[1, SPEED]) else MEASUREMENT_SHARE
        peer.update(step.filled[1, :1], R=share * noise)
        estimator.learn(step)
        np.testing.assert_allclose(estimator.filter.mean[1], peer.x, atol=2e-4)
        np.testing.assert_allclose(estimator.filter.covariance[1], peer.P, atol=2e-4)

    noise, state = estimator.filter.noise[1], peer.x.copy()
    peer.Q = np.diag([PROCESS_SHARE * noise, 0, 0])
    speeds, interval = forecast(estimator, step)[1, :, SPEED], estimator.extras(step)
    for lead in range(6):
        state = transition(state, lead < SvrUkf.reach)
        peer.predict(with_svr=lead < SvrUkf.reach)
        margin = 1.959964 * np.sqrt(peer.P[0, 0] + MEASUREMENT_SHARE * noise)
        assert speeds[lead] == pytest.approx(state[0], abs=5e-4)
        assert interval["speed_upper"][1, lead] == pytest.approx(state[0] + margin, abs=5e-4)
        assert interval["speed_lower"][1, lead] == pytest.approx(max(state[0] - margin, 0), abs=5e-4)


def test_ar_kalman_equals_filterpys_linear_filter():
    estimator, transition, steps = fitted(ArKalman, site=0)
    constant = transition(np.zeros(3))
    peer = KalmanFilter(3, 1)
    peer.F, peer.H = np.array([transition(x) - constant for x in np.eye(3)]).T, np.eye(3)[:1]
    peer.x, peer.P = estimator.filter.mean[0].copy(), estimator.filter.covariance[0].copy()
    for step in steps:
        noise = estimator.filter.noise[0]
        peer.predict(u=constant, B=np.eye(3), Q=np.diag([PROCESS_SHARE * noise, 0, 0]))
        share = ESTIMATE_SHARE if np.isnan(step.measured[0, SPEED]) else MEASUREMENT_SHARE
        peer.update(step.filled[0, SPEED], R=share * noise)
        (issued,) = forecasts(estimator, [step])
        assert issued[0, 0, SPEED] == pytest.approx(transition(peer.x)[0], abs=1e-9)
        np.testing.assert_allclose(estimator.filter.covariance[0], peer.P, atol=1e-9)


def test_the_kernel_is_the_gaussian_near_and_far():
    transition, distance = Transition(1), np.append(np.linspace(0, 8, 200), [50, 1e4])
    transition.set_linear(0, np.zeros(3), 0.0)
    transition.set_supports(0, np.zeros((1, 3)), np.ones(1), 0.0, 0.5)
    states = np.zeros((1, len(distance), 3))
    states[0, :, 2] = distance
    _shift(transition.terms, transition.supports, transition.scratch, True, states)
    np.testing.assert_allclose(states[0, :, 0], np.exp(-0.5 * distance**2), atol=3e-6)


def test_the_interval_holds_95_per_cent_of_what_comes():
    config, wind = weather.group(3), weather.wind(1500)
    estimator, inside = SvrUkf(Layout(config)), []
    for t, step in enumerate(exact_steps(config, wind[:-6])):
        estimator.learn(step)
        interval, speeds = estimator.extras(step), np.abs(wind[t + 1 : t + 7]).T
        inside.append((interval["speed_lower"] <= speeds) & (speeds <= interval["speed_upper"]))
    np.testing.assert_allclose(np.mean(inside[200:], axis=(0, 1)), 0.95, atol=0.025)


def test_it_follows_a_storm_stronger_than_any_it_has_seen():
    config, wind = weather.group(1), weather.wind(400, 1)
    wind[-20:] = 35
    issued = forecasts(SvrUkf(Layout(config)), exact_steps(config, wind))
    assert issued[-1, 0, 0, SPEED] > 30


def test_a_step_refits_one_site_of_twenty_even_after_a_gap(monkeypatch):
    config, refits = weather.group(20), []
    estimator = SvrUkf(Layout(config))
    monkeypatch.setattr(estimator, "refit", lambda site: refits.append((step.index, site)))
    for step in exact_steps(config, weather.wind(3000, 20), [*range(500), *range(9000, 11500)]):
        estimator.learn(step)
    indices, sites = np.array(refits).T
    assert len(set(indices)) == len(indices)
    assert 5 <= np.bincount(sites).min() <= np.bincount(sites).max() <= 12
