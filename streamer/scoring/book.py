"""Issued forecasts that wait for their outcomes, however late those come, in bounded memory."""

import numpy as np

from streamer.compiled import unknown
from streamer.layout import Layout
from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# A group's books take about this much when full, reckoned for so many bytes per row and lead of an issue.
BYTES, BYTES_PER_ENTRY = 24_000_000, 220
LEAST_SLOTS, MOST_SLOTS = 48, 4096
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Book(Stateful):
    """Each published lead has a limited number of slots. When more forecasts wait than that, a fair sample stays.

    The sample depends on the issue times alone, so books that were given the same issues keep the same ones.
    """

    def __init__(self, layout: Layout, rows: str, width: int, dtype: type = np.float32) -> None:
        self.stored = {"values": f"_ published {rows}", "due_at": "_ published", "closed": "", "unscored": ""}
        self.leads = layout.all_leads[layout.published]
        sites = len(layout.sites)
        self.most_slots = int(
            np.clip(BYTES // (BYTES_PER_ENTRY * (sites + 1) * len(self.leads)), LEAST_SLOTS, MOST_SLOTS)
        )
        self._entry, self._dtype = (sites + (rows == "row"), width), dtype
        self._allocate(1)
        self.closed, self.unscored = NEVER, 0
        """Forecasts, one per issue and lead, that were left out for lack of room or by a change of settings."""
        self._each, self._last_due = np.arange(len(self.leads)), NEVER

    def note(self, index: int, closed: int, values: np.ndarray) -> None:
        """`values[lead, row, width]` were issued at the step `index`, when the steps up to `closed` had passed."""
        self.closed = closed
        self._last_due = max(self._last_due, index + self.leads.item(-1))
        if len(self.due_at) < self.most_slots and (self.due_at.min(axis=0) > closed).any():
            held, due_at = self.values, self.due_at
            self._allocate(min(len(due_at) + max(len(due_at) // 2, 4), self.most_slots))
            self.values[: len(held)], self.due_at[: len(held)] = held, due_at
        ranks = np.where(self.due_at > closed, _rank(self.due_at - self.leads), np.inf)
        slots, last = ranks.argmax(axis=0), ranks.max(axis=0)
        self.unscored += int(np.isfinite(last).sum())
        leads = self._each[last > _rank(np.array([index]))]
        places = slots[leads], leads
        self.values[places], self.due_at[places] = values[leads], index + self.leads[leads]

    def due(self, index: int) -> np.ndarray:
        """[lead, row, width]: what was issued for this step, or NaN."""
        self.closed = index
        values = unknown(self.values.shape[1:], np.float32)
        if index <= self._last_due:
            slots, leads = (self.due_at == index).nonzero()
            values[leads] = self.values[slots, leads]
        return values

    def _allocate(self, slots: int) -> None:
        self.values: np.ndarray = np.full((slots, len(self.leads), *self._entry), np.nan, dtype=self._dtype)
        self.due_at = np.full((slots, len(self.leads)), NEVER)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        self._allocate(len(state["due_at"]))
        other_levels = {"values": None, "due_at": None} if relabelling.changed("level") else {}
        super().load_state(state | other_levels, relabelling)
        self._last_due = int(self.due_at.max())
        self.unscored += int((state["due_at"] > self.closed).sum() - (self.due_at > self.closed).sum())


def _rank(indices: np.ndarray) -> np.ndarray:
    """As good as random, so that no time of day is favoured: Fibonacci hashing, a fold, and the same again."""
    mixed = indices.astype(np.uint64) * _GOLDEN
    return (mixed ^ mixed >> np.uint64(32)) * _GOLDEN / 2.0**64
