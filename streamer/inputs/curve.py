"""Each site's power curve, learned by the method of bins."""

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import Stateful

BIN = 0.5
SPEEDS = np.arange(0, 40 + BIN, BIN)
# A bin remembers about this many samples, so rare speeds are never forgotten and common ones stay current.
BIN_MEMORY = 2000
SAMPLES_TO_TRUST, SAMPLES_TO_KNOW = 24, 3
# Turbines do not shut down for wind below this, so a stop there says nothing about the curve.
LOWEST_CUT_OUT = 18.0
# A standstill is power under the first of these shares of capacity where the curve gives more than the second.
_STOPPED, _RUNNING = 0.005, 0.05
# A typical turbine, in m/s. In each bin its curve is worth this many samples.
CUT_IN, RATED = 3.0, 12.0
_PRIOR_SAMPLES = 0.2
# Along the last axis of a curve's sums: the samples in a bin, and the sum of their power.
_WEIGHT, _POWER_SUM = range(2)

Bins = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The curves as kernels take them: `sums[site, bin, 2]`, `samples[site]` and `prior[site, bin]`."""


class PowerCurve(Stateful):
    """Power as a share of capacity against speed. Until a bin has samples, a typical turbine's curve stands in."""

    stored = {"sums": "site", "samples": "site"}

    def __init__(self, layout: Layout) -> None:
        sites = len(layout.sites)
        self.stated_cut_out = np.array([site.cut_out for site in layout.config.sites])
        self.prior = np.clip((SPEEDS - CUT_IN) / (RATED - CUT_IN), 0, 1) ** 2 * (self.stated_cut_out[:, None] > SPEEDS)
        self.sums = np.zeros((sites, len(SPEEDS), 2))
        self.samples = np.zeros(sites)

    @property
    def trusted(self) -> np.ndarray:
        return self.samples >= SAMPLES_TO_TRUST

    @property
    def bins(self) -> Bins:
        return self.sums, self.samples, self.prior

    def learn(self, speed: np.ndarray, power: np.ndarray) -> None:
        _learn(self.bins, speed.copy(), power)

    def power(self, speeds: np.ndarray) -> np.ndarray:
        """The curve at `speeds[site, any]`; NaN for a site with too few samples."""
        out = np.empty(speeds.shape)
        _evaluate(out, self.bins, np.ascontiguousarray(speeds))
        return out

    def of_site(self, site: int, speeds: np.ndarray) -> np.ndarray:
        out, own = np.empty((1, speeds.size)), slice(site, site + 1)
        _evaluate(out, (self.sums[own], self.samples[own], self.prior[own]), speeds.reshape(1, -1))
        return out.reshape(speeds.shape)

    def table(self) -> np.ndarray:
        """The curve at `SPEEDS`, [site, speed]."""
        return self.power(np.tile(SPEEDS, (len(self.samples), 1)))

    def cut_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Per site, the speed above which the curve stays under half its top, and its level on the way there."""
        table = np.nan_to_num(self.table())
        running = table >= table.max(axis=1, keepdims=True) / 2
        last = len(SPEEDS) - 1 - running[:, ::-1].argmax(axis=1)
        approach = np.clip(last[:, None] - np.arange(2, 10), 0, None)
        return SPEEDS[last] + BIN, np.take_along_axis(table, approach, axis=1).mean(axis=1)


@kernel
def _of_bin(sums: np.ndarray, prior: np.ndarray, site: int, place: int) -> float:
    """The mean power in one bin, with the typical curve counted as `_PRIOR_SAMPLES` more samples."""
    total = sums[site, place, _POWER_SUM] + _PRIOR_SAMPLES * prior[site, place]
    return total / (sums[site, place, _WEIGHT] + _PRIOR_SAMPLES)


@kernel
def _learn(bins: Bins, speed: np.ndarray, power: np.ndarray) -> None:
    """Shares each site's sample between the two bins around its speed, unless it is a standstill in good wind."""
    sums, samples, prior = bins
    for site in range(len(speed)):
        if np.isnan(speed[site] + power[site]):
            continue
        place = min(speed[site] / BIN, sums.shape[1] - 1.001)
        low = int(place)
        if power[site] < _STOPPED and _of_bin(sums, prior, site, low) > _RUNNING and speed[site] < LOWEST_CUT_OUT:
            continue
        samples[site] += 1
        for side, share in enumerate((1 - (place - low), place - low)):
            own, kept = sums[site, low + side], 1 - share / BIN_MEMORY
            own[_WEIGHT] = kept * own[_WEIGHT] + share
            own[_POWER_SUM] = kept * own[_POWER_SUM] + share * power[site]


@kernel
def power_at(bins: Bins, site: int, speed: float) -> float:
    """For kernels: one site's curve at one speed, on a straight line between bins. NaN until it is trusted."""
    sums, samples, prior = bins
    if samples[site] < SAMPLES_TO_TRUST or np.isnan(speed):
        return np.nan
    place = min(max(speed, 0.0) / BIN, sums.shape[1] - 1.001)
    low = int(place)
    below, above = _of_bin(sums, prior, site, low), _of_bin(sums, prior, site, low + 1)
    return below + (place - low) * (above - below)


@kernel
def _evaluate(out: np.ndarray, bins: Bins, speeds: np.ndarray) -> None:
    """`power_at` for each of `speeds[site, any]`."""
    for site in range(speeds.shape[0]):
        for i in range(speeds.shape[1]):
            out[site, i] = power_at(bins, site, speeds[site, i])


@kernel
def familiar_power_at(bins: Bins, site: int, speed: float) -> float:
    """Like `power_at`, if the site's own samples have shaped its curve there."""
    sums, _, _ = bins
    if speed >= 0 and sums[site, min(int(speed / BIN + 0.5), len(SPEEDS) - 1), _WEIGHT] < SAMPLES_TO_KNOW:
        return np.nan
    return power_at(bins, site, speed)
