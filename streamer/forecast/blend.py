"""An online blend of forecasts, per row, lead and quantity.

The blend is the first candidate (persistence) plus a weighted sum of the others' departures from it. The weights are
non-negative least squares on recent outcomes, pulled towards zero, so a candidate counts only once it has earned it.
"""

import numpy as np

from streamer.channels import CHANNELS, POWER, SPEED, U, V
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY

HALF_LIFE = 90 * DAY
# A site's own record decides this share of its weights, and the group's mean record the rest.
OWN_SHARE = 0.3
# The pull towards persistence is worth this many independent outcomes.
CAUTION = 1.0
SOLVE_EVERY = 6
# Above one, so that a timid candidate can be stretched.
LARGEST_WEIGHT = 1.5
_QUANTITY_OF_CHANNEL = (0, 1, 1, 2)  # u and v share their weights
_FIRST_CHANNEL = (SPEED, U, POWER)
# Persistence never departs from itself, so its place among the members holds the outcome's departure.
_OUTCOME = 0


class Blend(Stateful):
    """Blends the entries of a forecast array named by `members`. One with no opinion says what `understudy` says."""

    def __init__(self, layout: Layout, members: list[int], understudy: int, axis: str) -> None:
        self.stored = {"sums": f"site lead _ {axis} {axis}", "counts": "site lead", "weights": f"site lead _ {axis}"}
        self.layout, self.members, self.understudy = layout, np.array(members), understudy
        shape = (len(layout.sites), len(layout.leads), 3)
        # Products of departures from persistence.
        self.sums = np.zeros((*shape, len(members), len(members)), dtype=np.float32)
        self.counts = np.zeros(shape, dtype=np.float32)
        self.weights = np.zeros((*shape, len(members)))
        self._decay = layout.decay(HALF_LIFE)
        self._departures = np.empty((*shape[:2], len(CHANNELS), len(members)), dtype=np.float32)

    def learn(self, index: int, elapsed: int, due: np.ndarray, then: np.ndarray, truth: np.ndarray) -> None:
        """`due[lead, candidate, row, channel]` was forecast for now, when `then[lead, row, channel]` was measured."""
        _depart(self._departures, due, then, truth, self.members, self.understudy)
        _learn(self.sums, self.counts, self._departures, self._decay)
        if index // SOLVE_EVERY > (index - elapsed) // SOLVE_EVERY:
            _solve(self.weights, self.sums, self.counts, self.layout.leads, np.empty((2, *self.sums.shape[-2:])))

    def combine(self, forecasts: np.ndarray, out: np.ndarray) -> None:
        """From `forecasts[candidate, row, lead, channel]` into `out[row, lead, channel]`, for the sites."""
        _combine(out, self.weights, forecasts, self.members, self.understudy)


@kernel
def _depart(
    out: np.ndarray, due: np.ndarray, then: np.ndarray, truth: np.ndarray, members: np.ndarray, understudy: int
) -> None:
    """`out[site, lead, channel, member]`: what each said, less persistence. `_OUTCOME` is NaN if it teaches nothing."""
    for site in range(out.shape[0]):
        for lead in range(out.shape[1]):
            said = due[lead, :, site]
            for channel in range(len(CHANNELS)):
                base, spare = said[members[0], channel], said[understudy, channel]
                if np.isnan(base + then[lead, site, channel] + truth[site, channel]):
                    out[site, lead, channel, _OUTCOME] = np.nan
                    continue
                out[site, lead, channel, _OUTCOME] = truth[site, channel] - base
                for member in range(1, len(members)):
                    value = said[members[member], channel]
                    value = spare if np.isnan(value) else value
                    out[site, lead, channel, member] = np.float32(0) if np.isnan(value) else value - base


@kernel
def _learn(sums: np.ndarray, counts: np.ndarray, departures: np.ndarray, decay: float) -> None:
    """sums = decay · sums + d dᵀ, for the departures d of each site, lead and quantity. u and v add to one sum."""
    size, kept = departures.shape[3], np.float32(decay)
    for site in range(sums.shape[0]):
        for lead in range(sums.shape[1]):
            for quantity, channel in enumerate(_FIRST_CHANNEL):
                first, second = departures[site, lead, channel], departures[site, lead, V if channel == U else channel]
                if np.isnan(first[_OUTCOME]):
                    continue
                counts[site, lead, quantity] = kept * counts[site, lead, quantity] + 1
                own = sums[site, lead, quantity]
                for i in range(size):
                    left, right = first[i], second[i] if channel == U else np.float32(0)
                    for j in range(size):
                        # The small term keeps denormals away.
                        own[i, j] = kept * own[i, j] + (left * first[j] + right * second[j] + np.float32(1e-20))


@kernel
def _solve(weights: np.ndarray, sums: np.ndarray, counts: np.ndarray, leads: np.ndarray, room: np.ndarray) -> None:
    """A few sweeps of coordinate descent from the last solution, which is never far off."""
    sites, _, quantities, size = weights.shape
    pooled, mixed = room[0], room[1]
    for lead in range(len(leads)):
        for quantity in range(quantities):
            active = count = 0.0
            for site in range(sites):
                active += counts[site, lead, quantity] > 0
                count += counts[site, lead, quantity]
            if active == 0:
                continue
            for i in range(size):
                for j in range(i, size):
                    total = 0.0
                    for site in range(sites):
                        total += sums[site, lead, quantity, i, j]
                    pooled[i, j] = pooled[j, i] = total * (1 - OWN_SHARE) / active
            # Errors at a lead of n steps overlap, so n of them are worth about one independent outcome.
            pull = CAUTION * leads[lead] * pooled[_OUTCOME, _OUTCOME] * active / count + 1e-12
            for site in range(sites):
                own, weight = sums[site, lead, quantity], weights[site, lead, quantity]
                for i in range(size):
                    for j in range(size):
                        mixed[i, j] = pooled[i, j] + OWN_SHARE * own[i, j]
                for _ in range(2):
                    for i in range(1, size):
                        slope = mixed[_OUTCOME, i] - pull * weight[i]
                        for j in range(1, size):
                            slope -= mixed[i, j] * weight[j]
                        best = weight[i] + slope * (1 / (mixed[i, i] + pull))
                        weight[i] = min(max(best, 0), LARGEST_WEIGHT)


@kernel
def _combine(out: np.ndarray, weights: np.ndarray, forecasts: np.ndarray, members: np.ndarray, understudy: int) -> None:
    """out = persistence + Σ weight · (member − persistence)."""
    for site in range(weights.shape[0]):
        for lead in range(weights.shape[1]):
            for channel in range(len(CHANNELS)):
                base = total = forecasts[members[0], site, lead, channel]
                for member in range(1, 0 if np.isnan(base) else len(members)):
                    value = forecasts[members[member], site, lead, channel]
                    value = forecasts[understudy, site, lead, channel] if np.isnan(value) else value
                    if not np.isnan(value):
                        total += weights[site, lead, _QUANTITY_OF_CHANNEL[channel], member] * (value - base)
                out[site, lead, channel] = total
