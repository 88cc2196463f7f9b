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


def crps_weights(levels: np.ndarray) -> np.ndarray:
    """CRPS is twice the pinball loss integrated over the levels: here by trapezoids, from zero at levels 0 and 1."""
    padded = np.concatenate([[0], levels, [1]])
    return padded[2:] - padded[:-2]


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
        self.weights = np.isin(layout.levels, layout.config.quantiles) / len(layout.config.quantiles)
        self.crps_weights = crps_weights(layout.levels)

    def update(self, due: np.ndarray, counted: np.ndarray, truth: np.ndarray) -> None:
        self.recent *= self.decay
        levels = self.layout.levels, self.weights, self.crps_weights, self.layout.band
        _accumulate(self.sums, self.below, self.recent, due, counted, truth, *levels)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if not relabelling.changed("level"):  # a pinball loss over other levels is another figure
            super().load_state(state, relabelling)

    def table(self) -> dict[str, Any]:
        sums = np.concatenate([self.sums, self.below[..., self.weights > 0]], axis=-1)
        return {
            quantity: {"levels": list(self.layout.config.quantiles)} | by_site(self.layout, sums[:, :, q], _figures)
            for q, quantity in enumerate(BAND_NAMES)
            if sums[:, :, q].any()
        }

    def recent_coverage(self) -> np.ndarray:
        """In per cent over all sites, [lead, quantity]."""
        with np.errstate(all="ignore"):
            return 100 * self.recent[..., 1] / self.recent[..., 0]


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
    levels: np.ndarray,
    weights: np.ndarray,
    crps_weights: np.ndarray,
    band: np.ndarray,
) -> None:
    for row in range(sums.shape[0]):
        for lead in range(sums.shape[1]):
            for q in range(2):
                channel, quantiles = BANDS[q], due[lead, row, q]
                outcome = np.float32(truth[row, channel])
                if not counted[lead, row, channel] or np.isnan(outcome + quantiles[0]):
                    continue
                covered = 1.0 if quantiles[band[0]] <= outcome <= quantiles[band[1]] else 0.0
                sums[row, lead, q, COUNT] += 1
                sums[row, lead, q, CRPS_COUNT] += 1
                sums[row, lead, q, COVERED] += covered
                for k in range(len(levels)):
                    error = outcome - quantiles[k]
                    loss = max(levels[k] * error, (levels[k] - 1) * error)
                    sums[row, lead, q, PINBALL] += weights[k] * loss
                    sums[row, lead, q, CRPS] += crps_weights[k] * loss
                    below[row, lead, q, k] += 1.0 if error < 0 else 0.5 if error == 0 else 0.0
                if row < sums.shape[0] - 1:
                    recent[lead, q, 0] += 1
                    recent[lead, q, 1] += covered
