"""Estimates for what a site did not report, from its neighbours."""

import numpy as np

from streamer.channels import POWER, SERIES
from streamer.compiled import kernel
from streamer.inputs.series import DOUBT, LEVEL, TRUTH
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR

NEIGHBOURS = 8
WEIGHT, OWN, OTHER, OWN_SQUARED, OTHER_SQUARED, PRODUCT = range(6)
# Imagined samples pull a young fit towards moving one for one, with a modest error. In squared modest changes:
_SHARED_PRIOR, _OWN_PRIOR = 10, 4


class HoleFiller(Stateful):
    """Regresses each site on each neighbour while both report.

    A silent site follows the neighbours that fit it best, and its last departure from them fades. With no neighbour
    reporting, it drifts to its own mean.
    """

    stored = {"filled": "site", "silence": "site", "sums": "site"}

    def __init__(self, layout: Layout) -> None:
        self.decay, self.fading = layout.decay(30 * DAY), (layout.decay(2 * HOUR), layout.decay(12 * HOUR))
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)
        sites = len(layout.sites)
        self.filled = np.full((sites, len(SERIES)), np.nan)
        self.silence = np.zeros((sites, len(SERIES)))
        """Steps since each series was measured."""
        self.sums = np.zeros((sites, NEIGHBOURS + 1, len(SERIES), 6))

    def fill(self, series: np.ndarray, elapsed: int) -> None:
        """Sets the sites' levels and doubts from their truths; see `streamer.inputs.series`."""
        _learn(self.sums, series, self.neighbours, self.decay)
        _fill(series, self.filled, self.silence, self.sums, self.neighbours, float(elapsed), self.fading)

    def export_state(self) -> State:
        return super().export_state() | {"neighbours": self.neighbours.copy()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        # The sums belong to pairs of sites, and a site's neighbours may have changed.
        self.sums[:] = 0
        for pairs, sums in zip(relabelling.follow("site", state["neighbours"]), state["sums"], strict=True):
            if pairs[0] >= 0:
                now, before = np.nonzero(self.neighbours[pairs[0]][:, None] == pairs)
                self.sums[pairs[0], now] = sums[before]


@kernel
def _learn(sums: np.ndarray, of_step: np.ndarray, neighbours: np.ndarray, decay: float) -> None:
    """Adds to `sums[site, rank, series]` wherever both of a pair were measured. Rank 0 is the site itself."""
    measured = of_step[TRUTH]
    for site in range(neighbours.shape[0]):
        for rank in range(neighbours.shape[1]):
            for series in range(len(SERIES)):
                own, other = measured[site, series], measured[neighbours[site, rank], series]
                if not np.isnan(own + other):
                    terms = (1.0, own, other, own * own, other * other, own * other)
                    for i in range(len(terms)):
                        sums[site, rank, series, i] = decay * sums[site, rank, series, i] + terms[i]


@kernel
def _regress(pair: np.ndarray, unit: float) -> tuple[float, float, float, float]:
    """From a pair's sums: the two means, the slope of the site on its neighbour, and the variance left."""
    weight = pair[WEIGHT]
    own_mean, other_mean = pair[OWN] / weight, pair[OTHER] / weight
    product = pair[PRODUCT] - weight * own_mean * other_mean + _SHARED_PRIOR * unit
    slope = product / (pair[OTHER_SQUARED] - weight * other_mean**2 + _SHARED_PRIOR * unit)
    squares = pair[OWN_SQUARED] - weight * own_mean**2 + (_SHARED_PRIOR + _OWN_PRIOR) * unit
    residual = max(squares - slope * product, unit) / weight
    return own_mean, other_mean, slope, residual


@kernel
def _fill(
    of_step: np.ndarray,
    before: np.ndarray,
    silence: np.ndarray,
    sums: np.ndarray,
    neighbours: np.ndarray,
    elapsed: float,
    fading: tuple[float, float],
) -> None:
    """estimate = fit now + fading · (last level − fit then), where the fits are weighted by 1 / residual².

    `before[site, series]` holds the last step's levels, and is left with this one's. `fading` is per step.
    """
    measured, filled, doubt = of_step[TRUTH], of_step[LEVEL], of_step[DOUBT]
    departure_fading, level_fading = fading
    for site in range(neighbours.shape[0]):
        for series in range(len(SERIES)):
            filled[site, series], doubt[site, series] = measured[site, series], 0.0
            if not np.isnan(measured[site, series]) or np.isnan(before[site, series]):
                silence[site, series] = 0
                continue
            silence[site, series] += elapsed
            unit = 0.01 if series == POWER else 1.0  # the variance of a modest change
            now = earlier = total = 0.0
            variance = np.inf
            for rank in range(1, neighbours.shape[1]):
                pair, other = sums[site, rank, series], neighbours[site, rank]
                if pair[WEIGHT] < 1 or np.isnan(measured[other, series]):
                    continue
                own_mean, other_mean, slope, residual = _regress(pair, unit)
                trust = 1 / residual**2
                now += trust * (own_mean + slope * (measured[other, series] - other_mean))
                earlier += trust * (own_mean + slope * (before[other, series] - other_mean))
                total += trust
                variance = min(variance, residual)
            if total > 0:
                filled[site, series] = (now - departure_fading**elapsed * earlier) / total
                filled[site, series] += departure_fading**elapsed * before[site, series]
                doubt[site, series] = np.sqrt(variance * (1 - 0.5 ** silence[site, series]))
            else:
                own = sums[site, 0, series]
                mean = own[OWN] / own[WEIGHT]
                variance = max(own[OWN_SQUARED] / own[WEIGHT] - mean * mean, 0.0) + _OWN_PRIOR * unit / own[WEIGHT]
                filled[site, series] = mean + level_fading**elapsed * (before[site, series] - mean)
                doubt[site, series] = np.sqrt(variance * (1 - level_fading ** (2 * silence[site, series])))
    for site in range(len(before)):
        for series in range(len(SERIES)):
            before[site, series] = filled[site, series]
