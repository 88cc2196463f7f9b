import numpy as np
import pytest
from sklearn.linear_model import Ridge
from sklearn.neural_network import MLPRegressor
from sklearn.svm import SVR

from streamer.channels import SPEED
from streamer.estimators.speed import ann, ar
from streamer.estimators.speed.refitted import MOMENTS_HALF_LIFE, WINDOW_ROWS
from streamer.estimators.speed.svr import Svr
from streamer.layout import Layout
from streamer.times import HOUR
from tests import weather
from tests.streamer.estimators.steps import exact_steps, forecast, forecasts

WIND = weather.wind(180, 1)
WIND[60] = np.nan
SPEEDS = np.abs(WIND[:, 0])
ROWS = np.lib.stride_tricks.sliding_window_view(SPEEDS, 4)[:, ::-1]
ROWS = ROWS[np.isfinite(ROWS).all(axis=1)]
# The window keeps single precision.
LAGS, TARGETS = np.hsplit(np.roll(ROWS, -1, axis=1).astype(np.float32).astype(float), [3])
CENTRE, SCALE = LAGS.mean(), LAGS.std()


def issued_after_a_refit(method):
    config = weather.group(1)
    estimator, steps = method(Layout(config)), exact_steps(config, WIND)
    forecasts(estimator, steps)
    estimator.refit(0)
    return forecast(estimator, steps[-1])[0, :, SPEED]


def recursed(predict):
    series = list(SPEEDS)
    for _ in range(6):
        series.append(predict(np.array([series[:-4:-1]]))[0])
    return series[-6:]


def test_ar_is_a_weighted_ridge_regression_of_the_change():
    weight = 0.5 ** (np.arange(len(ROWS))[::-1] * HOUR / MOMENTS_HALF_LIFE)
    mean = np.average(ROWS[:, 0], weights=weight)
    model = Ridge(ar.PRIOR / HOUR, fit_intercept=False).fit(ROWS[:, 1:] - mean, ROWS[:, 0] - ROWS[:, 1], weight)
    expected = recursed(lambda x: x[:, 0] + model.predict(x - mean))
    np.testing.assert_allclose(issued_after_a_refit(ar.Ar), expected, rtol=1e-9)


def test_growth_without_end_is_not_fitted():
    rows = np.column_stack([np.lib.stride_tricks.sliding_window_view(1.1 ** np.arange(40), 4)[:, ::-1], np.ones(37)])
    coefficients, _ = ar.fit_autoregression(rows.T @ rows, ridge=1.0)
    assert np.abs(np.roots([1, *-coefficients])).max() == pytest.approx(1)


def test_svr_is_scikit_learns_on_standardised_speeds():
    model = SVR(C=8, epsilon=0.1, gamma=0.5, tol=1e-6).fit((LAGS - CENTRE) / SCALE, (TARGETS[:, 0] - CENTRE) / SCALE)
    expected = recursed(lambda x: CENTRE + SCALE * model.predict((x - CENTRE) / SCALE))
    np.testing.assert_allclose(issued_after_a_refit(Svr), expected, atol=0.01)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_ann_is_scikit_learns_network_on_standardised_speeds():
    model = MLPRegressor(
        hidden_layer_sizes=(ann.HIDDEN,),
        activation="logistic",
        solver="lbfgs",
        alpha=ann.WEIGHT_DECAY,
        max_iter=ann.ITERATIONS,
        random_state=0,
    ).fit((LAGS - CENTRE) / SCALE, (TARGETS[:, 0] - CENTRE) / SCALE)
    expected = recursed(lambda x: CENTRE + SCALE * model.predict((x - CENTRE) / SCALE))
    np.testing.assert_allclose(issued_after_a_refit(ann.Ann), expected, atol=1e-3)


def test_a_full_window_spans_six_weeks():
    config, speeds = weather.group(1), np.arange(3000)[:, None] / 100
    estimator = ar.Ar(Layout(config))
    forecasts(estimator, exact_steps(config, speeds))
    _, targets = estimator.examples(0)
    assert len(targets) == WINDOW_ROWS
    assert np.ptp(targets) * 100 == pytest.approx(6 * 7 * 24, rel=0.02)
