"""Planned outages and limits, and what they allow in any step as known at any moment.

A restriction acts on a step by the share of the step that it covers. The wind is taken to be steady within a step.
"""

from math import inf, isnan, nan

import numpy as np

from streamer.layout import Layout
from streamer.records import Refusal, Restriction, restriction_fault
from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY

MAX_VERSIONS = 10_000
# A withdrawn or ended restriction is remembered this long, so that an older version that comes late stays overruled.
REMEMBERED = 30 * DAY
# Steps that close later than this after their time may find its restrictions forgotten.
LATEST_MEASUREMENT = 100 * DAY
# The draws of so many pieces are in memory together.
PIECES_AT_ONCE = 32


def edges_of(restrictions: list[Restriction]) -> np.ndarray:
    """The times at which any begins or ends, ascending."""
    times = {time for one in restrictions for time in (one.start, one.until) if time is not None}
    return np.array(sorted(times), dtype=np.int64)


class Allowed:
    """What restrictions allow in some ascending spans of time, which are cut into pieces at their edges.

    Where restrictions overlap, the strictest holds.
    """

    def __init__(self, layout: Layout, holding: list[Restriction], starts: np.ndarray, ends: np.ndarray) -> None:
        edges = edges_of(holding)
        before = starts.searchsorted(edges, "right") - 1
        begins = np.union1d(starts, edges[(before >= 0) & (edges < ends[before])])
        self._span, self._firsts = starts.searchsorted(begins, "right") - 1, begins.searchsorted(starts)
        self._lengths = ends - starts
        self._seconds = np.minimum(np.append(begins[1:], ends[-1]), ends[self._span]) - begins
        self._available = np.ones((len(layout.sites) + 1, len(begins)))
        """[row, piece], a share of capacity. The group's applies to every site, so the total's own is 1."""
        self._limit = np.full(self._available.shape, inf)
        """[row, piece], in the unit of power."""
        for one in holding:
            during = slice(*begins.searchsorted([one.start, ends[-1] if one.until is None else one.until]))
            row = -1 if one.site is None else layout.row_of[one.site]
            available, limit = self._available[slice(-1) if row < 0 else row, during], self._limit[row, during]
            np.fmin(available, one.available, out=available)
            np.fmin(limit, one.limit, out=limit)

    def hold_back(self, power: np.ndarray, units: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """What is left of `power[site, span, draw]`, in shares of capacity. `shares` are of the total."""
        left, counted = power.copy(), shares > 0
        for at in range(0, len(self._span), PIECES_AT_ONCE):
            some = slice(at, at + PIECES_AT_ONCE)
            spans, free = self._span[some], power[:, self._span[some]]
            limits = np.nan_to_num(self._limit[:-1, some] / units[:, None], nan=inf)
            held = np.minimum(free * self._available[:-1, some, None], limits[..., None])
            # The sites share a limit on the group in proportion to what they would make.
            total, limit = np.tensordot(shares, held, axes=1) * units[counted].sum(), self._limit[-1, some, None]
            held *= np.where((total > limit) & counted[:, None, None], limit / total, 1)
            # Taking off the losses leaves a site that has none exactly as it was.
            losses = (free - held) * (self._seconds[some] / self._lengths[spans])[:, None]
            cut, firsts = np.unique(spans, return_index=True)
            left[:, cut] -= losses if len(cut) == len(spans) else np.add.reduceat(losses, firsts, axis=1)
        return left

    def ceiling(self) -> np.ndarray:
        """[row, span]: a power that the span's mean cannot exceed."""
        return np.maximum.reduceat(self._limit, self._firsts, axis=1)

    def running(self) -> np.ndarray:
        """[row, span]: the share of its time in which a row may make anything."""
        return self._mean(self._usable() > 0)

    def available(self) -> np.ndarray:
        """[row, span]: the share of its possible power that a row makes while no limit binds."""
        return self._mean(self._usable())

    def binding(self) -> np.ndarray:
        """[row, span]: the mean power from which on a limit has held it back in some piece."""
        usable = self._usable()
        possible = np.divide(self._limit, usable, out=np.full(usable.shape, inf), where=usable > 0)
        lowest = np.minimum.reduceat(possible, self._firsts, axis=1)
        return np.multiply(lowest, self._mean(usable), out=lowest, where=lowest < inf)

    def _usable(self) -> np.ndarray:
        """A limit of nothing is an outage."""
        return self._available * (self._limit > 0) * (self._limit[-1] > 0)

    def _mean(self, pieces: np.ndarray) -> np.ndarray:
        return np.add.reduceat(pieces * self._seconds, self._firsts, axis=1) / self._lengths


class Restrictions(Stateful):
    stored = {"tidied": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.versions: dict[tuple[str, int], Restriction] = {}
        """By id and time of issue. Of two like ones, the later stands."""
        self.tidied = NEVER

    def add(self, restriction: Restriction) -> Refusal | None:
        if refusal := restriction_fault(restriction):
            return refusal
        key = restriction.id, restriction.issued
        full = key not in self.versions and len(self.versions) >= MAX_VERSIONS
        if full and not self._withdraws_any(restriction):
            return Refusal("too_many_restrictions", f"The group already holds {MAX_VERSIONS:,} restrictions.")
        self.versions[key] = restriction
        return None

    def holding(self, moment: int, times: np.ndarray) -> list[Restriction]:
        """Those known at `moment` that restrict any time from the first to the last of these steps."""
        if not self.versions:
            return []
        start, end = (self.layout.config.step_start(times.item(at)) for at in (0, -1))
        return [
            one
            for one in self._current(moment).values()
            if not one.cancelled and (one.available < 1 or one.limit >= 0)
            if one.start < end + self.layout.step and (one.until is None or one.until > start)
        ]

    def allowed(self, moment: int, times: np.ndarray) -> Allowed | None:
        """In the steps of these ascending times, as known at `moment`. None if nothing is restricted."""
        if not (holding := self.holding(moment, times)):
            return None
        starts = times + self.layout.config.step_start(0)
        return Allowed(self.layout, holding, starts, starts + self.layout.step)

    def forget(self, moment: int) -> None:
        """Drop what can no longer matter at `moment` or later. It does so once a day."""
        if moment < self.tidied + DAY:
            return
        self.tidied = moment
        current = self._current(moment)
        for key, one in list(self.versions.items()):
            if one.issued <= moment and (one is not current[one.id] or _ended(one) < moment - REMEMBERED):
                del self.versions[key]

    def _withdraws_any(self, restriction: Restriction) -> bool:
        standing = (one.id for one in self.versions.values() if not one.cancelled)
        return restriction.cancelled and restriction.id in standing

    def _current(self, moment: int) -> dict[str, Restriction]:
        return {name: self.versions[name, issued] for name, issued in sorted(self.versions) if issued <= moment}

    def export_state(self) -> State:
        return super().export_state() | {
            "versions": [
                [None if isinstance(x, float) and isnan(x) else x for x in one] for one in self.versions.values()
            ]
        }

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        for one in map(Restriction._make, state["versions"]):
            one = one._replace(available=_number(one.available), limit=_number(one.limit))
            if one.site is not None and one.site not in self.layout.row_of:
                one = one._replace(site=None, cancelled=True)  # it still overrules its earlier versions
            self.versions[one.id, one.issued] = one


def _ended(one: Restriction) -> float:
    if one.cancelled:
        return one.issued
    return inf if one.until is None else max(one.until, one.issued)


def _number(stored: float | None) -> float:
    return nan if stored is None else stored
