"""How well each source has done at each lead, and the blend that follows from it.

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
from streamer.weather.source import Opinion

HALF_LIFE = 60 * DAY
# A young source improves quickly, so its record has a half-life of this share of its age.
YOUNG_MEMORY = 0.25
# A newcomer is taken to be this much worse than the blend and this far from the others, for so many hours' worth.
NEWCOMER_VARIANCE, NEWCOMER_DISTANCE, NEWCOMER_HOURS = 1.6, 0.7, 24.0
# Draws the weights of sources that are nearly alike towards each other.
EVENNESS = 0.01
_SWEEPS = 12


class Mixture(NamedTuple):
    mean: np.ndarray
    spread: np.ndarray
    chance: np.ndarray
    weights: np.ndarray
    """[source, site, case, band]"""


class TrackRecord(Stateful):
    stored = {"sums": "source source knot", "seconds": "source"}

    def __init__(self, sources: int, knots: int) -> None:
        self.sums = np.zeros((sources, sources, knots, len(BANDS), 2))
        """On the cases that two sources share: their squared difference, or for a source and itself its squared
        error; and the blend's squared error. In learning units, times hours, per site."""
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
                self.sums[one, other] *= 0.5 ** (passed / half_life)
                self.sums[one, other] += terms.sum(axis=2).mean(axis=0) * (seconds / HOUR)

    def mix(self, present: list[int], opinions: Sequence[Opinion], from_knots: np.ndarray) -> Mixture:
        if len(opinions) == 1:
            mean, spread, chance, _ = opinions[0]
            return Mixture(mean, spread, chance, np.isfinite(mean[None][..., BANDS]).astype(float))
        sums = self.sums[np.ix_(present, present)]
        first = np.where(np.eye(len(present)), NEWCOMER_VARIANCE, NEWCOMER_DISTANCE)[..., None, None]
        shares = (sums[..., 0] + NEWCOMER_HOURS * first) / (sums[..., 1] + NEWCOMER_HOURS)
        by_case = np.ascontiguousarray(np.einsum("ck,ijkb->cbij", from_knots, shares))
        means, spreads, chances, decay = (np.stack(part) for part in zip(*opinions, strict=True))
        weights, narrowing = np.zeros((*decay.shape, len(BANDS))), np.ones((*decay.shape[1:], len(BANDS)))
        _weigh(
            weights,
            narrowing,
            np.ascontiguousarray(means),
            np.ascontiguousarray(decay),
            by_case,
            np.empty((len(present), len(present))),
        )
        return Mixture(
            _weighted(weights[..., BAND_OF], means),
            _weighted(weights[..., None], spreads) * narrowing[..., None],
            _weighted(weights.sum(axis=-1, keepdims=True), chances),
            weights,
        )


def _weighted(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The mean over the sources that have a value. One with no weight still speaks where no other does."""
    weights = np.where(np.isnan(values), 0, weights + 1e-12)
    return np.nansum(weights * values, axis=0) / weights.sum(axis=0)


@kernel
def _weigh(
    weights: np.ndarray,
    narrowing: np.ndarray,
    means: np.ndarray,
    decay: np.ndarray,
    shares: np.ndarray,
    covariance: np.ndarray,
) -> None:
    """Moves weight within each pair in turn. `narrowing` is how much of the sources' spread their blend still has."""
    sources = len(weights)
    for site in range(weights.shape[1]):
        for case in range(weights.shape[2]):
            for band, channel in enumerate(BANDS):
                weight, said, share = weights[:, site, case, band], means[:, site, case, channel], shares[case, band]
                speaking = 0
                for i in range(sources):
                    speaking += not np.isnan(said[i])
                    for j in range(sources):
                        covariance[i, j] = (share[i, i] + share[j, j] - share[i, j]) / 2
                    covariance[i, i] = share[i, i] * (1 + EVENNESS + decay[i, site, case])
                for i in range(sources):
                    weight[i] = 0.0 if np.isnan(said[i]) else 1 / speaking
                if speaking < 2:
                    continue
                for _ in range(_SWEEPS if speaking > 2 else 1):
                    for i in range(sources):
                        for j in range(i):
                            if np.isnan(said[i] + said[j]):
                                continue
                            slope = 0.0
                            for k in range(sources):
                                slope += weight[k] * (covariance[j, k] - covariance[i, k]) if weight[k] else 0.0
                            moved = slope / (covariance[i, i] + covariance[j, j] - 2 * covariance[i, j])
                            moved = min(max(moved, -weight[i]), weight[j])
                            weight[i], weight[j] = weight[i] + moved, weight[j] - moved
                variance = deviation = 0.0
                for i in range(sources):
                    if weight[i]:
                        deviation += weight[i] * np.sqrt(covariance[i, i])
                        for j in range(sources):
                            variance += weight[i] * weight[j] * covariance[i, j] if weight[j] else 0.0
                narrowing[site, case, band] = np.sqrt(min(max(variance / deviation**2, 1 / speaking), 1.0))
