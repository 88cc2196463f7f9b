"""Scores at the meter: of `delivered` where it was published, and of `power` where that stood for it."""

from typing import Any

import numpy as np

from streamer.compiled import kernel
from streamer.delivery.delivered import Delivered
from streamer.layout import Layout
from streamer.scoring.book import Book
from streamer.scoring.quantiles import crps_weights
from streamer.scoring.table import by_site
from streamer.state.stateful import Stateful

COUNT, ERROR, ABSOLUTE, SQUARED, POWER_SQUARED, COVERED, CRPS, SUMS = range(8)


class DeliveredScores(Stateful):
    stored = {"book": "", "sums": "row any_lead"}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.crps_weights = layout, crps_weights(layout.levels)
        self.book = Book(layout, "row", 1 + len(layout.levels))
        self.sums = np.zeros((len(layout.sites) + 1, len(layout.all_leads), SUMS))

    def note(self, index: int, closed: int, delivered: Delivered) -> None:
        entries = np.concatenate([delivered.mean[..., None], delivered.quantiles], axis=-1)
        self.book.note(index, closed, entries[:, self.layout.published].swapaxes(0, 1))

    def update(self, index: int, mean: np.ndarray, quantiles: np.ndarray, metered: np.ndarray) -> None:
        """`mean[lead, row]` and its quantiles are the `power` that was issued for this step."""
        layout = self.layout
        levels = layout.levels, self.crps_weights, layout.band
        _accumulate(self.sums, layout.published, self.book.due(index), mean, quantiles, metered, *levels)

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
    levels: np.ndarray,
    crps_weights: np.ndarray,
    band: np.ndarray,
) -> None:
    for row in range(len(metered)):
        outcome = np.float32(metered[row])
        for i, lead in enumerate(published):
            if np.isnan(outcome + power[lead, row]):
                continue
            own = not np.isnan(booked[i, row, 0])
            error = (booked[i, row, 0] if own else power[lead, row]) - outcome
            quantiles, cell = booked[i, row, 1:] if own else power_quantiles[lead, row], sums[row, lead]
            for figure, term in enumerate((np.float32(1), error, abs(error), error * error)):
                cell[figure] += term
            cell[POWER_SQUARED] += (power[lead, row] - outcome) ** 2
            cell[COVERED] += quantiles[band[0]] <= outcome <= quantiles[band[1]]
            for k in range(len(levels)):
                miss = outcome - quantiles[k]
                cell[CRPS] += crps_weights[k] * miss * (levels[k] - (miss < 0))
