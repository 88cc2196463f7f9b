"""The delivered power's distribution, from draws of the wind and of when each episode ends."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamer.channels import POWER, POWER_BAND, SPEED, SPEED_BAND
from streamer.delivery.episodes import Episodes
from streamer.delivery.kinds import STOPPED
from streamer.delivery.restrictions import Allowed
from streamer.inputs.curve import PowerCurve
from streamer.layout import Layout
from streamer.weather.outlook import Expectation
from streamer.weather.plant import Plant

# A Fibonacci lattice covers the square of wind and ending evenly. A third stride gives the jitter.
DRAWS, _STRIDES = 144, (1, 89, 61)
_WIND, _ENDING, _JITTER = ((np.arange(DRAWS) * stride % DRAWS + 0.5) / DRAWS for stride in _STRIDES)
NEGLIGIBLE = 0.02
# As a share of capacity, the scatter of power about its curve.
CURVE_SCATTER = 0.02
# A loss comes and goes: the spread of the share that remains.
SHARE_DOUBT = 0.08


class DeliveredPower(NamedTuple):
    """In shares of capacity."""

    mean: np.ndarray
    """[row, lead]"""
    quantiles: np.ndarray
    """[row, lead, level]"""
    differs: np.ndarray
    """[row]: whether it is not simply the possible power."""
    limit: np.ndarray
    """[row, lead], in the unit of power: what rounding must not exceed."""


class Limits(NamedTuple):
    """All that may hold the sites back. The arrays are [site, lead]."""

    holds: np.ndarray
    """The chance that its episode goes on."""
    recurs: np.ndarray
    """The chance of a daily limit."""
    caps: np.ndarray
    """That limit."""
    allowed: Allowed | None


class Draws(NamedTuple):
    """[site, lead, draw]: before and after all that holds the sites back."""

    possible: np.ndarray
    delivered: np.ndarray


class DeliveryModel:
    """In a draw all sites have the same rank of wind, and their episodes end together as far as they can."""

    def __init__(self, layout: Layout, episodes: Episodes, curve: PowerCurve) -> None:
        self.layout, self.episodes, self.curve = layout, episodes, curve
        self.ranks = np.minimum((layout.levels * DRAWS).astype(int), DRAWS - 1)
        wind = _WIND.copy()
        wind[self.ranks] = layout.levels  # so that a quantile which nothing holds back stays what it was
        self.from_levels = between_levels(layout.levels, wind)
        self.jitter = ndtri(_JITTER)

    def deliver(self, possible: Expectation, age: int, allowed: Allowed | None, plant: Plant) -> DeliveredPower | None:
        """`age` is the seconds since the last step. None if the meter will read the possible power everywhere."""
        if allowed is None and not (
            any(self.episodes.kind.tolist()) or plant.newcomers or self.episodes.recurring.exist
        ):
            return None
        mean, quantiles, changed = self.at(possible, age + self.layout.all_leads * self.layout.step, allowed, plant)
        differs = changed[:, self.layout.published].sum(axis=1) > 0
        limit = np.full(mean.shape, np.inf) if allowed is None else allowed.ceiling()
        return DeliveredPower(mean, quantiles, differs, limit) if differs.any() else None

    def at(
        self, possible: Expectation, ages: np.ndarray, allowed: Allowed | None, plant: Plant
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, the quantiles and whether they are not simply `possible`, so many seconds after the last step."""
        unbuilt = ~plant.has.any(axis=1) & plant.has[:, POWER].any() & np.isfinite(plant.units)
        mean, quantiles = possible.mean[..., POWER].copy(), possible.quantiles[:, :, POWER_BAND].copy()
        holds = self.episodes.holds(ages) * (1 - self.episodes.habit[:, None])
        holds[holds < NEGLIGIBLE] = 0
        limits = Limits(holds, *self.episodes.recurring.after(ages.astype(np.int64)), allowed)
        has_power = np.isfinite(mean[:-1, 0]) & ~unbuilt
        changed = np.zeros(mean.shape, dtype=bool)
        if has_power.any() and (allowed is not None or holds.any() or limits.recurs.any()):
            own, together = self._draws(possible, limits, plant, has_power)
            changed[:-1] = has_power[:, None] & (own.delivered != own.possible).any(axis=-1)
            for row in np.flatnonzero(changed[:-1].any(axis=1)):
                self._summarise(own.delivered[row], changed[row], mean[row], quantiles[row])
            counted = has_power & (plant.shares > 0)
            if counted.any():
                total = np.tensordot(plant.shares[counted], together.delivered[counted], axes=1)
                held_together = (together.delivered != together.possible)[counted].any(axis=(0, 2))
                changed[-1] = changed[:-1][counted].any(axis=0) | held_together
                self._summarise(total, changed[-1], mean[-1], quantiles[-1])
                mean[-1, changed[-1]] = (plant.shares[counted] @ mean[:-1][counted])[changed[-1]]
        mean[:-1][unbuilt], quantiles[:-1][unbuilt], changed[:-1][unbuilt] = 0, 0, True
        return mean, quantiles, changed

    def _draws(self, possible: Expectation, limits: Limits, plant: Plant, has_power: np.ndarray) -> tuple[Draws, Draws]:
        """As each site's own, and as its part in the total."""
        low, high = plant.bounds[:-1, POWER, 0, None, None], plant.bounds[:-1, POWER, 1, None, None]
        mean, bands = possible.mean[:-1, :, POWER, None], possible.quantiles[:, :, POWER_BAND]
        before = _with_mean(np.nan_to_num(bands[:-1] @ self.from_levels), np.nan_to_num(mean), low, high)
        free = self._unspoiled(before, possible, limits.holds, has_power).clip(low, high)
        # The sites' errors partly cancel in the total, as its own band shows.
        widths = np.nan_to_num(bands[..., self.layout.band[1]] - bands[..., self.layout.band[0]])
        narrowing = np.nan_to_num(widths[-1] / (plant.shares @ widths[:-1]), nan=1).clip(0.3, 1)[:, None]
        centre = free.mean(axis=-1, keepdims=True)
        narrowed = centre + narrowing * (free - centre)
        if not limits.holds.any():  # in an episode, the total's own forecast is misled
            total = (bands[-1] @ self.from_levels).clip(*plant.bounds[-1, POWER])
            narrowed = _adding_up_to(total, narrowed.clip(low, high), plant.shares * has_power, low, high)
        own = Draws(before, self._hold_back(free, limits, plant))
        return own, Draws(narrowed, self._hold_back(narrowed, limits, plant))

    def _unspoiled(
        self, power: np.ndarray, possible: Expectation, holds: np.ndarray, has_power: np.ndarray
    ) -> np.ndarray:
        """In an episode the learners lack the site's power or are misled by it, so its wind or neighbours speak."""
        power, unflagged = power.copy(), self.episodes.kind >= STOPPED
        for site in np.flatnonzero(holds.any(axis=1) & has_power).tolist():
            neighbours = self.episodes.witnesses.neighbours[site]
            neighbours = neighbours[has_power[neighbours] & ~unflagged[neighbours]]
            if self.curve.trusted[site] and np.isfinite(possible.mean[site, 0, SPEED]):
                speeds = possible.quantiles[site, :, SPEED_BAND] @ self.from_levels
                power[site] = self.curve.of_site(site, speeds) + CURVE_SCATTER * self.jitter
            elif unflagged[site] and len(neighbours) and not self.episodes.witnesses.by_weather[site]:
                power[site] = power[neighbours].mean(axis=0)
        return power

    def _hold_back(self, power: np.ndarray, limits: Limits, plant: Plant) -> np.ndarray:
        episodes = self.episodes
        holds, recurs, caps, allowed = limits
        # From the other end of the draws, so that its chance adds to that of an episode.
        power = np.where(recurs[..., None] > 1 - _ENDING, np.minimum(power, caps[..., None]), power)
        for site in np.flatnonzero(holds.any(axis=1)):
            cap = episodes.cap[site] + episodes.jitter[site] * self.jitter
            share = episodes.share[site] + SHARE_DOUBT * (episodes.share[site] < 1) * self.jitter
            held = np.minimum(cap, 0) if episodes.cap[site] <= 0 else np.minimum(share * power[site], cap)
            power[site] = np.where(holds[site, :, None] > _ENDING, held.clip(*plant.bounds[site, POWER]), power[site])
        return power if allowed is None else allowed.hold_back(power, plant.units, plant.shares)

    def _summarise(self, draws: np.ndarray, leads: np.ndarray, mean: np.ndarray, quantiles: np.ndarray) -> None:
        mean[leads], quantiles[leads] = draws[leads].mean(axis=-1), np.sort(draws[leads])[:, self.ranks]


def between_levels(levels: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`quantiles @ this` gives the wanted ones, on straight lines in normal scores that go on beyond the outermost."""
    known, wanted, each = ndtri(levels), ndtri(wanted), np.eye(len(levels))
    below = np.clip(known.searchsorted(wanted) - 1, 0, len(known) - 2)
    along = ((wanted - known[below]) / np.diff(known)[below])[:, None]
    return np.transpose(each[below] * (1 - along) + each[below + 1] * along)


def _adding_up_to(
    total: np.ndarray, draws: np.ndarray, shares: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """The sites' draws, each moved the same part of the way to its bound.

    Otherwise the smallest restriction would swap the total's own band for that of its sites.
    """
    gap = total - np.tensordot(shares, draws, axes=1)
    room = np.where(gap > 0, high, low) - draws
    part = np.nan_to_num(gap / np.tensordot(shares, room, axes=1)).clip(0, 1)
    return np.asarray(draws + part * room)


def _with_mean(draws: np.ndarray, mean: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Shifted to the mean. What the bounds take of the shift is made up, or a short stop could add to the power."""
    draws, mean = draws.clip(low, high), mean.clip(low, high)
    draws = (draws + mean - draws.mean(axis=-1, keepdims=True)).clip(low, high)
    reached = draws.mean(axis=-1, keepdims=True)
    bound = np.where(reached > mean, low, high)
    return draws + np.nan_to_num((mean - reached) / (bound - reached) * (bound - draws), posinf=0, neginf=0)
