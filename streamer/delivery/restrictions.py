"""Planned outages and limits, and what they allow at any time as known at any moment."""

from math import inf, isnan, nan
from typing import NamedTuple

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


class Allowed(NamedTuple):
    """Each is [row, time]. Where restrictions overlap, the strictest holds."""

    available: np.ndarray
    """A share of capacity. The group's applies to every site, so the total's own is 1."""
    limit: np.ndarray
    """In the unit of power; infinite where there is none."""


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
        if full and not (
            restriction.cancelled and any(x.id == key[0] and not x.cancelled for x in self.versions.values())
        ):
            return Refusal("too_many_restrictions", f"The group already holds {MAX_VERSIONS:,} restrictions.")
        self.versions[key] = restriction
        return None

    def allowed(self, moment: int, times: np.ndarray) -> Allowed | None:
        """As known at `moment`. None if nothing is restricted at any of the ascending times."""
        if not self.versions:
            return None
        holding = [
            one
            for one in self._current(moment).values()
            if not one.cancelled and one.start <= times[-1] and (one.until is None or one.until > times[0])
        ]
        if not holding:
            return None
        rows = len(self.layout.sites) + 1
        allowed = Allowed(np.ones((rows, len(times))), np.full((rows, len(times)), inf))
        for one in holding:
            during = slice(*times.searchsorted([one.start, times[-1] + 1 if one.until is None else one.until]))
            row = -1 if one.site is None else self.layout.row_of[one.site]
            available, limit = allowed.available[slice(-1) if row < 0 else row, during], allowed.limit[row, during]
            np.fmin(available, one.available, out=available)
            np.fmin(limit, one.limit, out=limit)
        return allowed

    def forget(self, moment: int) -> None:
        """Drop what can no longer matter at `moment` or later. It does so once a day."""
        if moment < self.tidied + DAY:
            return
        self.tidied, current = moment, self._current(moment)
        for key, one in list(self.versions.items()):
            ended = one.issued if one.cancelled else inf if one.until is None else max(one.until, one.issued)
            if one.issued <= moment and (one is not current[one.id] or ended < moment - REMEMBERED):
                del self.versions[key]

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


def _number(stored: float | None) -> float:
    return nan if stored is None else stored
