"""Joins what the last measurements said to what the weather says now.

At the last step, measurements turned the weather's forecast `then` into `near`, with a smaller variance. Read as
Bayes' rule, they added the precision 1/V(near) − 1/V(then). The same evidence is applied to the weather's forecast
now. With no new run that gives `near` again; where the measurements added nothing, it gives the weather alone.
"""

import numpy as np

from streamer.channels import BAND_OF, BANDS, LEARNING_UNITS, POWER, POWER_BAND, SPEED
from streamer.forecast.latest import Latest
from streamer.inputs.stage import Health
from streamer.layout import Layout
from streamer.learning.distribution import BAND_IN_SIGMAS
from streamer.step import Step
from streamer.times import HOUR
from streamer.weather.outlook import Expectation

# Beyond the near leads the evidence fades, by e in these times: a run's errors pass sooner than the weather does.
FADING_WITH_RUNS, FADING_WITHOUT = 8 * HOUR, 18 * HOUR
# A site that falls silent is believed less by e in this time, unless its neighbours speak for it.
SILENCE_FADING = 4 * HOUR
# In learning units, no forecast is taken to be surer than this. Nor do measurements explain more of a variance.
LEAST_SIGMA, MOST_EXPLAINED = 0.3, 0.98


def trust(layout: Layout, step: Step, health: Health) -> np.ndarray:
    """[row, channel]. An estimated level counts as far as it is surer than the weather."""
    believed = np.empty(step.level.shape)
    believed.fill(1)
    if step.weather is None or not step.doubt[:-1, BANDS].any():
        return believed
    alone = step.weather.alone
    sure = 1 - step.doubt[:-1, BANDS] ** 2 / _variance(layout, alone.quantiles[:-1, 0])
    recent = np.exp(-health.silence[:, BANDS] * (layout.step / SILENCE_FADING))
    believed[:-1] = np.where(alone.covered[:-1, :1], np.fmax(sure, recent), 1)[:, BAND_OF]
    believed[-1] = 1 - step.shares @ (1 - believed[:-1, POWER])
    return believed


def join(layout: Layout, latest: Latest, then: Expectation, now: Expectation, age: int) -> Expectation:
    """`then` is at the near leads from the last step, and `now` at all leads from `age` steps later."""
    leads = age + layout.all_leads
    near, then = (at_leads(layout.leads, leads, part) for part in (latest.near.get(), then))
    within = (leads <= layout.horizon)[:, None]
    weight = np.where(np.isnan(near.mean + then.mean), 0, _belief(layout, latest, then, now, leads))
    # Beyond the near leads `then` is of another time, so it cannot tell how the run has changed since.
    news = np.nan_to_num(np.where(within | ~then.covered[..., None], now.mean - then.mean, 0))

    new, old, close = (_variance(layout, part.quantiles)[..., BAND_OF] for part in (now, then, near))
    old = np.where(np.isnan(old), new, old)
    # Far ahead, a narrower band is only another calibration of the same run, and must not hold out against a new one.
    most = np.where(then.covered, np.exp(-2 * leads * (layout.step / FADING_WITH_RUNS)), 1)[..., None]
    explained = np.nan_to_num(1 - close / old).clip(0, MOST_EXPLAINED * most)
    informed = old * (1 - weight**2 * explained)
    added_precision = 1 / informed - 1 / old
    variance = 1 / (1 / new + added_precision)
    correction = weight * np.nan_to_num(near.mean - then.mean) * np.minimum(variance / informed, 1)
    mean = now.mean + correction - variance * added_precision * news

    # The near forecast's shape holds as far as the weather is still what it was.
    kept = weight * np.minimum(new / old, 1) * np.exp(-(news**2) / old)
    quantiles = mean[..., BANDS, None] + _spread(near, kept * np.sqrt(variance / (old * (1 - explained))))
    quantiles += _spread(now, (1 - kept) * np.sqrt(variance / new))
    timed = np.nan_to_num(np.where(np.isnan(mean[..., POWER]), kept[..., SPEED], kept[..., POWER]))[..., None] * within
    return Expectation(mean, quantiles, timed * np.nan_to_num(near.chance) + (1 - timed) * now.chance, now.covered)


def _belief(layout: Layout, latest: Latest, then: Expectation, now: Expectation, leads: np.ndarray) -> np.ndarray:
    """[row, lead, channel]: how much of the measurements' evidence still counts."""
    beyond = np.maximum(leads - layout.horizon, 0) * layout.step
    fading = np.exp(-beyond / np.where(then.covered, FADING_WITH_RUNS, FADING_WITHOUT))
    # A near forecast that had no run, or has yet to learn what a run is worth, is believed only at short leads.
    versed = latest.maturity[:, None] * then.covered
    fading *= np.where(now.covered, versed + (1 - versed) * np.exp(-leads * (layout.step / FADING_WITH_RUNS)), 1)
    return latest.trust[:, None] * fading[..., None]


def _spread(expected: Expectation, factors: np.ndarray) -> np.ndarray:
    """Its quantiles less its mean, times the factors by channel."""
    return np.nan_to_num(expected.quantiles - expected.mean[..., BANDS, None]) * factors[..., BANDS, None]


def add_up(joined: Expectation, shares: np.ndarray, bounds: np.ndarray) -> Expectation:
    """Within the bounds, and with the total's mean the sum of its sites'."""
    low, high = bounds[:, None, :, 0], bounds[:, None, :, 1]
    mean, quantiles, sites = joined.mean.clip(low, high), joined.quantiles.copy(), shares > 0
    total = shares[sites] @ mean[:-1][sites, :, POWER]
    if sites.any() and np.isfinite(total).all():
        quantiles[-1, :, POWER_BAND] += (total - joined.mean[-1, :, POWER])[:, None]
        mean[-1, :, POWER] = total
    return joined._replace(mean=mean, quantiles=quantiles.clip(low[..., BANDS, None], high[..., BANDS, None]))


def _variance(layout: Layout, quantiles: np.ndarray) -> np.ndarray:
    """By band."""
    low, high = layout.band
    sigma = (quantiles[..., high] - quantiles[..., low]) / BAND_IN_SIGMAS
    return sigma**2 + (LEAST_SIGMA / LEARNING_UNITS[list(BANDS)]) ** 2


def at_leads(leads: np.ndarray, wanted: np.ndarray, expected: Expectation) -> Expectation:
    mean, quantiles, chance = (part_at_leads(leads, wanted, part) for part in expected[:3])
    return Expectation(mean, quantiles, chance, expected.covered[:, leads[:-1].searchsorted(wanted)])


def part_at_leads(leads: np.ndarray, wanted: np.ndarray, part: np.ndarray) -> np.ndarray:
    """`part` is [row, lead, ...]. On straight lines between the leads, and level beyond the last."""
    place = np.interp(wanted, leads, np.arange(len(leads)))
    low, high = np.floor(place).astype(int), np.ceil(place).astype(int)
    return np.asarray(part[:, low] + (place - low).reshape(-1, *[1] * (part.ndim - 2)) * (part[:, high] - part[:, low]))
