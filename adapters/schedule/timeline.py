"""One forecast's delivered power at every moment that it covers."""

from datetime import datetime
from typing import Any

import numpy as np

from streamer.times import HOUR

# Steps between two published leads are interpolated if the leads are at most this far apart.
LONGEST_BRIDGE = 6 * HOUR


def epoch(stamp: str) -> int:
    return int(datetime.fromisoformat(stamp).timestamp())


class Timeline:
    """It is level within each step, or within each piece of a step that the forecast's `edges` give."""

    def __init__(self, message: dict[str, Any], part: str, step: int, stamp_to_start: int) -> None:
        self.levels = list(message[part]["quantiles"])
        leads = np.array(list(map(epoch, message["times"]))) + stamp_to_start
        known, values = leads, self._figures(message[part])
        if edges := message.get("edges"):
            pieces = np.array(list(map(epoch, edges["from"])))
            whole = ~np.isin(leads, pieces)
            order = np.argsort(known := np.append(leads[whole], pieces))
            known, values = known[order], np.hstack([values[:, whole], self._figures(edges)])[:, order]
        begins = np.union1d(np.arange(leads[0], leads[-1] + 1, step), known)
        self._bounds = np.append(begins, leads[-1] + step)

        # No restriction begins or ends between one known step's last piece and the next one's first.
        steps, known_steps = (begins - leads[0]) // step, (known - leads[0]) // step
        before, after = known.searchsorted(begins, "right") - 1, known.searchsorted(begins).clip(max=len(known) - 1)
        along = (steps - known_steps[before]) / np.maximum(known_steps[after] - known_steps[before], 1)
        values = values[:, before] + along * (values[:, after] - values[:, before])

        following = leads.searchsorted(starts := leads[0] + steps * step)
        bridged = (leads[following] == starts) | (leads[following] - leads[following - 1] <= LONGEST_BRIDGE)
        lacking = ~(bridged & np.isfinite(values).all(axis=0))
        areas = np.vstack([lacking, np.where(lacking, 0, values)]) * np.diff(self._bounds)
        self._sums = np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0)))

    def means(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """[span, the mean and then each level]. NaN for a span that is not wholly covered."""
        bounds = self._bounds
        lacking, *areas = (np.interp(ends, bounds, sums) - np.interp(starts, bounds, sums) for sums in self._sums)
        covered = (starts >= bounds[0]) & (ends <= bounds[-1]) & (lacking == 0)
        return np.where(covered, np.array(areas) / (ends - starts), np.nan).T

    def _figures(self, part: dict[str, Any]) -> np.ndarray:
        return np.array([part["mean"], *(part["quantiles"][level] for level in self.levels)], dtype=float)
