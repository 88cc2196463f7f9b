"""In weather that can be foreseen, every registered estimator says something, and says it better than persistence."""

from functools import cache

import numpy as np
import pytest

from streamer import Engine, Sample
from streamer.estimators.registry import ESTIMATORS
from tests import weather

STEPS, SCORED, LEADS, WINDOW = 600, 150, 3, 3
CONFIG = weather.group(2, horizon=f"{LEADS}h", estimators=list(ESTIMATORS), publish_estimators=True)
# What each must forecast well. One that is not named here is judged on all that it gives, which must be something.
OUTPUTS = {
    **dict.fromkeys(("aclms", "clms"), "u v"),
    **dict.fromkeys(("wiener", "wiener_stationary", "wiener_quasi_stationary"), "speed u v"),
    **dict.fromkeys(("var", "svr_ukf", "ar", "ar_kalman", "ann", "svr"), "speed"),
    **dict.fromkeys(("learner", "weather_model", "pressure_model"), "speed u v power"),
    **dict.fromkeys(("soa", "gabor1"), "power ramp_signal"),
    "power_curve": "power",
    "gabor2": "ramp_signal",
}
TURNING, SWINGING = 0, 1
# These adapt to a swing about a steady mean only over years, and to a wind that keeps turning within weeks.
JUDGED_WHERE_IT_TURNS = ("aclms", "clms")


@cache
def foreseeable():
    """The truth as {quantity: [step, site]}, and each site's forecasts. The speed swings every 17 hours."""
    random, phase = np.random.default_rng(3), 2 * np.pi * (np.arange(STEPS + 13)[:, None] - [0, 1]) / 17
    speed = 8 + 3 * np.sin(phase) + random.normal(0, 0.15, phase.shape)
    direction = 240 + 25 * np.sin(phase + 0.5) + random.normal(0, 1, phase.shape)
    direction[:, TURNING] = np.degrees(phase[:, TURNING]) % 360
    power = weather.turbine_power(speed)
    steps = [
        [Sample(weather.START + 3600 * t, f"s{i}", speed[t, i], direction[t, i], power=power[t, i]) for i in range(2)]
        for t in range(len(phase))
    ]
    messages = weather.run(Engine(CONFIG), weather.with_outlooks(steps, error=0.3))

    angle = np.radians(direction)
    means = np.mean([np.roll(power, back, axis=0) for back in range(WINDOW)], axis=0) / weather.CAPACITY
    truth = {"speed": speed, "u": -speed * np.sin(angle), "v": -speed * np.cos(angle), "power": power}
    truth["ramp_signal"] = np.roll(means, -WINDOW, axis=0) - means
    return truth, [[body["estimators"] for body in weather.bodies(messages, site=site)] for site in ("s0", "s1")]


def relative_error(name, quantity):
    """At its worst lead, as a share of the error of expecting no change. NaN if it ever has no opinion."""
    truth, issued = foreseeable()
    site, times = TURNING if name in JUDGED_WHERE_IT_TURNS else SWINGING, np.arange(STEPS - SCORED, STEPS)
    outcomes = truth[quantity][times[:, None] + np.arange(1, LEADS + 1), site]
    said = np.array([issued[site][t].get(name, {}).get(quantity, [None] * LEADS) for t in times], dtype=float)
    unchanged = 0 if quantity == "ramp_signal" else truth[quantity][times, site, None]
    return np.max(np.linalg.norm(said - outcomes, axis=0) / np.linalg.norm(unchanged - outcomes, axis=0))


@pytest.mark.parametrize("name", [name for name in ESTIMATORS if name != "persistence"])
def test_it_beats_persistence_at_every_lead(name):
    truth, issued = foreseeable()
    quantities = OUTPUTS.get(name, "").split() or truth.keys() & issued[SWINGING][STEPS].get(name, {}).keys()
    errors = {quantity: relative_error(name, quantity) for quantity in quantities}
    assert errors
    assert all(error < 0.9 for error in errors.values()), errors


@pytest.mark.parametrize("quantity", ["speed", "u", "v", "power"])
def test_persistence_repeats_the_last_measurement(quantity):
    assert relative_error("persistence", quantity) == pytest.approx(1, abs=1e-4)
