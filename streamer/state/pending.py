"""Things issued at recent steps, held until their outcome is known."""

from typing import Any

import numpy as np

from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

NEVER = np.iinfo(np.int64).min // 2


class Pending(Stateful):
    """A ring of the last `depth` + 1 steps' arrays. Slots carry their step's index, so a gap needs no clearing."""

    def __init__(self, depth: int, shape: tuple[int, ...], axes: str = "", dtype: Any = np.float32) -> None:
        self.axes = axes.split()
        self.values = np.full((depth + 1, *shape), np.nan, dtype=dtype)
        self.issued = np.full(depth + 1, NEVER, dtype=np.int64)

    def put(self, index: int, values: np.ndarray) -> None:
        slot = index % len(self.issued)
        self.values[slot] = values
        self.issued[slot] = index

    def slots(self, indices: np.ndarray) -> np.ndarray:
        """Where each step's entry is in `values`, or -1 if it is not held."""
        slots = indices % len(self.issued)
        slots[self.issued[slots] != indices] = -1
        return slots

    def get(self, index: int) -> np.ndarray | None:
        slot = index % len(self.issued)
        return self.values[slot] if self.issued[slot] == index else None

    def export_state(self) -> State:
        return {"values": self.values.copy(), "issued": self.issued.copy()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # Entry by entry, since a changed horizon changes the ring's length.
        for slot in np.argsort(state["issued"]):
            if state["issued"][slot] != NEVER:
                blank = np.full_like(self.values[0], np.nan)
                self.put(int(state["issued"][slot]), relabelling.carry(state["values"][slot], blank, self.axes))
