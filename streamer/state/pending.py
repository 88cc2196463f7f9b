"""Rings that hold recent things by step index. Each slot carries its index, so a gap needs no clearing."""

from typing import Any

import numpy as np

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

    def slots(self, indices: np.ndarray) -> np.ndarray:
        slots = indices % self.length
        return np.where(self.indices[slots] == indices, slots, self.length)

    def take(self, indices: np.ndarray) -> np.ndarray:
        return self.values[self.slots(indices)]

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
        self.leads, self.starts = leads, np.cumsum(leads) - leads
        self.values = np.full((leads.sum() + 1, *shape), np.nan, dtype=np.float32)  # the extra slot stays NaN
        self.due_at = np.full(leads.sum(), NEVER, dtype=np.int64)

    def due(self, index: int) -> np.ndarray:
        """What was forecast for this step at each lead, or NaN. Call before `issue`, which reuses the slots."""
        slots = self.starts + index % self.leads
        return self.values[np.where(self.due_at[slots] == index, slots, -1)]

    def issue(self, index: int, values: np.ndarray) -> None:
        slots = self.starts + index % self.leads
        self.values[slots] = values
        self.due_at[slots] = index + self.leads

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if not relabelling.changed("lead"):
            super().load_state(state, relabelling)
