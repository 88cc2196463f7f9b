"""Running scores of the published quantiles, per row, lead and quantity."""

from typing import Any

import numpy as np

from streamer.channels import BAND_NAMES, BANDS
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.scoring.means import RECENT_HALF_LIFE
from streamer.scoring.table import by_site
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# State from before CRPS was scored lacks it, so it has a count of its own.
COUNT, PINBALL, COVERED, CRPS, CRPS_COUNT, SUMS = range(6)
_RECENT_COUNT, _RECENT_COVERED = range(2)

ScoredLevels = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""The levels; their weights in the pinball loss and in CRPS; and the places of the 5 % and the 95 % level."""


def crps_weights(levels: np.ndarray) -> np.ndarray:
    """CRPS is twice the pinball loss integrated over the levels: here by trapezoids, from zero at levels 0 and 1."""
    padded = np.concatenate([[0], levels, [1]])
    return padded[2:] - padded[:-2]


def scored_levels(layout: Layout) -> ScoredLevels:
    """The pinball loss is the mean over the published levels."""
    pinball_weights = np.isin(layout.levels, layout.config.quantiles) / len(layout.config.quantiles)
    return layout.levels, pinball_weights, crps_weights(layout.levels), layout.band


class QuantileScores(Stateful):
    """Coverage is the share of outcomes from the 5 % to the 95 % quantile, both ends included."""

    stored = {"sums": "row any_lead", "below": "row any_lead _ level", "recent": "any_lead"}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        shape = (len(layout.sites) + 1, len(layout.all_leads), len(BAND_NAMES))
        self.sums = np.zeros((*shape, SUMS))
        self.below = np.zeros((*shape, len(layout.levels)))
        self.recent = np.zeros((*shape[1:], 2))
        self.decay = layout.decay(RECENT_HALF_LIFE)
        self.levels = scored_levels(layout)

    def update(self, due: np.ndarray, counted: np.ndarray, truth: np.ndarray) -> None:
        self.recent *= self.decay
        _accumulate(self.sums, self.below, self.recent, due, counted, truth, self.levels)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if not relabelling.changed("level"):  # a pinball loss over other levels is another figure
            super().load_state(state, relabelling)

    def table(self) -> dict[str, Any]:
        published = np.isin(self.layout.levels, self.layout.config.quantiles)
        sums = np.concatenate([self.sums, self.below[..., published]], axis=-1)
        return {
            quantity: {"levels": list(self.layout.config.quantiles)} | by_site(self.layout, sums[:, :, q], _figures)
            for q, quantity in enumerate(BAND_NAMES)
            if sums[:, :, q].any()
        }

    def recent_coverage(self) -> np.ndarray:
        """In per cent over all sites, [lead, quantity]."""
        with np.errstate(all="ignore"):
            return 100 * self.recent[..., _RECENT_COVERED] / self.recent[..., _RECENT_COUNT]


def _figures(sums: np.ndarray) -> dict[str, np.ndarray]:
    count = sums[:, COUNT]
    return {
        "count": count.astype(int),
        "pinball": sums[:, PINBALL] / count,
        "crps": sums[:, CRPS] / sums[:, CRPS_COUNT],
        "coverage": 100 * sums[:, COVERED] / count,
        "below": sums[:, SUMS:] / count[:, None],
    }


@kernel
def _accumulate(
    sums: np.ndarray,
    below: np.ndarray,
    recent: np.ndarray,
    due: np.ndarray,
    counted: np.ndarray,
    truth: np.ndarray,
    scored: ScoredLevels,
) -> None:
    """Scores `due[lead, row, band, level]` against `truth[row, channel]`. An outcome on a quantile is half below."""
    levels, pinball_weights, crps_weights, edges = scored
    low, high = edges[0], edges[1]
    for row in range(sums.shape[0]):
        for lead in range(sums.shape[1]):
            for band in range(len(BANDS)):
                channel, quantiles = BANDS[band], due[lead, row, band]
                outcome = np.float32(truth[row, channel])
                if not counted[lead, row, channel] or np.isnan(outcome + quantiles[0]):
                    continue
                covered = 1.0 if quantiles[low] <= outcome <= quantiles[high] else 0.0
                sums[row, lead, band, COUNT] += 1
                sums[row, lead, band, CRPS_COUNT] += 1
                sums[row, lead, band, COVERED] += covered
                for level in range(len(levels)):
                    error = outcome - quantiles[level]
                    loss = max(levels[level] * error, (levels[level] - 1) * error)
                    sums[row, lead, band, PINBALL] += pinball_weights[level] * loss
                    sums[row, lead, band, CRPS] += crps_weights[level] * loss
                    below[row, lead, band, level] += 1.0 if error < 0 else 0.5 if error == 0 else 0.0
                if row < sums.shape[0] - 1:
                    recent[lead, band, _RECENT_COUNT] += 1
                    recent[lead, band, _RECENT_COVERED] += covered
