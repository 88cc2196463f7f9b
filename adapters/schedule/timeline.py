"""One forecast's delivered power, or each of its paths, at every moment that it covers."""

from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from streamer.times import HOUR

# Steps between two published leads are interpolated if the leads are at most this far apart.
LONGEST_BRIDGE = 6 * HOUR


def epoch(stamp: str) -> int:
    """Messages are in UTC, also if a tool has dropped the Z."""
    moment = datetime.fromisoformat(stamp)
    return int((moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp())


class TimedFigures(NamedTuple):
    """Values as [figure, time]."""

    times: np.ndarray
    values: np.ndarray
    are_paths: bool = False

    @classmethod
    def of(cls, stamps: list[str], values: Any, are_paths: bool = False) -> "TimedFigures":
        series = cls(np.array(list(map(epoch, stamps))), np.array(values, dtype=float), are_paths)
        if series.values.shape[1:] != series.times.shape:
            raise ValueError("the values do not line up with the times")
        return series


def figures(part: dict[str, Any], levels: list[str]) -> list[Any]:
    return [part["mean"], *(part["quantiles"][level] for level in levels)]


def paths_in_pieces(paths: TimedFigures, edges: dict[str, Any], stamp_to_start: int) -> TimedFigures:
    """Paths have one value for a step. In a piece, each keeps its rank and takes the piece's quantile of that rank.

    The rank is that at the last lead before it where the paths differ, since an outage leaves no ranks.
    """
    levels = sorted(edges["quantiles"], key=float)
    pieces = TimedFigures.of(edges["from"], figures(edges, levels))
    differ = np.flatnonzero(np.ptp(paths.values, axis=0) > 0)
    if not (levels and len(differ)):
        return TimedFigures(pieces.times, np.tile(pieces.values[0], (len(paths.values), 1)))
    starts = paths.times[differ] + stamp_to_start
    own = (starts.searchsorted(pieces.times, "right") - 1).clip(min=0)
    ranks = _ranks(paths.values[:, differ[own]])
    shares, known = (ranks + 0.5) / len(ranks), list(map(float, levels))
    values = [np.interp(share, known, bands) for share, bands in zip(shares.T, pieces.values[1:].T, strict=True)]
    return TimedFigures(pieces.times, np.array(values).T)


def _ranks(values: np.ndarray) -> np.ndarray:
    return values.argsort(axis=0, kind="stable").argsort(axis=0)


class Timeline:
    """It is level within each step, or within each piece of a step that the forecast's `edges` give."""

    def __init__(self, at_leads: TimedFigures, pieces: TimedFigures | None, step: int, stamp_to_start: int) -> None:
        leads = at_leads.times + stamp_to_start
        known, values = leads, at_leads.values
        if pieces:
            whole = ~np.isin(leads, pieces.times)
            order = np.argsort(known := np.append(leads[whole], pieces.times))
            known, values = known[order], np.hstack([values[:, whole], pieces.values])[:, order]
        begins = np.union1d(np.arange(leads[0], leads[-1] + 1, step), known)
        self._bounds = np.append(begins, leads[-1] + step)

        # No restriction begins or ends between one known step's last piece and the next one's first.
        steps, known_steps = (begins - leads[0]) // step, (known - leads[0]) // step
        before, after = known.searchsorted(begins, "right") - 1, known.searchsorted(begins).clip(max=len(known) - 1)
        along = (steps - known_steps[before]) / np.maximum(known_steps[after] - known_steps[before], 1)
        first, second = values[:, before], values[:, after]
        values = first + along * (second - first)
        if at_leads.are_paths and (between := along > 0).any():
            # Paths that cross would bunch up between two leads. They keep their order, and get their spread back.
            first, second = (np.sort(side[:, between], axis=0) for side in (first, second))
            spread = first + along[between] * (second - first)
            values[:, between] = np.take_along_axis(spread, _ranks(values[:, between]), axis=0)

        following = leads.searchsorted(starts := leads[0] + steps * step)
        bridged = (leads[following] == starts) | (leads[following] - leads[following - 1] <= LONGEST_BRIDGE)
        lacking = ~(bridged & np.isfinite(values).all(axis=0))
        areas = np.vstack([lacking, np.where(lacking, 0, values)]) * np.diff(self._bounds)
        self._sums = np.pad(areas.cumsum(axis=1), ((0, 0), (1, 0)))

    def means(self, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """[span, figure]. NaN for a span that is not wholly covered."""
        areas = self._sums_until(ends) - self._sums_until(starts)
        covered = (starts >= self._bounds[0]) & (ends <= self._bounds[-1]) & (areas[0] == 0)
        return np.where(covered, areas[1:] / (ends - starts), np.nan).T

    def _sums_until(self, times: np.ndarray) -> np.ndarray:
        bounds, sums = self._bounds, self._sums
        before = (bounds.searchsorted(times, "right") - 1).clip(min=0)
        after = (before + 1).clip(max=len(bounds) - 1)
        slopes = (sums[:, after] - sums[:, before]) / np.maximum(bounds[after] - bounds[before], 1)
        return slopes * (times - bounds[before]) + sums[:, before]
