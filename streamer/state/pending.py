"""Rings that hold recent things by step index. Each slot carries its index, so a gap needs no clearing."""

from math import prod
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
        return bool(self.indices.item(index % self.length) == index)

    def at(self, index: int) -> np.ndarray:
        """The ring's own array for one step."""
        return self.values[index % self.length if self.holds(index) else -1]

    def claim(self, index: int) -> np.ndarray:
        """The array for a new step, which the caller must fill."""
        self.indices[index % self.length] = index
        return self.values[index % self.length]

    def slots(self, indices: np.ndarray) -> np.ndarray:
        slots = indices.copy()
        _find(slots.reshape(-1), self.indices)
        return slots

    def take(self, indices: np.ndarray) -> np.ndarray:
        return self.values.take(self.slots(indices), axis=0)

    def held(self, after: int, until: int) -> np.ndarray:
        """The indices held in (after, until], ascending."""
        return np.array(sorted([index for index in self.indices.tolist() if after < index <= until]), np.int64)

    def export_state(self) -> State:
        return {"values": self.values.copy(), "indices": self.indices.copy()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # Entry by entry, since a changed horizon changes the ring's length.
        for slot in np.argsort(state["indices"]):
            if state["indices"][slot] != NEVER:
                blank = self.values[-1].copy()
                self.put(int(state["indices"][slot]), relabelling.carry(state["values"][slot], blank, self.axes))


class Ledger(Stateful):
    """Forecasts as they were issued, each held until its lead has passed. Each lead has a ring as long as itself."""

    def __init__(self, leads: np.ndarray, shape: tuple[int, ...], axes: str) -> None:
        self.stored = {"values": f"_ {axes}", "due_at": ""}
        self.leads = leads
        self.values = np.full((leads.sum() + 1, *shape), np.nan, dtype=np.float32)  # the extra slot stays NaN
        self.due_at = np.full(leads.sum(), NEVER, dtype=np.int64)
        self._due_shape = (len(leads), *shape)

    def due(self, index: int) -> np.ndarray:
        """[lead, ...]: what was forecast for this step, or NaN. Call before `issue`, which reuses the slots."""
        values = np.empty(self._due_shape, np.float32)
        _copy_due(values.ravel(), self.values.ravel(), self.due_at, self.leads, index)
        return values

    def issue(self, index: int, values: np.ndarray, lead_axis: int = 0) -> None:
        by_lead = np.ascontiguousarray(values, float).reshape(prod(values.shape[:lead_axis]), len(self.leads), -1)
        _issue(self.values.ravel(), self.due_at, self.leads, index, by_lead)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # A forecast with holes in it cannot be scored, so these changes leave what is open unscored.
        if not relabelling.changed("lead") and not ("level" in self.stored["values"] and relabelling.changed("level")):
            super().load_state(state, relabelling)


@kernel
def slot_of(held: np.ndarray, index: int) -> int:
    """For kernels: where a `Recent` whose `indices` are `held` has a step, or its spare slot."""
    slot = index % len(held)
    return slot if held[slot] == index else len(held)


@kernel
def _find(indices: np.ndarray, held: np.ndarray) -> None:
    """Replaces each step's index by its slot."""
    for i in range(len(indices)):
        indices[i] = slot_of(held, indices[i])


@kernel
def _copy_due(out: np.ndarray, rings: np.ndarray, due_at: np.ndarray, leads: np.ndarray, index: int) -> None:
    """`rings` holds each lead's slots in turn, and then the blank one."""
    start, size = 0, len(out) // len(leads)
    for i, lead in enumerate(leads):
        slot = start + index % lead
        held, own = rings[size * (slot if due_at[slot] == index else len(due_at)) :], out[size * i :]
        for k in range(size):
            own[k] = held[k]
        start += lead


@kernel
def _issue(rings: np.ndarray, due_at: np.ndarray, leads: np.ndarray, index: int, values: np.ndarray) -> None:
    """`values[outer, lead, inner]` go into each lead's ring, as [outer, inner]."""
    start, (outer, _, inner) = 0, values.shape
    for i, lead in enumerate(leads):
        slot = start + index % lead
        due_at[slot], held = index + lead, rings[outer * inner * slot :]
        if inner < outer:  # the longer loop goes inside
            for k in range(inner):
                for j in range(outer):
                    held[np.uint64(j * inner + k)] = values[j, i, k]
        else:
            for j in range(outer):
                for k in range(inner):
                    held[np.uint64(j * inner + k)] = values[j, i, k]
        start += lead
