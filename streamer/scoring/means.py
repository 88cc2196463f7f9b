"""Running scores of mean forecasts, per estimator, site, lead and quantity."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.channels import POWER, SPEED, U, V
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.scoring.table import by_site
from streamer.state.stateful import Stateful
from streamer.times import WEEK

QUANTITIES = ("speed", "vector", "power")
# MAPE divides by the outcome, so it leaves out calms: outcomes under 1 m/s, or 5 % of capacity.
CALM = (1.0, 1.0, 0.05)
RECENT_HALF_LIFE = WEEK

COUNT, ERROR, ABSOLUTE, SQUARED, REFERENCE, RELATIVE, WINDY, TRUTH, TRUTH_V, TRUTH_SQUARED, ERROR_V = range(11)
# The squared errors of forecasts from before any measurement, which have no persistence to be compared with.
UNREFERENCED = ERROR_V + 1
# The recent squared errors, over all sites.
_OF_BLEND, _OF_PERSISTENCE = range(2)


class MeanScores(Stateful):
    """Estimator 0 is persistence and the last is the blend. Where an estimator had no opinion, it is not scored."""

    stored = {"sums": "estimator row any_lead", "recent": "any_lead"}

    def __init__(self, layout: Layout, estimators: Sequence[str]) -> None:
        self.layout, self.estimators = layout, estimators
        self.sums = np.zeros(
            (len(estimators), len(layout.sites) + 1, len(layout.all_leads), len(QUANTITIES), UNREFERENCED + 1)
        )
        self.recent = np.zeros((len(layout.all_leads), len(QUANTITIES), 2))
        self.decay = layout.decay(RECENT_HALF_LIFE)

    def update(self, due: np.ndarray, then: np.ndarray, counted: np.ndarray, truth: np.ndarray) -> None:
        """`due[lead, estimator, row, channel]` was forecast for now, when `then[lead, row, channel]` was the level."""
        self.recent *= self.decay
        _accumulate(self.sums, self.recent, due, then, counted, truth)

    def table(self) -> dict[str, Any]:
        return {
            name: {
                quantity: by_site(
                    self.layout, self.sums[e, :, :, q], _power_figures if quantity == "power" else _figures
                )
                for q, quantity in enumerate(QUANTITIES)
                if self.sums[e, :, :, q, COUNT].any()
            }
            for e, name in enumerate(self.estimators)
        }

    def recent_skill(self) -> np.ndarray:
        """The blend's skill in per cent over all sites, [lead, quantity]."""
        with np.errstate(all="ignore"):
            return 100 * (1 - np.sqrt(self.recent[..., _OF_BLEND] / self.recent[..., _OF_PERSISTENCE]))


def _figures(sums: np.ndarray) -> dict[str, np.ndarray]:
    count = sums[:, COUNT]
    variation = sums[:, TRUTH_SQUARED] - (sums[:, TRUTH] ** 2 + sums[:, TRUTH_V] ** 2) / count
    error_variation = sums[:, SQUARED] - (sums[:, ERROR] ** 2 + sums[:, ERROR_V] ** 2) / count
    # A vector's bias is the length of its mean error.
    bias = np.where(sums[:, ERROR_V] != 0, np.hypot(sums[:, ERROR], sums[:, ERROR_V]), sums[:, ERROR])
    return {
        "count": count.astype(int),
        "bias": bias / count,
        "mae": sums[:, ABSOLUTE] / count,
        "rmse": np.sqrt(sums[:, SQUARED] / count),
        "skill": 100 * (1 - np.sqrt((sums[:, SQUARED] - sums[:, UNREFERENCED]) / sums[:, REFERENCE])),
        "mape": 100 * sums[:, RELATIVE] / sums[:, WINDY],
        "r2": 1 - sums[:, SQUARED] / variation,
        "gain": 10 * np.log10(variation / error_variation),
    }


def _power_figures(sums: np.ndarray) -> dict[str, np.ndarray]:
    figures = _figures(sums)
    return figures | {"nmae": 100 * figures["mae"]}


@kernel
def _accumulate(
    sums: np.ndarray, recent: np.ndarray, due: np.ndarray, then: np.ndarray, counted: np.ndarray, truth: np.ndarray
) -> None:
    """Adds one step's errors to `sums[estimator, row, lead, quantity]`. A scalar counts as a vector with no y."""
    estimators, rows, leads = sums.shape[:3]
    for row in range(rows):
        for quantity, channel in enumerate((SPEED, U, POWER)):
            is_vector = channel == U
            x, y = truth[row, channel], truth[row, V] if is_vector else 0.0
            if np.isnan(x):
                continue
            size = np.sqrt(x * x + y * y)
            for lead in range(leads):
                if not counted[lead, row, channel]:
                    continue
                reference = (then[lead, row, channel] - x) ** 2 + ((then[lead, row, V] - y) ** 2 if is_vector else 0.0)
                for estimator in range(estimators):
                    error_x = due[lead, estimator, row, channel] - x
                    if np.isnan(error_x):
                        continue
                    error_y = due[lead, estimator, row, V] - y if is_vector else 0.0
                    squared = error_x * error_x + error_y * error_y
                    absolute = np.sqrt(squared)
                    cell = sums[estimator, row, lead, quantity]
                    cell[COUNT] += 1
                    cell[ERROR] += error_x
                    cell[ERROR_V] += error_y
                    cell[ABSOLUTE] += absolute
                    cell[SQUARED] += squared
                    if np.isnan(reference):
                        cell[UNREFERENCED] += squared
                    else:
                        cell[REFERENCE] += reference
                    cell[TRUTH] += x
                    cell[TRUTH_V] += y
                    cell[TRUTH_SQUARED] += size * size
                    if size >= CALM[quantity]:
                        cell[RELATIVE] += absolute / size
                        cell[WINDY] += 1
                    if estimator == estimators - 1 and row < rows - 1 and not np.isnan(reference):
                        recent[lead, quantity, _OF_BLEND] += squared
                        recent[lead, quantity, _OF_PERSISTENCE] += reference
