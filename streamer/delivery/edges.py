"""What a forecast tells of its restrictions, so that a schedule can place them to the second.

The published leads cannot show where a restriction begins or ends within a step, or between two leads. So the steps
on either side of each such edge are forecast too, in pieces. Between the known steps, no edge is then left to smear.
"""

from collections import defaultdict
from collections.abc import Callable
from math import floor, isnan, log10
from typing import Any

import numpy as np

from streamer.delivery.restrictions import PIECES_AT_ONCE, Allowed, edges_of
from streamer.layout import Layout
from streamer.records import Restriction
from streamer.times import format_time

# So many restrictions and so many edges keep a message well below the megabyte that a broker takes.
MOST_TOLD = 500

AtLeads = Callable[[np.ndarray, Allowed], np.ndarray]
"""The delivered power's mean and then its quantiles as shares of capacity, [row, lead, figure]."""


class RestrictionEdges:
    def __init__(self, layout: Layout, holding: list[Restriction], time: int, deliver: AtLeads) -> None:
        """`holding` are the restrictions that bear on the forecast whose leads count from `time`."""
        self.layout, step, published = layout, layout.step, layout.all_leads[layout.published]
        self._origin = origin = layout.config.step_start(time)
        edges = edges_of(holding)
        edges = edges[(edges > origin + published[0] * step) & (edges < origin + (published[-1] + 1) * step)]
        self._edges, self._untold = edges[:MOST_TOLD], edges[MOST_TOLD:][:1].tolist()

        touched = self._leads_beside(self._edges)
        starts = np.union1d(origin + touched * step, self._edges)
        leads = (starts - origin) // step
        ends = np.minimum(np.append(starts[1:], np.iinfo(np.int64).max), origin + (leads + 1) * step)
        new = (ends - starts < step) | ~np.isin(leads, published)
        self._starts, self._ends, self._leads = starts[new], ends[new], leads[new]
        figures, limits = [], []
        for at in range(0, len(self._leads), PIECES_AT_ONCE):
            some = slice(at, at + PIECES_AT_ONCE)
            allowed = Allowed(layout, holding, self._starts[some], self._ends[some])
            figures.append(deliver(self._leads[some], allowed))
            limits.append(allowed.ceiling())
        self._pieces = (np.hstack(figures), np.hstack(limits)) if figures else None

        self._holding, self._of_site = holding, defaultdict[str | None, list[Restriction]](list)
        for one in holding:
            self._of_site[one.site].append(one)

    def fields(self, row: int, unit: float) -> dict[str, Any]:
        """For a row's message. `unit` is the power that counts as 1."""
        of_group, sites = self._of_site[None], self.layout.sites
        own = self._of_site[sites[row]] + of_group if row < len(sites) else self._holding
        if not own:
            return {}
        own = sorted(own, key=lambda one: (one.start, one.id))
        fields: dict[str, Any] = {"restrictions": list(map(_described, own[:MOST_TOLD]))}
        if untold := self._untold + [one.start for one in own[MOST_TOLD:][:1]]:
            fields["restrictions_until"] = format_time(min(untold))
        if self._pieces is None:
            return fields
        # Under a limit on the group, one site's outage leaves more to the others.
        shared = any(not isnan(one.limit) for one in of_group)
        edges = self._edges if shared else np.intersect1d(self._edges, edges_of(own))
        if (mine := np.isin(self._leads, self._leads_beside(edges))).any():
            levels, (figures, limits) = self.layout.config.quantiles, self._pieces
            wanted = [0, *(1 + self.layout.levels.searchsorted(levels))]
            series = (figures[row, mine][:, wanted].T * unit).round(4 - floor(log10(unit))) + 0.0
            mean, *bands = np.minimum(series, limits[row, mine], order="C")
            fields["edges"] = {
                "from": list(map(format_time, self._starts[mine].tolist())),
                "until": list(map(format_time, self._ends[mine].tolist())),
                "mean": mean,
                "quantiles": dict(zip(map(str, levels), bands, strict=True)),
            }
        return fields

    def _leads_beside(self, edges: np.ndarray) -> np.ndarray:
        return np.union1d((edges - 1 - self._origin) // self.layout.step, (edges - self._origin) // self.layout.step)


def _described(one: Restriction) -> dict[str, Any]:
    until = None if one.until is None else format_time(one.until)
    amounts = {name: amount for name in ("available", "limit") if not isnan(amount := getattr(one, name))}
    return {"id": one.id, "site": one.site, "from": format_time(one.start), "until": until, **amounts}
