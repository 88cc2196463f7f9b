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

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The forecasts that are due, as `Contest.update` takes them: their means, their CRPS, and which cases count."""
Ageing = tuple[int, float]
"""`PATIENCE` in steps, and the share of the `RECENT` sums that outlasts a step."""
Room = tuple[np.ndarray, np.ndarray]
"""By site, for one lead and quantity: the outcome if it counts, and whether all who take part forecast it."""


class Contest(Stateful):
    """At each lead, the common cases start again whenever a forecaster joins."""

    def __init__(self, layout: Layout, names: Sequence[str], axis: str) -> None:
        self.stored = {"sums": f"{axis} published", "seen": f"{axis} published"}
        self.layout, self.names = layout, list(names)
        self.seen = np.full((len(names), len(layout.published), len(QUANTITIES)), NEVER)
        """The last step at which each took part."""
        self.sums = np.zeros((*self.seen.shape, 3, 5))
        self._ageing = layout.steps(PATIENCE), layout.decay(RECENT_HALF_LIFE)
        self._room = np.empty(len(layout.sites)), np.empty(len(layout.sites), dtype=bool)
        self._no_crps = np.zeros((len(layout.published), len(names), len(layout.sites), 2), dtype=np.float32)

    def update(
        self, index: int, means: np.ndarray, crps: np.ndarray | None, counted: np.ndarray, truth: np.ndarray
    ) -> None:
        """`means[published lead, name, row, channel]`, `crps` by band, and `counted` without the names."""
        entries = means, self._no_crps if crps is None else crps, counted
        _accumulate(self.sums, self.seen, entries, truth[:-1], index, self._ageing, self._room)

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
    sums: np.ndarray, seen: np.ndarray, entries: Entries, truth: np.ndarray, index: int, ageing: Ageing, room: Room
) -> None:
    """Adds one step's `truth[site, channel]` to `sums[name, lead, quantity, cases, figure]`."""
    means, crps, counted = entries
    outcomes, common = room
    for lead in range(len(means)):
        for quantity, channel in enumerate((SPEED, U, POWER)):
            said, cell, last = means[lead], sums[:, lead, quantity], seen[:, lead, quantity]
            for site in range(len(truth)):
                outcomes[site] = truth[site, channel] if counted[lead, site, channel] else np.nan
            scored, joined = _call_the_roll(last, said, outcomes, channel, index)
            if not scored:
                continue
            _age(cell, last, joined, index, ageing)
            for site in range(len(truth)):
                common[site] = True
                for name in range(len(last)):
                    common[site] &= last[name] == NEVER or not np.isnan(said[name, site, channel])
            for name in range(len(last)):
                if last[name] == index:
                    _add_cases(cell[name], said[name], crps[lead, name], outcomes, truth, common, channel)


@kernel
def _call_the_roll(
    last: np.ndarray, said: np.ndarray, outcomes: np.ndarray, channel: int, index: int
) -> tuple[bool, bool]:
    """Sets `last[name]` to this step for each that forecast an outcome. Says if any did, and if any is new."""
    scored = joined = False
    for name in range(len(last)):
        for site in range(len(outcomes)):
            if not (np.isnan(outcomes[site]) or np.isnan(said[name, site, channel])):
                scored = True
                joined |= last[name] == NEVER
                last[name] = index
                break
    return scored, joined


@kernel
def _age(sums: np.ndarray, last: np.ndarray, joined: bool, index: int, ageing: Ageing) -> None:
    """Fades the recent sums. The common ones start again: for all if one has joined, and for one that has left."""
    patience, kept = ageing
    for name in range(len(last)):
        left = last[name] < index - patience
        if left:
            last[name] = NEVER
        for figure in range(CRPS + 1):
            sums[name, COMMON, figure] *= not (joined or left)
            sums[name, RECENT, figure] *= kept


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
    """To one set of cases."""
    sums[COUNT] += count
    sums[ERROR] += total
    sums[ABSOLUTE] += absolute
    sums[SQUARED] += squares
    sums[CRPS] += loss
