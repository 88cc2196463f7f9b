"""A made-up farm of three turbines in one wind, which has learned for twelve days."""

from functools import cache

import numpy as np

from streamer import Close, Engine, Sample
from tests import weather
from tests.streamer.weather.farms import wander
from tests.weather import CAPACITY, START, bodies, run

STEP, LEARNED, PER_DAY = 600, 12 * 144, 144
CONFIG = weather.group(3, "10min", leads=["10min", "1h", "3h"], estimators=["learner", "power_curve"])
SITES = [site.site for site in CONFIG.sites]
HOUR_AHEAD = 1
NOW = START + LEARNED * STEP
_NOISE = np.random.default_rng(0).normal(size=(2, 3000, 3))
SPEEDS = np.abs(8.5 + 2.4 * wander(21, 40)[:3000, :1] + 0.25 * _NOISE[0])


def reading(index, row, speed=None):
    speed = SPEEDS[index, row] if speed is None else speed
    power = weather.turbine_power(min(speed + 0.12 * _NOISE[1, index, row], 24))
    return Sample(START + index * STEP, SITES[row], round(speed, 2), power=round(float(power), 1))


def later(count, change=lambda t, row, sample: sample):
    """The steps after the learning, as lists of samples. `change` may give None for a silent site."""
    return [[sample for row in range(3) if (sample := change(t, row, reading(LEARNED + t, row)))] for t in range(count)]


@cache
def _learned():
    engine = Engine(CONFIG, publish_from=NOW)
    run(engine, weather.records([[reading(index, row) for row in range(3)] for index in range(LEARNED)]))
    return engine.snapshot()


def learned(**settings):
    return Engine.restore(_learned(), CONFIG.model_validate(dict(CONFIG) | settings))


def forecasts(engine, steps):
    """Per step, each site's forecast, and the total's under None."""
    return [{body["site"]: body for body in bodies(run(engine, [*step, Close(step[0].time)]))} for step in steps]


def delivered(body):
    return body.get("delivered", body["power"])


def at_the_meter(steps, said, count):
    """Of the total an hour ahead, from the first `count` steps: its RMSE over persistence's, and its coverage."""
    meter = np.array([sum(sample.power for sample in step) for step in steps])
    totals = [delivered(step[None]) for step in said[:count]]
    mean = np.array([total["mean"][HOUR_AHEAD] for total in totals])
    low, high = (np.array([total["quantiles"][level][HOUR_AHEAD] for total in totals]) for level in ("0.05", "0.95"))
    outcome, rounding = meter[6 : count + 6], 1e-4 * CAPACITY
    inside = (low - rounding <= outcome) & (outcome <= high + rounding)
    return np.linalg.norm(mean - outcome) / np.linalg.norm(meter[:count] - outcome), inside.mean()
