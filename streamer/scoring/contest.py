"""Scores of several forecasters over all sites, above all on the cases that every one of them forecast."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamer.channels import POWER, POWER_BAND, SPEED, SPEED_BAND, U, V
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.scoring.means import QUANTITIES, RECENT_HALF_LIFE
from streamer.scoring.table import plain
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.times import DAY

# Its own cases, the common ones, and its own with the older ones fading.
OWN, COMMON, RECENT = range(3)
COUNT, ERROR, ABSOLUTE, SQUARED, CRPS = range(5)
# One that has had no opinion for this long no longer holds up the others' comparison.
PATIENCE = 3 * DAY


class Contest(Stateful):
    """At each lead, the common cases start again whenever a forecaster joins."""

    def __init__(self, layout: Layout, names: Sequence[str], axis: str) -> None:
        self.stored = {"sums": f"{axis} published", "seen": f"{axis} published"}
        self.layout, self.names = layout, list(names)
        self.seen = np.full((len(names), len(layout.published), len(QUANTITIES)), NEVER)
        """The last step at which each took part."""
        self.sums = np.zeros((*self.seen.shape, 3, 5))
        self._kept, self._patience = layout.decay(RECENT_HALF_LIFE), layout.steps(PATIENCE)
        self._scratch = np.empty(len(layout.sites)), np.empty(len(layout.sites), dtype=bool)
        self._no_crps = np.zeros((len(layout.published), len(names), len(layout.sites), 2), dtype=np.float32)

    def update(
        self, index: int, means: np.ndarray, crps: np.ndarray | None, counted: np.ndarray, truth: np.ndarray
    ) -> None:
        """`means[published lead, name, row, channel]`, `crps` by band, and `counted` without the names."""
        crps = self._no_crps if crps is None else crps
        ages = index, self._patience, self._kept
        _accumulate(self.sums, self.seen, means, crps, counted, truth[:-1], *ages, *self._scratch)

    def figures(self, name: str, cases: int, with_crps: bool = False) -> dict[str, dict[str, Any]]:
        """By quantity. A vector has no bias here."""
        table = {}
        for q, quantity in enumerate(QUANTITIES):
            sums = self.sums[self.names.index(name), :, q]
            if not sums[:, OWN, COUNT].any():
                continue
            count = sums[:, cases, COUNT]
            with np.errstate(all="ignore"):
                bias, mae, squared, crps = sums[:, cases, ERROR:].T / count
            figures = {"count": count.round().astype(int), "mae": mae, "rmse": np.sqrt(squared)}
            figures |= {"bias": bias} if quantity != "vector" else {}
            figures |= {"nmae": 100 * mae} if quantity == "power" else {}
            figures |= {"crps": crps} if with_crps else {}
            table[quantity] = {key: plain(values) for key, values in figures.items()}
        return table

    def skill(self, name: str, quantity: str, reference: str) -> list[float | None]:
        own, theirs = self.sums[[self.names.index(name), self.names.index(reference)], :, QUANTITIES.index(quantity)]
        with np.errstate(all="ignore"):
            ratio = np.where(own[:, COMMON, COUNT] > 0, own[:, COMMON, SQUARED] / theirs[:, COMMON, SQUARED], np.nan)
        return list(plain(100 * (1 - np.sqrt(ratio))))


@kernel
def _accumulate(
    sums: np.ndarray,
    seen: np.ndarray,
    means: np.ndarray,
    crps: np.ndarray,
    counted: np.ndarray,
    truth: np.ndarray,
    index: int,
    patience: int,
    kept: float,
    outcomes: np.ndarray,
    common: np.ndarray,
) -> None:
    names = len(sums)
    for lead in range(len(means)):
        for q, channel in enumerate((SPEED, U, POWER)):
            said, cell, last = means[lead], sums[:, lead, q], seen[:, lead, q]
            scored = joined = False
            for site in range(len(truth)):
                if counted[lead, site, channel] and not np.isnan(truth[site, channel]):
                    for name in range(names):
                        if not np.isnan(said[name, site, channel]):
                            scored, joined, last[name] = True, joined or last[name] == NEVER, index
            if not scored:
                continue
            for name in range(names):
                left = last[name] < index - patience
                last[name] = NEVER if left else last[name]
                for figure in range(CRPS + 1):
                    cell[name, COMMON, figure] *= not (joined or left)
                    cell[name, RECENT, figure] *= kept
            for site in range(len(truth)):
                outcomes[site] = truth[site, channel] if counted[lead, site, channel] else np.nan
                common[site] = True
                for name in range(names):
                    common[site] &= last[name] == NEVER or not np.isnan(said[name, site, channel])
            for name in range(names):
                if last[name] == index:
                    _add_cases(cell[name], said[name], crps[lead, name], outcomes, truth, common, channel)


@kernel
def _add_cases(
    sums: np.ndarray,
    said: np.ndarray,
    crps: np.ndarray,
    outcomes: np.ndarray,
    truth: np.ndarray,
    common: np.ndarray,
    channel: int,
) -> None:
    """One forecaster's errors at one lead. They are added up first, since `sums` is slower to reach."""
    count = total = absolute = squares = loss = 0.0
    for in_common in (True, False):  # the second round goes on from the sums of the first
        for site in range(len(outcomes)):
            error = said[site, channel] - outcomes[site]
            if common[site] == in_common and not np.isnan(error):
                squared = error * error + ((said[site, V] - truth[site, V]) ** 2 if channel == U else 0.0)
                count, total, squares = count + 1, total + error, squares + squared
                absolute += np.sqrt(squared) if channel == U else abs(error)
                loss += crps[site, POWER_BAND if channel == POWER else SPEED_BAND]
        if in_common:
            _add_figures(sums[COMMON], count, total, absolute, squares, loss)
    _add_figures(sums[OWN], count, total, absolute, squares, loss)
    _add_figures(sums[RECENT], count, total, absolute, squares, loss)


@kernel
def _add_figures(sums: np.ndarray, count: float, total: float, absolute: float, squares: float, loss: float) -> None:
    sums[COUNT], sums[ERROR], sums[CRPS] = sums[COUNT] + count, sums[ERROR] + total, sums[CRPS] + loss
    sums[ABSOLUTE], sums[SQUARED] = sums[ABSOLUTE] + absolute, sums[SQUARED] + squares
