"""A bounded sample of past cases for a network to train on, at one byte a number."""

import numpy as np

from streamer.compiled import kernel
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# Bytes stand for values on an arcsinh scale: steps of 0.012 near zero, and of 5 % from about 0.5 up to ±64.
_KNEE, _LARGEST, _UNKNOWN = 0.25, 64.0, 255
_SPACING = np.arcsinh(_LARGEST / _KNEE) / 127
_VALUES = np.append(_KNEE * np.sinh((np.arange(255) - 127) * _SPACING), np.nan).astype(np.float32)
_CACHE_LINE = 64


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
        capacity = len(self.owners)
        self.offered += len(inputs)
        places = np.arange(self.size, self.size + len(inputs))
        if self.size + len(inputs) > capacity:
            drawn = random.integers(max(capacity, min(self.offered, self.reach)), size=len(inputs))
            places = np.where(places < capacity, places, drawn)
        self.size = min(capacity, self.size + len(inputs))
        kept = (places < capacity).nonzero()[0]
        if len(kept):
            places = places.take(kept)
            for codes, values in ((self.inputs, inputs), (self.targets, targets)):
                _encode(codes, places, np.arcsinh(values.take(kept, axis=0) * np.float32(1 / _KNEE)))
            self.owners[places] = owners.take(kept)

    def draw(self, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Inputs, targets and owners of cases picked at random. Unknown numbers are NaN."""
        inputs = np.empty((count, self.inputs.shape[1]), np.float32)
        targets, owners = np.empty((count, self.targets.shape[1]), np.float32), np.empty(count, np.int64)
        _draw(inputs, targets, owners, self.inputs, self.targets, self.owners, random.integers(self.size, size=count))
        return inputs, targets, owners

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
def _encode(codes: np.ndarray, places: np.ndarray, arcsinhs: np.ndarray) -> None:
    """Stores each case in the row of `codes` that `places` names. `arcsinhs` are arcsinh(value / `_KNEE`)."""
    for case, place in enumerate(places):
        row = codes[place]
        for i in range(len(row)):
            code = arcsinhs[case, i] * np.float32(1 / _SPACING) + np.float32(127.5)
            code = np.float32(0) if code < 0 else code
            code = np.float32(_UNKNOWN - 1) if code > _UNKNOWN - 1 else code
            row[i] = np.int32(np.float32(_UNKNOWN) if np.isnan(code) else code)


@kernel
def _draw(
    inputs: np.ndarray,
    targets: np.ndarray,
    owners: np.ndarray,
    input_codes: np.ndarray,
    target_codes: np.ndarray,
    held_owners: np.ndarray,
    picks: np.ndarray,
) -> None:
    """Decodes the cases at `picks` into `inputs`, `targets` and `owners`."""
    # The memory is far larger than the processor's cache. Touching all rows first lets it fetch many at once.
    for case, pick in enumerate(picks):
        owners[case] = held_owners[pick]
        for out, codes in ((inputs, input_codes), (targets, target_codes)):
            for i in range(0, out.shape[1], _CACHE_LINE):
                out[case, i] = codes[pick, i]
    for case, pick in enumerate(picks):
        for out, codes in ((inputs, input_codes), (targets, target_codes)):
            row = codes[pick]
            for i in range(len(row)):
                out[case, i] = _VALUES[row[i]]
