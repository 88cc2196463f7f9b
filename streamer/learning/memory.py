"""A bounded sample of past cases for a network to train on, at one byte a number."""

import numpy as np

from streamer.compiled import kernel
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# Bytes stand for values on an arcsinh scale: steps of 0.012 near zero, and of 5 % from about 0.5 up to ±64.
_KNEE, _LARGEST, _UNKNOWN = 0.25, 64.0, 255
_SPACING = np.arcsinh(_LARGEST / _KNEE) / 127
_VALUES = np.append(_KNEE * np.sinh((np.arange(255) - 127) * _SPACING), np.nan).astype(np.float32)


def encode(values: np.ndarray) -> np.ndarray:
    codes = np.arcsinh(values * np.float32(1 / _KNEE)) * np.float32(1 / _SPACING) + np.float32(127.5)
    return np.fmin(np.minimum(np.maximum(codes, 0), _UNKNOWN - 1), _UNKNOWN).astype(np.uint8)


class Memory(Stateful):
    """A reservoir: an even sample of everything offered, until that is `reach` cases; from then on old ones fade."""

    stored = {"size": "", "offered": "", "inputs": "_ input", "targets": "_ output", "owners": ""}

    def __init__(self, capacity: int, inputs: int, targets: int, reach: int) -> None:
        self.reach = max(reach, capacity)
        self.size = self.offered = 0
        self.inputs = np.full((capacity, inputs), _UNKNOWN, dtype=np.uint8)
        self.targets = np.full((capacity, targets), _UNKNOWN, dtype=np.uint8)
        self.owners = np.zeros(capacity, dtype=np.int16)

    def offer(self, inputs: np.ndarray, targets: np.ndarray, owners: np.ndarray, random: np.random.Generator) -> None:
        capacity, arrival = len(self.owners), np.arange(len(inputs))
        self.offered += len(inputs)
        places = self.size + arrival
        if places[-1] >= capacity:
            drawn = random.integers(max(capacity, min(self.offered, self.reach)), size=len(inputs))
            places = np.where(places < capacity, places, drawn)
        self.size = min(capacity, self.size + len(inputs))
        kept = arrival[places < capacity]
        if len(kept):
            self.inputs[places[kept]] = encode(inputs[kept])
            self.targets[places[kept]] = encode(targets[kept])
            self.owners[places[kept]] = owners[kept]

    def draw(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Inputs, targets and owners of cases picked at random. Unknown numbers are NaN."""
        picks = random.integers(self.size, size=count)
        inputs = np.empty((count, self.inputs.shape[1]), dtype=np.float32)
        targets = np.empty((count, self.targets.shape[1]), dtype=np.float32)
        _decode(inputs, self.inputs, picks, _VALUES)
        _decode(targets, self.targets, picks, _VALUES)
        return inputs, targets, self.owners[picks].astype(np.int64)

    def export_state(self) -> State:
        cases = {name: getattr(self, name)[: self.size].copy() for name in ("inputs", "targets", "owners")}
        return cases | {"offered": self.offered}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        owners = relabelling.follow("row", state["owners"])
        kept = np.flatnonzero(owners >= 0)[: len(self.owners)]
        self.size, self.offered = len(kept), state["offered"]
        self.owners[: self.size] = owners[kept]
        for name in ("inputs", "targets"):
            fresh = getattr(self, name)[: self.size]
            fresh[:] = relabelling.carry(state[name][kept], fresh, self.stored[name].split())


@kernel
def _decode(out: np.ndarray, codes: np.ndarray, picks: np.ndarray, values: np.ndarray) -> None:
    for i in range(out.shape[0]):
        row = codes[picks[i]]
        for j in range(out.shape[1]):
            out[i, j] = values[row[j]]
