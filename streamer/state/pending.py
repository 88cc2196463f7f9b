"""Rings that hold recent things by step index. Each slot carries its index, so a gap needs no clearing."""

from typing import Any

import numpy as np

from streamer.compiled import kernel
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

NEVER = int(np.iinfo(np.int64).min // 4)


class Recent(Stateful):
    """One array for each of the last `length` steps. A step that is not held reads as NaN."""

    def __init__(self, length: int, shape: tuple[int, ...], axes: str = "", dtype: Any = np.float32) -> None:
        self.length, self.axes = length, axes.split()
        self.values = np.full((length + 1, *shape), np.nan, dtype=dtype)  # the extra slot stays NaN
        self.indices = np.full(length, NEVER, dtype=np.int64)

    def put(self, index: int, values: np.ndarray) -> None:
        self.values[index % self.length] = values
        self.indices[index % self.length] = index

    def holds(self, index: int) -> bool:
        return bool(self.indices[index % self.length] == index)

    def slots(self, indices: np.ndarray) -> np.ndarray:
        slots = indices.copy()
        _find(slots.reshape(-1), self.indices)
        return slots

    def take(self, indices: np.ndarray) -> np.ndarray:
        return self.values.take(self.slots(indices), axis=0)

    def held(self, after: int, until: int) -> np.ndarray:
        """The indices held in (after, until], ascending."""
        return np.sort(self.indices[(self.indices > after) & (self.indices <= until)])

    def export_state(self) -> State:
        return {"values": self.values.copy(), "indices": self.indices.copy()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # Entry by entry, since a changed horizon changes the ring's length.
        for slot in np.argsort(state["indices"]):
            if state["indices"][slot] != NEVER:
                blank = self.values[-1].copy()
                self.put(int(state["indices"][slot]), relabelling.carry(state["values"][slot], blank, self.axes))


class Ledger(Stateful):
    """Forecasts as they were issued, each held until its lead has passed. Arrays have the lead as their first axis."""

    def __init__(self, leads: np.ndarray, shape: tuple[int, ...], axes: str) -> None:
        self.stored = {"values": f"_ {axes}", "due_at": ""}
        self.leads = leads
        self.values = np.full((leads.sum() + 1, *shape), np.nan, dtype=np.float32)  # the extra slot stays NaN
        self.due_at = np.full(leads.sum(), NEVER, dtype=np.int64)

    def due(self, index: int) -> np.ndarray:
        """What was forecast for this step at each lead, or NaN. Call before `issue`, which reuses the slots."""
        slots = self.leads.copy()
        _place(slots, self.due_at, index, False)
        return self.values.take(slots, axis=0)

    def issue(self, index: int, values: np.ndarray) -> None:
        slots = self.leads.copy()
        _place(slots, self.due_at, index, True)
        self.values[slots] = values

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # A forecast with holes in it cannot be scored, so these changes leave what is open unscored.
        if not relabelling.changed("lead") and not ("level" in self.stored["values"] and relabelling.changed("level")):
            super().load_state(state, relabelling)


@kernel
def _find(indices: np.ndarray, held: np.ndarray) -> None:
    """Replace each step index by its slot, or by the spare slot if it is not held."""
    for i in range(len(indices)):
        slot = indices[i] % len(held)
        indices[i] = slot if held[slot] == indices[i] else len(held)


@kernel
def _place(leads: np.ndarray, due_at: np.ndarray, index: int, issuing: bool) -> None:
    """Replace each lead by this step's slot in that lead's own ring, which is as long as the lead."""
    start = 0
    for i in range(len(leads)):
        lead = leads[i]
        slot = start + index % lead
        leads[i] = slot if issuing or due_at[slot] == index else len(due_at)
        if issuing:
            due_at[slot] = index + lead
        start += lead
