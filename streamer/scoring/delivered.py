"""Scores at the meter: of `delivered` where it was published, and of `power` where that stood for it."""

from typing import Any

import numpy as np

from streamer.compiled import kernel
from streamer.delivery.delivered import DeliveredPower
from streamer.layout import Layout
from streamer.scoring.book import Book
from streamer.scoring.quantiles import ScoredLevels, scored_levels
from streamer.scoring.table import by_site
from streamer.state.stateful import Stateful

COUNT, ERROR, ABSOLUTE, SQUARED, POWER_SQUARED, COVERED, CRPS, SUMS = range(8)


class DeliveredScores(Stateful):
    stored = {"book": "", "sums": "row any_lead"}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.levels = layout, scored_levels(layout)
        self.book = Book(layout, "row", 1 + len(layout.levels))
        self.sums = np.zeros((len(layout.sites) + 1, len(layout.all_leads), SUMS))

    def note(self, index: int, closed: int, delivered: DeliveredPower) -> None:
        entries = np.concatenate([delivered.mean[..., None], delivered.quantiles], axis=-1)
        self.book.note(index, closed, entries[:, self.layout.published].swapaxes(0, 1))

    def update(self, index: int, mean: np.ndarray, quantiles: np.ndarray, metered: np.ndarray) -> None:
        """`mean[lead, row]` and its quantiles are the `power` that was issued for this step."""
        _accumulate(self.sums, self.layout.published, self.book.due(index), mean, quantiles, metered, self.levels)

    def table(self) -> dict[str, Any]:
        return by_site(self.layout, self.sums, _figures) if self.sums.any() else {}


def _figures(sums: np.ndarray) -> dict[str, np.ndarray]:
    means = sums / sums[:, COUNT, None]
    return {
        "count": sums[:, COUNT].astype(int),
        "bias": means[:, ERROR],
        "mae": means[:, ABSOLUTE],
        "nmae": 100 * means[:, ABSOLUTE],
        "rmse": np.sqrt(means[:, SQUARED]),
        "power_rmse": np.sqrt(means[:, POWER_SQUARED]),
        "coverage": 100 * means[:, COVERED],
        "crps": means[:, CRPS],
    }


@kernel
def _accumulate(
    sums: np.ndarray,
    published: np.ndarray,
    booked: np.ndarray,
    power: np.ndarray,
    power_quantiles: np.ndarray,
    metered: np.ndarray,
    scored: ScoredLevels,
) -> None:
    """`booked[published lead, row]` is the delivered power's mean and then its quantiles, or NaN if there was none."""
    levels, _, crps_weights, edges = scored
    low, high = edges[0], edges[1]
    for row in range(len(metered)):
        outcome = np.float32(metered[row])
        for place, lead in enumerate(published):
            if np.isnan(outcome + power[lead, row]):
                continue
            own = not np.isnan(booked[place, row, 0])
            error = (booked[place, row, 0] if own else power[lead, row]) - outcome
            quantiles = booked[place, row, 1:] if own else power_quantiles[lead, row]
            cell = sums[row, lead]
            cell[COUNT] += 1
            cell[ERROR] += error
            cell[ABSOLUTE] += abs(error)
            cell[SQUARED] += error * error
            cell[POWER_SQUARED] += (power[lead, row] - outcome) ** 2
            cell[COVERED] += quantiles[low] <= outcome <= quantiles[high]
            for level in range(len(levels)):
                miss = outcome - quantiles[level]
                cell[CRPS] += crps_weights[level] * miss * (levels[level] - (miss < 0))
