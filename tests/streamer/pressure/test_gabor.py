import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.pressure.gabor import ORIENTATIONS, SIGMAS_KM, WAVELENGTHS_KM, GaborBank, magnitudes
from streamer.pressure.geometry import eastwards, offsets

KM = 111.195


def respond(site, latitudes, longitudes, pressure):
    """Responses as [scale, orientation], and the pressure, for a field given in km east and north of the site."""
    values = pressure(*offsets(*np.array(site), latitudes[:, None], longitudes))
    row = GaborBank(*np.array([site], dtype=float).T).respond(latitudes, longitudes, values)[0]
    return row[:-1].reshape(5, 4), row[-1]


def slope(x, y):
    return 1010 + 0.012 * x - 0.005 * y


SLOPE = np.tile(1.2 * np.cos(ORIENTATIONS) - 0.5 * np.sin(ORIENTATIONS), (5, 1))


def weather(x, y):
    return 1010 - 20 * np.exp(-((x - 300) ** 2 + (y + 200) ** 2) / 500**2) + 1.5 * np.tanh((x + y - 60) / 150)


def test_offsets_are_true_in_distance_and_bearing():
    assert offsets(0.0, 179.5, 0.0, -179.5) == pytest.approx((KM, 0), abs=0.01)
    assert offsets(60.0, 5.0, 58.0, 5.0) == pytest.approx((0, -2 * KM), abs=0.01)
    assert np.hypot(*offsets(60.0, 0.0, 60.0, 180.0)) == pytest.approx(60 * KM, abs=0.1)


def test_responses_equal_the_papers_convolution():
    responses, pressure = respond((50, 5), np.arange(30, 70, 0.1), np.arange(-30, 40, 0.15), weather)
    for scale, (wavelength, sigma) in enumerate(zip(WAVELENGTHS_KM, SIGMAS_KM, strict=True)):
        x, y = np.meshgrid(*[np.linspace(-9, 9, 181) * sigma] * 2)
        for orientation, angle in enumerate(ORIENTATIONS):
            along, across = x * np.cos(angle) + y * np.sin(angle), -x * np.sin(angle) + y * np.cos(angle)
            kernel = np.exp(-(along**2 + 0.25 * across**2) / (2 * sigma**2))
            kernel *= np.cos(2 * np.pi * along / wavelength + np.pi / 2)
            expected = 100 * (kernel * weather(x, y)).sum() / (kernel * along).sum()
            assert responses[scale, orientation] == pytest.approx(expected, abs=0.03)
    assert pressure == pytest.approx(weather(0, 0), abs=0.01)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.sampled_from([45.0, 45.01, 47.3, 50.0]), st.floats(0, 6))
def test_the_edge_of_the_grid_adds_nothing(latitude, longitude):
    axes = np.linspace(45, 50, 21), np.linspace(0, 6, 25)
    level, _ = respond((latitude, longitude), *axes, lambda x, y: 1030 + 0 * x)
    assert level == pytest.approx(np.zeros((5, 4)), abs=1e-8)
    responses, _ = respond((latitude, longitude), *axes, slope)
    assert responses == pytest.approx(SLOPE, abs=0.01)
    assert magnitudes(responses.ravel()) == pytest.approx([1.3] * 5, abs=0.01)


def test_resolution_does_not_matter():
    fine, coarse = (respond((50.1, 5.1), np.arange(30, 70, d), np.arange(-30, 40, d), weather)[0] for d in (0.1, 0.5))
    assert np.abs(fine).max() > 2
    assert coarse == pytest.approx(fine, abs=0.1)


def test_holes_are_left_out_and_a_site_deep_in_one_gets_only_the_large_scales():
    axes = np.arange(40, 60, 0.25), np.arange(-10, 20, 0.25)
    responses, _ = respond((50, 5), *axes, lambda x, y: np.where(x > 40, np.nan, slope(x, y)))
    assert responses == pytest.approx(SLOPE, abs=0.01)
    responses, pressure = respond((50, 5), *axes, lambda x, y: np.where(np.hypot(x, y) < 150, np.nan, slope(x, y)))
    assert np.isnan(responses[0]).all()
    assert np.isnan(pressure)
    assert responses[-1] == pytest.approx(SLOPE[-1], abs=0.01)


@pytest.mark.parametrize(
    "longitudes",
    [
        np.arange(0, 360, 1.0),
        np.arange(-180, 180, 1.0),
        np.arange(-180, 181, 1.0),
        np.arange(150, 211, 1.0),
        np.r_[-180:-149, 150:180].astype(float),
    ],
)
@pytest.mark.parametrize("longitude", [179.5, -179.5])
def test_the_date_line_is_like_any_other_meridian(longitudes, longitude):
    latitudes = np.arange(-65, -15, 1.0)
    expected, _ = respond((-40, 0.5), latitudes, np.arange(-40, 40, 1.0), weather)
    assert respond((-40, longitude), latitudes, longitudes, weather)[0] == pytest.approx(expected, abs=1e-6)


def test_a_region_over_greenwich_may_be_numbered_to_360():
    run, positions, wraps = eastwards(np.array([0.0, 5, 350, 355]))
    assert (run.tolist(), positions.tolist(), wraps) == ([-10, -5, 0, 5], [2, 3, 0, 1], False)


def test_a_site_near_the_pole_gets_sane_responses():
    responses, _ = respond((85, 20), np.arange(60, 90.1, 0.25), np.arange(0, 360, 1.0), slope)
    assert responses == pytest.approx(SLOPE, abs=0.02)


def test_few_grids_are_cached_and_the_cache_changes_nothing():
    bank = GaborBank(np.array([50.0, 10.0, np.nan]), np.array([5.0, 5.0, np.nan]))
    values = 1000 + np.random.default_rng(0).random((9, 9))
    grids = [(np.linspace(45, 55 + i, 9), np.linspace(0, 10, 9), values) for i in (0, 0, 1, 2, 3, 0)]
    first, second, *_, last = (bank.respond(*grid) for grid in grids)
    assert first.tobytes() == second.tobytes() == last.tobytes()
    assert np.isfinite(first).all(axis=1).tolist() == [True, False, False]
    assert len(bank._filters) == 2
