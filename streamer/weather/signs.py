"""What a run shows about its own soundness, before any measurement can."""

from typing import NamedTuple

import numpy as np

from streamer.channels import POWER, SPEED
from streamer.times import HOUR
from streamer.weather.run import Run

# A shorter run may well be level.
SHORTEST_FLAT, FEWEST_FLAT = 6 * HOUR, 3
# Runs are compared on the first hours that they share, where they agree best.
COMPARED = 36 * HOUR
# Runs that share no time are compared where they meet, if the gap is at most this.
WIDEST_JOINT = 3 * HOUR


class Profiled(NamedTuple):
    run: Run
    profile: np.ndarray
    """As `at_hub` gives it."""


class Signs(NamedTuple):
    """Each is [site]. Values are the run's speed or, at a site for which it has none, its power."""

    is_wind: np.ndarray
    mean: np.ndarray
    """NaN where the run has nothing."""
    peak: np.ndarray
    """Its highest power, as a share of the stated capacity."""
    shared: np.ndarray
    """[site, 2]: its mean and that of the run before, over the same times; or NaN."""
    flat: np.ndarray
    repeated: np.ndarray
    """Whether its values are those of the run before, in the same order."""
    moved: bool
    """Whether it is for other times than the run before."""


def read_signs(new: Profiled, old: Profiled | None, capacity: np.ndarray) -> Signs:
    sites, is_wind = len(capacity), np.zeros(len(capacity), dtype=bool)
    is_wind[new.run.sites] = np.isfinite(new.profile[..., SPEED]).any(axis=1)
    values, times = _values(new, is_wind), new.run.times
    known, highest = np.isfinite(values), np.fmax.reduce(values, axis=1)
    flat = highest == np.fmin.reduce(values, axis=1)
    flat &= (known.sum(axis=1) >= FEWEST_FLAT) & (times[-1] - times[0] >= SHORTEST_FLAT)
    shared, repeated = np.full((sites, 2), np.nan), np.zeros(sites, dtype=bool)
    if old is None:
        return Signs(is_wind, _mean(values), highest / capacity, shared, flat, repeated, True)

    before, earlier_times = _values(old, is_wind), old.run.times
    if before.shape == values.shape:
        repeated = np.where(known, values == before, np.isnan(before)).all(axis=1) & (known.sum(axis=1) >= FEWEST_FLAT)
    within = (times >= earlier_times[0]) & (times <= min(earlier_times[-1], times[0] + COMPARED))
    within[0] |= 0 < times[0] - earlier_times[-1] <= WIDEST_JOINT
    place = np.interp(times[within], earlier_times, np.arange(len(earlier_times)))
    low, high = np.floor(place).astype(int), np.ceil(place).astype(int)
    own, theirs = values[:, within], before[:, low] + (place - low) * (before[:, high] - before[:, low])
    shared = np.stack([_mean(own + 0 * theirs), _mean(theirs + 0 * own)], axis=1)
    return Signs(is_wind, _mean(values), highest / capacity, shared, flat, repeated, bool(times[0] != earlier_times[0]))


def _values(one: Profiled, is_wind: np.ndarray) -> np.ndarray:
    """[site, time]"""
    values, sites = np.full((len(is_wind), len(one.run.times)), np.nan), one.run.sites
    values[sites] = np.where(is_wind[sites, None], one.profile[..., SPEED], one.profile[..., POWER])
    return values


def _mean(values: np.ndarray) -> np.ndarray:
    return np.nansum(values, axis=1) / np.isfinite(values).sum(axis=1)
