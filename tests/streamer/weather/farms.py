"""Made-up farms that report power only, with weather sources of any quality and readings of any lateness."""

from datetime import datetime
from functools import cache
from math import nan

import numpy as np
from scipy.signal import lfilter

from streamer import Close, Engine, GroupConfig, Issue, Sample, WeatherWind
from streamer.times import DAY, HOUR
from tests.weather import CAPACITY, START, bodies, run

SITES = ("a", "b")
HOURS = 24 * 130


def config(**settings):
    sites = [{"site": site, "capacity": CAPACITY} for site in SITES]
    defaults = {"step": "1h", "sites": sites, "leads": ["1h", "6h", "12h", "24h"], "estimators": ["weather_model"]}
    return GroupConfig.model_validate(defaults | settings)


def wander(seed, memory):
    """Noise of unit variance that forgets over so many hours."""
    keep = np.exp(-1 / memory)
    return lfilter(
        [np.sqrt(1 - keep**2)], [1, -keep], np.random.default_rng(seed).normal(size=(HOURS, len(SITES))), axis=0
    )


AIR = 5 + 4.5 * (wander(0, 20)[:, :1] + 1j * wander(1, 20)[:, :1]) + wander(2, 6)
SPEED, DIRECTION = np.abs(AIR), np.degrees(np.arctan2(-AIR.real, -AIR.imag)) % 360
POWER = np.clip((SPEED + 0.3 * wander(3, 1) - 3) / 9, 0, 1) ** 2


def runs(hours, source="default", error=1.0, seed=10, scale=1.0, reach=36, every=12, **fields):
    """Runs issued in a range of hours. Their errors are those of `seed`, whichever the run."""
    said = np.abs(scale * (SPEED + error * wander(seed, 6)))
    return [
        WeatherWind(START + first * HOUR, START + t * HOUR, site, said[t, i], DIRECTION[t, i], source, **fields)
        for first in hours
        if first % every == 0
        for t in range(first, first + reach + 1)
        for i, site in enumerate(SITES)
    ]


def provided(hours, shares, source="vendor", **timing):
    """Runs of a power forecast that says `shares[hour, site]`."""
    return [
        row._replace(
            speed=nan, direction=nan, power=CAPACITY * shares[(row.time - START) // HOUR, SITES.index(row.site)]
        )
        for row in runs(hours, source, **timing)
    ]


def stream(group, weather, days, batch=1, measured=lambda hour, site: True):
    """Records as they become known. Readings come every `batch` hours."""
    timed = [(wind.issued, 0, wind) for wind in weather]
    for hour in range(24 * days):
        time, arrives = START + hour * HOUR, START + -(-hour // batch) * batch * HOUR
        samples = [Sample(time, s, power=CAPACITY * POWER[hour, i]) for i, s in enumerate(SITES) if measured(hour, s)]
        timed += [(arrives, 1, record) for record in (*samples, Close(time))]
    timed += [(time, 2, Issue(time)) for time in group.issue_times(START - 1, START + days * DAY - 1)]
    return [record for known, _, record in sorted(timed, key=lambda entry: entry[:2]) if known < START + days * DAY]


def hour_of(text):
    return (int(datetime.fromisoformat(text).timestamp()) - START) // HOUR


def cases(forecasts, first_day=0, last_day=999, leads=slice(None)):
    """The sites' outcomes, means and quantiles, as shares of capacity."""
    rows = [
        (POWER[hour_of(time), SITES.index(body["site"])] * CAPACITY, *values)
        for body in forecasts
        if body["site"] and "power" in body and first_day <= hour_of(body["issued"]) // 24 < last_day
        for time, *values in list(
            zip(body["times"], body["power"]["mean"], *body["power"]["quantiles"].values(), strict=True)
        )[leads]
    ]
    table = np.array(rows) / CAPACITY
    return table[:, 0], table[:, 1], table[:, 2:]


def rmse(forecasts, *days, **leads):
    outcome, mean, _ = cases(forecasts, *days, **leads)
    return np.sqrt(np.mean((outcome - mean) ** 2))


def coverage(forecasts, *days, **leads):
    outcome, _, quantiles = cases(forecasts, *days, **leads)
    return np.mean((quantiles[:, 0] - 1e-4 <= outcome) & (outcome <= quantiles[:, -1] + 1e-4))


def replay(group, records):
    engine = Engine(group)
    return engine, bodies(run(engine, records))


BIDDING = config(issue_every="6h", leads=["12h", "18h", "24h"])
LEARNING_DAYS = 40


@cache
def _learned():
    engine, _ = replay(BIDDING, stream(BIDDING, runs(range(24 * LEARNING_DAYS)), LEARNING_DAYS))
    return engine.snapshot()


def carry_on(weather, days, change=lambda sample: sample, settings=None, **readings):
    """An engine that has learned for `LEARNING_DAYS` from the default source, and its forecasts up to `days`."""
    group, cut = config(**dict(BIDDING) | (settings or {})), START + LEARNING_DAYS * DAY
    engine = Engine.restore(_learned(), group)
    later = [record for record in stream(group, weather, days, **readings) if record[0] >= cut]
    return engine, bodies(run(engine, [change(one) if isinstance(one, Sample) else one for one in later]))
