"""A network with what it takes to train it online: a memory of cases, a scaler, and the inputs that it has met."""

from collections.abc import Callable, Collection
from itertools import compress
from math import inf
from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel
from streamer.learning.inputs import InputTable
from streamer.learning.memory import Memory
from streamer.learning.network import Network
from streamer.learning.scaler import Scaler, standard_score
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# A slice at a random place is as good as fresh numbers, and far quicker.
_NOISE = np.random.default_rng(0).standard_normal(1 << 16, dtype=np.float32)


Gradient = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From outputs and targets to the loss's slope."""


class Design(NamedTuple):
    name: str
    inputs: InputTable
    targets: int
    hidden: tuple[int, ...]
    outputs: int
    memory_bytes: int
    batch: int


class Training(NamedTuple):
    updates_per_step: float
    rate: float
    penalty: float
    averaging: float
    noise: float
    """Added to the standardised inputs in training, so that no single one is leaned on."""


def falling_penalty(days: float) -> float:
    """An L2 weight that falls with the root of the data, for two years."""
    return float(0.003 * (365 / (min(days, 730) + 10)) ** 0.5)


class Trainer(Stateful):
    """Only the inputs that the group has shown take part. When another appears, the network grows to fit."""

    stored = dict.fromkeys(("network", "memory", "scaler", "owed"), "")

    def __init__(self, design: Design, rows: int, reach: int) -> None:
        """Each of the `rows` has its own offset. Cases fade from the memory once `reach` have been offered."""
        self.design, self.rows, self.reach = design, rows, reach
        self._build(design.inputs.names[:1])
        self.owed = 0.0
        self.hidden_inputs: np.ndarray | None = None
        """Inputs that are remembered but kept from the network, for a choice of inputs that changes over time."""

    def predict(self, inputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """From [case, input] to [case, output]."""
        standard = np.empty((len(inputs), len(self.columns)), np.float32)
        _standardise_columns(standard, inputs, self.columns, self.scaler.mean, self.scaler.spread)
        return self.network.predict(self._hide(standard), rows)

    def ceiling(self, name: str, spreads: float) -> float:
        """The value of an input that is so many spreads above what the network has learned on."""
        if name not in self.inputs:
            return inf
        at = self.inputs.index(name)
        return float(self.scaler.mean.item(at) + spreads * self.scaler.spread.item(at))

    def remember(self, inputs: np.ndarray, targets: np.ndarray, rows: np.ndarray, random: np.random.Generator) -> None:
        self._admit_columns(inputs)
        inputs = inputs.take(self.columns, axis=1)
        self.scaler.update(inputs)
        self.memory.offer(inputs, targets.astype(np.float32), rows, random)

    def train(self, steps: float, gradient: Gradient, schedule: Training, random: np.random.Generator) -> None:
        self.owed += steps * schedule.updates_per_step
        while self.owed >= 1:
            self.owed -= 1
            self._update(gradient, schedule, random)

    def _hide(self, standard: np.ndarray) -> np.ndarray:
        if self.hidden_inputs is not None:
            standard[:, self.hidden_inputs[self.columns]] = 0
        return standard

    def _update(self, gradient: Gradient, schedule: Training, random: np.random.Generator) -> None:
        inputs, targets, rows = self.memory.draw(self.design.batch, random)
        standard = self._hide(self.scaler.standardise(inputs))
        if schedule.noise:
            start = random.integers(len(_NOISE) - standard.size)
            _add_noise(standard, _NOISE[start:], self.noisy, schedule.noise)

        def loss_gradient(outputs: np.ndarray) -> np.ndarray:
            return gradient(outputs, targets)

        self.network.train(standard, rows, loss_gradient, schedule.rate, schedule.penalty, schedule.averaging)

    def _build(self, wanted: Collection[str]) -> None:
        design = self.design
        self.columns = columns = np.flatnonzero([name in wanted for name in design.inputs.names])
        self.inputs = [design.inputs.names[column] for column in columns]
        self.network = Network([len(columns), *design.hidden, design.outputs], owners=self.rows)
        capacity = design.memory_bytes // (len(columns) + design.targets + 2)
        self.memory = Memory(capacity, len(columns), design.targets, self.reach)
        self.scaler = Scaler(len(columns))
        self.noisy = np.array([name not in design.inputs.exact for name in self.inputs], dtype=np.float32)

    def _admit_columns(self, inputs: np.ndarray) -> None:
        shown = np.zeros(inputs.shape[1], bool)
        _mark_shown(shown, inputs)
        shown[self.columns] = False
        if any(shown.tolist()):
            state = self.export_state()
            self._build([*self.inputs, *compress(self.design.inputs.names, shown)])
            super().load_state(state, UNCHANGED.within(input=(state["inputs"], self.inputs)))

    def export_state(self) -> State:
        return super().export_state() | {"declared": list(self.design.inputs.names), "inputs": list(self.inputs)}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        relabelling.note_inputs(self.design.name, state["declared"], self.design.inputs.names)
        self._build(state["inputs"])
        super().load_state(state, relabelling.within(input=(state["inputs"], self.inputs)))


@kernel
def _standardise_columns(
    out: np.ndarray, values: np.ndarray, columns: np.ndarray, mean: np.ndarray, spread: np.ndarray
) -> None:
    """`standard_score` for each of `values[case, columns]`."""
    for case in range(out.shape[0]):
        for i in range(out.shape[1]):
            out[case, i] = values[case, np.uint64(columns[i])]  # unsigned indices spare the check for negative ones
        for i in range(out.shape[1]):
            out[case, i] = standard_score(out[case, i], mean[i], spread[i])


@kernel
def _add_noise(inputs: np.ndarray, noise: np.ndarray, noisy: np.ndarray, size: float) -> None:
    """inputs += size · noise, in the columns where `noisy` is 1. `noise` is flat, and long enough."""
    for case in range(len(inputs)):
        own = noise[case * len(noisy) :]
        for i in range(len(noisy)):
            inputs[case, i] += np.float32(size) * noisy[i] * own[i]


@kernel
def _mark_shown(shown: np.ndarray, inputs: np.ndarray) -> None:
    """Marks the inputs that are known and not zero in any case."""
    for case in range(inputs.shape[0]):
        for i in range(inputs.shape[1]):
            shown[i] |= abs(inputs[case, i]) > 0
