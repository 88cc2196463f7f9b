"""From the sites' blend to a calibrated forecast for every row."""

import numpy as np
from scipy.special import ndtr

from streamer.channels import BANDS, POWER, POWER_BAND, SPEED
from streamer.compiled import clip, kernel
from streamer.layout import Layout
from streamer.learning.bands import Bands
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR
from streamer.weather.leads import Leads
from streamer.weather.outlook import Expectation
from streamer.weather.weights import Mixture

HALF_LIFE = 90 * DAY
# Before any record, the total keeps this share of its sites' spread, a belief that is worth such a sum of errors.
FIRST_TOGETHERNESS, FIRST_ERRORS = 0.85, 3.0
# In m/s: the error of a forecast of storm wind, and the speed below which no shutdown need be thought of.
STORM_ERROR, NO_STORM = 2.5, 15.0


class Finish(Stateful):
    """Adds the total, allows for storms, and corrects the quantiles by how they have fared at each knot."""

    stored = {"bands": "", "errors": "knot"}

    def __init__(self, layout: Layout, leads: Leads) -> None:
        self.layout, self.leads = layout, leads
        self.bands = Bands(layout, np.maximum(leads.knots, layout.steps(12 * HOUR)), "knot")
        self.errors = np.tile([FIRST_TOGETHERNESS * FIRST_ERRORS, FIRST_ERRORS], (len(leads.knots), 1))
        """The size of the total's errors, and the weighted size of its sites' errors."""
        self.cut_outs = np.array([site.cut_out for site in layout.config.sites])[:, None]

    def expect(
        self, mixture: Mixture, usual: Expectation, from_knots: np.ndarray, shares: np.ndarray, bounds: np.ndarray
    ) -> Expectation:
        """`usual` stands in where the mixture has nothing."""
        said = _with_blank_total(mixture.mean).clip(bounds[:, None, :, 0], bounds[:, None, :, 1])
        knots = _with_blank_total(mixture.mean.take(BANDS, axis=-1)[..., None] + mixture.spread)
        covered = np.isfinite(said).any(axis=-1)
        covered[-1] = covered.any(axis=0)
        mean = np.ascontiguousarray(np.where(np.isnan(said), usual.mean, said))
        chance = usual.chance.copy()
        chance[:-1] = np.where(np.isnan(mixture.chance), chance[:-1], mixture.chance)

        together = from_knots @ (self.errors[:, 0] / self.errors[:, 1])
        _add_total(mean, chance, knots, said, shares, bounds, together)

        quantiles = self.bands.between(knots, from_knots, bounds)
        quantiles = np.where(np.isnan(quantiles), usual.quantiles, quantiles)
        expected = Expectation(mean, quantiles, chance, covered)
        if (said[:-1, :, SPEED] > NO_STORM).any():
            self._allow_for_cut_out(expected, said[:-1, :, SPEED], shares)
        return expected

    def learn(self, expected: Expectation, truth: np.ndarray, shares: np.ndarray, seconds: int) -> None:
        """`expected` runs through the steps of each knot in turn, and `truth` is [row, step, channel]."""
        rows, steps = truth.shape[:2]
        quantiles = np.where(expected.covered[..., None, None], expected.quantiles, np.nan)
        quantiles = quantiles.reshape(rows, -1, steps, *quantiles.shape[2:]).astype(np.float32)
        issued = np.zeros((quantiles.shape[1], rows, truth.shape[-1]))
        for step in range(steps):
            self.bands.learn(quantiles[:, :, step].swapaxes(0, 1).copy(), issued, truth[:, step].copy())
        errors = np.where(expected.covered, expected.mean[..., POWER], np.nan).reshape(rows, -1, steps)
        errors = (errors - truth[:, None, :, POWER])[:-1][shares > 0] * shares[shares > 0, None, None]
        sizes = np.stack([np.abs(errors.sum(axis=0)), np.abs(errors).sum(axis=0)], axis=-1)
        if np.isfinite(sizes).any():
            self.errors = (
                0.5 ** (steps * seconds / HALF_LIFE) * self.errors + np.nansum(sizes, axis=1) * seconds / HOUR + 1e-9
            )

    def _allow_for_cut_out(self, expected: Expectation, speeds: np.ndarray, shares: np.ndarray) -> None:
        """Storms are too rare to learn from, so the chance of a shutdown follows from the speed."""
        risk = np.nan_to_num(ndtr((speeds - self.cut_outs) / STORM_ERROR))
        power = expected.mean[..., POWER]
        power[-1] -= shares @ (risk * power[:-1])
        power[:-1] *= 1 - risk
        stopped = np.vstack([risk, shares @ risk])[..., None] > self.layout.levels
        expected.quantiles[:, :, POWER_BAND][stopped] = 0


def _with_blank_total(sites: np.ndarray) -> np.ndarray:
    rows = np.empty((len(sites) + 1, *sites.shape[1:]))
    rows[:-1], rows[-1] = sites, np.nan
    return rows


@kernel
def _add_total(
    mean: np.ndarray,
    chance: np.ndarray,
    knots: np.ndarray,
    said: np.ndarray,
    shares: np.ndarray,
    bounds: np.ndarray,
    together: np.ndarray,
) -> None:
    """Fills in the last row's power of `mean`, `chance` and `knots`, at each case for which a source has `said` any.

    Its spread is the mean of those of the sites that a run reaches, times `together[case]`.
    """
    for case in range(len(together)):
        reached = 0.0
        for site, share in enumerate(shares):
            reached += share * np.isfinite(said[site, case, POWER])
        if reached == 0:
            continue
        mean[-1, case, POWER] = chance[-1, case, 0] = chance[-1, case, 1] = 0.0
        for site, share in enumerate(shares):
            mean[-1, case, POWER] += share * mean[site, case, POWER]
            for kind in range(2):
                chance[-1, case, kind] += share * chance[site, case, kind]
        for level in range(knots.shape[-1]):
            spread = 0.0
            for site, share in enumerate(shares):
                knot = clip(knots[site, case, POWER_BAND, level], bounds[site, POWER, 0], bounds[site, POWER, 1])
                if not np.isnan(knot - said[site, case, POWER]):
                    spread += share / reached * (knot - said[site, case, POWER])
            knots[-1, case, POWER_BAND, level] = mean[-1, case, POWER] + together[case] * spread
