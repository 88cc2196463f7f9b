"""A network's quantiles at the group's levels: widened for doubt, corrected by how they have fared, and bounded."""

from statistics import NormalDist

import numpy as np

from streamer.channels import BANDS
from streamer.compiled import clip, kernel
from streamer.layout import Layout
from streamer.learning.distribution import BAND_IN_SIGMAS, FIVE, NINETY_FIVE, NORMAL_SCORES
from streamer.state.stateful import Stateful

# Each outcome moves a quantile by up to this many standard deviations, shared among the steps of its lead.
TRACKING_RATE = 0.02
LARGEST_OFFSET = 2.0
# At first it moves this much faster still, an excess that has halved after so many outcomes.
_EARLY_HASTE, _EARLY_OUTCOMES = 4, 300
# Levels further than this from the median are the band's edges.
_EDGE = 0.44

Placing = tuple[np.ndarray, np.ndarray]
"""For each of the group's levels: the network's level below it, and the share of the way from there to the next."""


class Bands(Stateful):
    """Quantile tracking: a level that too many outcomes fall below moves down, and the other way round."""

    def __init__(self, layout: Layout, leads: np.ndarray, axis: str) -> None:
        """`leads` are the steps for which errors overlap, at each place along `axis`."""
        self.stored = {"offsets": f"row {axis} _ level", "seen": f"row {axis}"}
        self.layout = layout
        self.offsets = np.zeros((len(layout.sites) + 1, len(leads), 2, len(layout.levels)))
        self.seen = np.zeros(self.offsets.shape[:3])
        self.rates = TRACKING_RATE / np.sqrt(leads)
        # Each level lies on a straight line between two of the network's, on the scale of normal scores.
        scores = np.array([NormalDist().inv_cdf(level) for level in layout.levels])
        below = np.clip(np.searchsorted(NORMAL_SCORES, scores) - 1, 0, len(NORMAL_SCORES) - 2)
        self.placing = below, (scores - NORMAL_SCORES[below]) / np.diff(NORMAL_SCORES)[below]

    def learn(self, due: np.ndarray, then: np.ndarray, truth: np.ndarray) -> None:
        _track(self.offsets, self.seen, due, then, truth, self.layout.levels, self.rates)

    def quantiles(self, raw: np.ndarray, doubt: np.ndarray, widening: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """[row, lead, speed and power, level]; `bounds` is [row, channel, lowest and highest]."""
        out = np.empty(self.offsets.shape)
        _shape(out, raw, self.offsets, self.placing, doubt, widening, bounds)
        return out

    def between(self, raw: np.ndarray, from_leads: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The same for the first rows, with no doubt, at cases that `from_leads[case, lead]` places."""
        rows, out = len(raw), np.empty((*raw.shape[:3], len(self.layout.levels)))
        offsets = (from_leads @ self.offsets[:rows].reshape(rows, len(self.rates), -1)).reshape(out.shape)
        _shape(out, raw.copy(), offsets, self.placing, np.zeros((rows, 4)), np.ones(rows), bounds)
        return out


@kernel
def _shape(
    out: np.ndarray,
    raw: np.ndarray,
    offsets: np.ndarray,
    placing: Placing,
    doubt: np.ndarray,
    widening: np.ndarray,
    bounds: np.ndarray,
) -> None:
    """quantile = median + widening · √(1 + (doubt / σ)²) · (raw − median + σ · offset), within the bounds.

    σ is the standard deviation that the raw 5-95 % band implies. Sorts `raw[row, lead, band]` in place.
    """
    below, along = placing
    for row in range(out.shape[0]):
        for lead in range(out.shape[1]):
            for band in range(len(BANDS)):
                channel, knots = BANDS[band], raw[row, lead, band]
                if np.isnan(knots[0]):
                    for level in range(len(below)):
                        out[row, lead, band, level] = np.nan
                    continue
                _sort(knots)
                median = knots[len(knots) // 2]
                sigma = (knots[NINETY_FIVE] - knots[FIVE]) / BAND_IN_SIGMAS + 1e-6
                stretch = widening[row] * np.sqrt(1 + (doubt[row, channel] / sigma) ** 2)
                lowest, highest = bounds[row, channel, 0], bounds[row, channel, 1]
                for level in range(len(below)):
                    value = knots[below[level]] + along[level] * (knots[below[level] + 1] - knots[below[level]])
                    value = median + stretch * (value - median + sigma * offsets[row, lead, band, level])
                    out[row, lead, band, level] = clip(value, lowest, highest)
                _sort(out[row, lead, band])


@kernel
def _sort(values: np.ndarray) -> None:
    """By insertion, as they are few and nearly always in order already."""
    for i in range(1, len(values)):
        while i > 0 and values[i - 1] > values[i]:
            values[i - 1], values[i] = values[i], values[i - 1]
            i -= 1


@kernel
def _track(
    offsets: np.ndarray,
    seen: np.ndarray,
    due: np.ndarray,
    then: np.ndarray,
    truth: np.ndarray,
    levels: np.ndarray,
    rates: np.ndarray,
) -> None:
    """offset += rate · (level − [outcome under the quantile]), for each of `due[lead, row, band, level]`.

    A forecast counts only if its row was measured when it was issued, in `then[lead, row, channel]`.
    """
    for row in range(offsets.shape[0]):
        for lead in range(offsets.shape[1]):
            for band in range(len(BANDS)):
                channel = BANDS[band]
                outcome = np.float32(truth[row, channel])
                if np.isnan(outcome + then[lead, row, channel] + due[lead, row, band, 0]):
                    continue
                seen[row, lead, band] += 1
                rate = rates[lead] * (1 + _EARLY_HASTE / (1 + seen[row, lead, band] / _EARLY_OUTCOMES))
                for level in range(len(levels)):
                    quantile = due[lead, row, band, level]
                    # An outcome on the quantile itself, as at a bound, is inside the band.
                    under = outcome < quantile if levels[level] < 0.5 else outcome <= quantile
                    if outcome != quantile or abs(levels[level] - 0.5) > _EDGE:
                        offset = offsets[row, lead, band, level] + rate * (levels[level] - under)
                        offsets[row, lead, band, level] = min(max(offset, -LARGEST_OFFSET), LARGEST_OFFSET)
