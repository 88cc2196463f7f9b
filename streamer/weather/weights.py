"""How well each source has done at each site and lead, and the blend that follows from it.

Errors are kept as shares of the blend's on the same cases, so sources that were there at different times compare.
The weights are those that give the least variance, are not negative, and add up to one over the sources that speak.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamer.channels import BAND_OF, BANDS, LEARNING_UNITS
from streamer.compiled import kernel
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR
from streamer.weather.outlook import Opinion

HALF_LIFE = 60 * DAY
# A young source improves quickly, so its record has a half-life of this share of its age.
YOUNG_MEMORY = 0.25
# A newcomer is taken to be this much worse than the blend and this far from the others, for so many hours' worth.
NEWCOMER_VARIANCE, NEWCOMER_DISTANCE, NEWCOMER_HOURS = 1.6, 0.7, 24.0
# Draws the weights of sources that are nearly alike towards each other.
EVENNESS = 0.01
# A site's own record counts as much as the group's once the blend's squared errors there add up to this, in learning
# units times hours: about two months.
OWN_RECORD = 3000.0
_SWEEPS = 12


class Mixture(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray
    chance: np.ndarray
    weights: np.ndarray
    """[source, site, case, band]"""


class TrackRecord(Stateful):
    stored = {"sums": "source source knot", "by_site": "source source site knot", "seconds": "source"}

    def __init__(self, sources: int, sites: int, knots: int) -> None:
        self.sums = np.zeros((sources, sources, knots, len(BANDS), 2))
        """On the cases that two sources share: their squared difference, or for a source and itself its squared
        error; and the blend's squared error. In learning units, times hours, per site."""
        self.by_site = np.zeros((sources, sources, sites, *self.sums.shape[2:]), dtype=np.float32)
        self.seconds = np.zeros(sources)

    def learn(
        self, present: list[int], means: np.ndarray, blend: np.ndarray, outcomes: np.ndarray, seconds: int
    ) -> None:
        """`means[source, site, knot, step, band]` are those of the sources at the positions `present`."""
        units, passed = LEARNING_UNITS[list(BANDS)], means.shape[3] * seconds
        errors, reference = (means - outcomes) * units, ((blend - outcomes) * units) ** 2
        self.seconds[present] += passed
        for i, one in enumerate(present):
            for j, other in enumerate(present):
                squares = (errors[i] - errors[j] * (i != j)) ** 2
                terms = np.where(np.isnan(squares)[..., None], 0, np.stack([squares, reference], axis=-1))
                half_life = min(HALF_LIFE, YOUNG_MEMORY * self.seconds[[one, other]].min() + DAY)
                kept, by_site = 0.5 ** (passed / half_life), terms.sum(axis=2) * (seconds / HOUR)
                self.sums[one, other] = kept * self.sums[one, other] + by_site.mean(axis=0)
                self.by_site[one, other] = kept * self.by_site[one, other] + by_site

    def standing(self, reach: np.ndarray) -> np.ndarray:
        """[source, site]: the most weight that each has at any lead, among those that `reach[source, site]`."""
        sources, _, sites, knots = self.by_site.shape[:4]
        means, decay = np.zeros((sources, sites, knots, len(BAND_OF))), np.zeros((sources, sites, knots))
        means[~reach] = np.nan
        weights = self._weights(list(range(sources)), means, decay, np.eye(knots))[0]
        has_record = self.by_site[..., 1].sum(axis=(0, 1, 3))[:, None] > 0
        return np.where(has_record | ~has_record.any(axis=-1, keepdims=True), weights, 0).max(axis=(2, 3))

    def mix(self, present: list[int], opinions: Sequence[Opinion], from_knots: np.ndarray) -> Mixture:
        if len(opinions) == 1:
            mean, spread, chance, _ = opinions[0]
            return Mixture(mean, spread, chance, np.isfinite(mean[None][..., BANDS]).astype(float))
        means, spreads, chances, decay = (np.stack(part) for part in zip(*opinions, strict=True))
        weights, narrowing = self._weights(present, means, decay, from_knots)
        return Mixture(
            _weighted(weights[..., BAND_OF], means),
            _weighted(weights[..., None], spreads) * narrowing[..., None],
            _weighted(weights.sum(axis=-1, keepdims=True), chances),
            weights,
        )

    def _weights(
        self, present: list[int], means: np.ndarray, decay: np.ndarray, from_knots: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sums, own = self.sums[np.ix_(present, present)], self.by_site[np.ix_(present, present)]
        first = np.where(np.eye(len(present)), NEWCOMER_VARIANCE, NEWCOMER_DISTANCE)[..., None, None]
        shares = (sums[..., 0] + NEWCOMER_HOURS * first) / (sums[..., 1] + NEWCOMER_HOURS)
        shares = (own[..., 0] + OWN_RECORD * shares[:, :, None]) / (own[..., 1] + OWN_RECORD)
        variances = np.einsum("iiskb->skbi", shares)
        covariances = (variances[..., None] + variances[..., None, :] - shares.transpose(2, 3, 4, 0, 1)) / 2
        np.einsum("skbii->skbi", covariances)[:] = variances
        weights, narrowing = np.zeros((*decay.shape, len(BANDS))), np.ones((*decay.shape[1:], len(BANDS)))
        means, decay, covariances = map(np.ascontiguousarray, (means, decay, covariances))
        _weigh(weights, narrowing, means, decay, covariances, from_knots, np.empty((len(present), len(present))))
        return weights, narrowing


def _weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean over the sources that have a value. One with no weight still speaks where no other does."""
    weights = np.where(np.isnan(values), 0, weights + 1e-12)
    return np.nansum(weights * values, axis=0) / weights.sum(axis=0)


@kernel
def least_variance(weights: np.ndarray, covariance: np.ndarray, said: np.ndarray) -> None:
    """Improves `weights` by moving weight within each pair in turn, among those whose `said` is not NaN."""
    for _ in range(_SWEEPS if len(weights) > 2 else 1):
        for i in range(len(weights)):
            for j in range(i):
                if np.isnan(said[i] + said[j]):
                    continue
                slope = 0.0
                for k in range(len(weights)):
                    slope += weights[k] * (covariance[j, k] - covariance[i, k]) if weights[k] else 0.0
                moved = slope / (covariance[i, i] + covariance[j, j] - 2 * covariance[i, j])
                moved = min(max(moved, -weights[i]), weights[j])
                weights[i], weights[j] = weights[i] + moved, weights[j] - moved


@kernel
def _weigh(
    weights: np.ndarray,
    narrowing: np.ndarray,
    means: np.ndarray,
    decay: np.ndarray,
    at_knots: np.ndarray,
    from_knots: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """`narrowing` is how much of the sources' spread their blend still has. `covariance` is scratch space."""
    sources = len(weights)
    for site in range(weights.shape[1]):
        for case in range(weights.shape[2]):
            for band, channel in enumerate(BANDS):
                weight, said, speaking = weights[:, site, case, band], means[:, site, case, channel], 0
                for i in range(sources):
                    speaking += not np.isnan(said[i])
                for i in range(sources):
                    weight[i] = 0.0 if np.isnan(said[i]) else 1 / speaking
                if speaking < 2:
                    continue
                for i in range(sources):
                    for j in range(sources):
                        covariance[i, j] = 0.0
                        for knot, share in enumerate(from_knots[case]):
                            covariance[i, j] += share * at_knots[site, knot, band, i, j] if share else 0.0
                    covariance[i, i] *= 1 + EVENNESS + decay[i, site, case]
                least_variance(weight, covariance, said)
                variance = deviation = 0.0
                for i in range(sources):
                    if weight[i]:
                        deviation += weight[i] * np.sqrt(covariance[i, i])
                        for j in range(sources):
                            variance += weight[i] * weight[j] * covariance[i, j] if weight[j] else 0.0
                narrowing[site, case, band] = np.sqrt(min(max(variance / deviation**2, 1 / speaking), 1.0))
