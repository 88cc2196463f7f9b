"""The forecast owns up to what it does not know: in its status, and in the width of its bands."""

import numpy as np
import pytest

from streamer import Engine, Sample
from streamer.times import HOUR
from tests import weather
from tests.weather import START, bodies, run


def test_a_site_whose_forecast_has_not_beaten_persistence_is_still_warming():
    """Nothing beats persistence at a farm that stands still."""
    steps = [[Sample(START + t * HOUR, "s0", power=0.0)] for t in range(10 * 24)]
    assert {body["status"] for body in bodies(run(Engine(weather.group(1)), weather.records(steps)))} == {"warming"}


def test_after_a_gap_the_bands_are_three_tenths_wider_and_narrow_again():
    # No outcome is known before the gap, nor learned from in these five hours, so nothing else changes the width.
    config = weather.group(1, "10min", leads=["6h"], estimators=[])
    steps = [[Sample(START + 600 * t, "s0", 12 + t % 3 / 10)] for t in (*range(5), *range(1000, 1031))]
    bands = [body["speed"]["quantiles"] for body in bodies(run(Engine(config), weather.records(steps)))]
    hourly = np.array([band["0.95"][0] - band["0.05"][0] for band in bands[5::6]])
    assert hourly[:3] / hourly[-1] == pytest.approx([1.3, 1.15, 1.075], abs=0.02)
