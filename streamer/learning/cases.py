"""One network for all rows and leads of a group, each pair of which is a case that it learns from once it matures."""

from collections.abc import Callable, Collection
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.history import BATCH_STEPS, History
from streamer.layout import Layout
from streamer.learning.inputs import InputTable
from streamer.learning.memory import Memory
from streamer.learning.network import Network
from streamer.learning.scaler import Scaler
from streamer.state.pending import NEVER, Recent
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.step import Step
from streamer.times import YEAR

_GOLDEN = (5**0.5 - 1) / 2
# A slice at a random place is as good as fresh numbers, and far quicker.
_NOISE = np.random.default_rng(0).standard_normal(1 << 16, dtype=np.float32)


class Design(NamedTuple):
    name: str
    inputs: InputTable
    notes: int
    """Numbers kept with an open case, to turn its outcome into targets."""
    targets: int
    hidden: tuple[int, ...]
    outputs: int
    memory_bytes: int
    cases_per_step: int
    batch: int
    reach: float = 2 * YEAR


class Schedule(NamedTuple):
    updates_per_step: float
    rate: float
    penalty: float
    averaging: float
    noise: float
    """Added to the standardised inputs in training, so that no single one is leaned on."""


class CaseLearner(Stateful):
    """Only the inputs that the group has shown take part. When another appears, the network grows to fit."""

    stored = dict.fromkeys(("network", "memory", "scaler", "open", "learned_until", "steps", "owed"), "")

    def __init__(self, layout: Layout, design: Design) -> None:
        self.layout, self.design = layout, design
        rows = len(layout.sites) + 1
        self.count = min(design.cases_per_step, rows * len(layout.leads))
        self._build(design.inputs.names[:1])
        self.wait = History.settling_time(layout)
        width = len(self._case_labels(design.inputs.names))
        self.open = Recent(self.wait + BATCH_STEPS + 1, (self.count, width), "_ case_column")
        self.learned_until, self.steps, self.owed = NEVER, 0, 0.0
        self.hidden_inputs = np.zeros(len(design.inputs.names), dtype=bool)
        """Inputs that are remembered but kept from the network, for a choice of inputs that changes over time."""
        self.owners = np.repeat(np.arange(rows), len(layout.leads))
        # Long leads resemble one another, so each is sampled less.
        spacing = np.gradient(np.concatenate([[0], layout.leads]))[1:]
        odds = np.cumsum(np.tile(np.sqrt(spacing / layout.leads), rows))
        self.odds = odds / odds[-1]

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """From [row, lead, input] to [row, lead, output]."""
        standard = self._standardise(inputs.reshape(len(self.owners), -1).take(self.columns, axis=1))
        return self.network.predict(standard, self.owners).reshape(*inputs.shape[:2], -1)

    def note(self, index: int, inputs: np.ndarray, notes: np.ndarray) -> None:
        """Hold a few of this step's cases, picked evenly over time by the golden ratio."""
        cases = np.empty(self.open.values.shape[1:], dtype=np.float32)
        _pick(cases, inputs, notes, self.odds, self.layout.leads, index)
        self.open.put(index, cases)

    def learn(
        self,
        step: Step,
        to_targets: Callable[[np.ndarray, np.ndarray], np.ndarray],
        gradient: Callable[[np.ndarray, np.ndarray], np.ndarray],
        schedule: Schedule,
    ) -> None:
        """`to_targets` takes outcomes as `History` holds them, and notes. `gradient` takes outputs and targets."""
        assert step.history is not None
        if step.elapsed == 1 and (step.index + self.layout.phase + BATCH_STEPS // 2) % BATCH_STEPS:
            return
        issued = self.open.held(self.learned_until, step.index - self.wait)
        if not len(issued):
            return
        random = np.random.default_rng(self.steps)
        self.learned_until, self.steps = int(issued[-1]), self.steps + len(issued)
        cases = self.open.take(issued).reshape(len(issued) * self.count, -1)
        rows, leads = cases[:, :2].astype(np.int64).T
        recent, first_input = step.history.recent, 2 + self.design.notes
        outcomes = recent.values[recent.slots(np.repeat(issued, self.count) + leads), rows]
        targets = to_targets(outcomes, cases[:, 2:first_input]).astype(np.float32)
        useful = np.isfinite(targets).any(axis=1)
        if useful.any():
            inputs = cases[useful, first_input:]
            self._admit_columns(inputs)
            inputs = inputs.take(self.columns, axis=1)
            self.scaler.update(inputs)
            self.memory.offer(inputs, targets[useful], rows[useful], random)
            self.owed += len(issued) * schedule.updates_per_step
        while self.owed >= 1:
            self.owed -= 1
            self._train(gradient, schedule, random)

    def _standardise(self, inputs: np.ndarray) -> np.ndarray:
        standard = self.scaler.standardise(inputs)
        if self.hidden_inputs.any():
            standard[:, self.hidden_inputs[self.columns]] = 0
        return standard

    def _train(
        self, gradient: Callable[[np.ndarray, np.ndarray], np.ndarray], schedule: Schedule, random: np.random.Generator
    ) -> None:
        inputs, targets, rows = self.memory.draw(self.design.batch, random)
        standard = self._standardise(inputs)
        if schedule.noise:
            start = random.integers(len(_NOISE) - standard.size)
            standard += (
                np.float32(schedule.noise) * self.noisy * _NOISE[start : start + standard.size].reshape(standard.shape)
            )
        rates = schedule.rate, schedule.penalty, schedule.averaging
        self.network.train(standard, rows, lambda outputs: gradient(outputs, targets), *rates)

    def _case_labels(self, declared: list[str]) -> list[str | int]:
        return ["row", "lead", *range(self.design.notes), *declared]

    def _build(self, wanted: Collection[str]) -> None:
        design = self.design
        self.columns = columns = np.flatnonzero([name in wanted for name in design.inputs.names])
        self.inputs = [design.inputs.names[column] for column in columns]
        self.network = Network([len(columns), *design.hidden, design.outputs], owners=len(self.layout.sites) + 1)
        capacity = design.memory_bytes // (len(columns) + design.targets + 2)
        self.memory = Memory(capacity, len(columns), design.targets, self.count * self.layout.steps(design.reach))
        self.scaler = Scaler(len(columns))
        self.noisy = np.array([name not in design.inputs.exact for name in self.inputs], dtype=np.float32)

    def _admit_columns(self, inputs: np.ndarray) -> None:
        shown = np.fmax.reduce(np.abs(inputs), axis=0) > 0
        shown[self.columns] = False
        if shown.any():
            state = self.export_state()
            self._build([*self.inputs, *compress(self.design.inputs.names, shown)])
            super().load_state(state, UNCHANGED.within(input=(state["inputs"], self.inputs)))

    def export_state(self) -> State:
        return super().export_state() | {"declared": list(self.design.inputs.names), "inputs": list(self.inputs)}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        declared = state["declared"], self.design.inputs.names
        relabelling.note_inputs(self.design.name, *declared)
        self._build(state["inputs"])
        # Open cases name their rows by position, and their number follows the group's size.
        if relabelling.changed("row") or relabelling.changed("lead"):
            state = state | {"open": None}
        columns = self._case_labels(declared[0]), self._case_labels(declared[1])
        super().load_state(state, relabelling.within(input=(state["inputs"], self.inputs), case_column=columns))


@kernel
def _pick(
    cases: np.ndarray, inputs: np.ndarray, notes: np.ndarray, odds: np.ndarray, leads: np.ndarray, index: int
) -> None:
    """Each case is its row, its lead in steps, its notes and its inputs."""
    for k in range(len(cases)):
        draw, low, high = (index * len(cases) + k) * _GOLDEN % 1, 0, len(odds) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if odds[middle] < draw else (low, middle)
        row, lead = low // len(leads), low % len(leads)
        cases[k, 0], cases[k, 1] = row, leads[lead]
        for i in range(notes.shape[2]):
            cases[k, 2 + i] = notes[row, lead, i]
        for i in range(inputs.shape[2]):
            cases[k, 2 + notes.shape[2] + i] = inputs[row, lead, i]
