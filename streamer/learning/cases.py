"""One network for all rows and leads of a group, each pair of which is a case that it learns from once it matures."""

from collections.abc import Callable

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.history import BATCH_STEPS, History
from streamer.layout import Layout
from streamer.learning.trainer import Design, Gradient, Trainer, Training
from streamer.state.pending import NEVER, Recent, slot_of
from streamer.state.stateful import UNCHANGED, Relabelling, State
from streamer.step import Step
from streamer.times import YEAR

REACH = 2 * YEAR
_GOLDEN = (5**0.5 - 1) / 2
# An open case holds its row, its lead in steps, its notes from here on, and then its inputs.
_ROW, _LEAD, _NOTES = range(3)


class CaseLearner(Trainer):
    stored = {**Trainer.stored, **dict.fromkeys(("open", "learned_until", "steps"), "")}

    def __init__(self, layout: Layout, design: Design, notes: int, cases_per_step: int) -> None:
        """An open case keeps so many `notes`, to turn its outcome into targets."""
        self.layout, self.notes, rows = layout, notes, len(layout.sites) + 1
        self.count = min(cases_per_step, rows * len(layout.leads))
        super().__init__(design, rows, self.count * layout.steps(REACH))
        self.wait = History.settling_time(layout)
        width = len(self._case_labels(design.inputs.names))
        self.open = Recent(self.wait + BATCH_STEPS + 1, (self.count, width), "_ case_column")
        self.learned_until, self.steps = NEVER, 0
        self.owners = np.repeat(np.arange(rows), len(layout.leads))
        # Long leads resemble one another, so each is sampled less.
        spacing = np.gradient(np.concatenate([[0], layout.leads]))[1:]
        odds = np.cumsum(np.tile(np.sqrt(spacing / layout.leads), rows))
        self.odds = odds / odds[-1]

    def predict_all(self, inputs: np.ndarray) -> np.ndarray:
        """From [row, lead, input] to [row, lead, output]."""
        return self.predict(inputs.reshape(len(self.owners), -1), self.owners).reshape(*inputs.shape[:2], -1)

    def note(self, index: int, inputs: np.ndarray, notes: np.ndarray) -> None:
        """Hold a few of this step's cases, picked evenly over time by the golden ratio."""
        _pick(self.open.claim(index), inputs, notes, self.odds, self.layout.leads, index)

    def learn_matured(
        self,
        step: Step,
        to_targets: Callable[[np.ndarray, np.ndarray], np.ndarray],
        gradient: Gradient,
        schedule: Callable[[Step], Training],
    ) -> None:
        """`to_targets` takes outcomes as `History` holds them, and notes."""
        assert step.history is not None
        if step.elapsed == 1 and (step.index + self.layout.phase + BATCH_STEPS // 2) % BATCH_STEPS:
            return
        issued = self.open.held(self.learned_until, step.index - self.wait)
        if not len(issued):
            return
        random, planned = np.random.default_rng(self.steps), schedule(step)
        self.learned_until = int(issued[-1])
        self.steps += len(issued)
        cases = self.open.take(issued).reshape(len(issued) * self.count, -1)
        recent, first_input = step.history.recent, _NOTES + self.notes
        rows, outcomes = np.empty(len(cases), np.int64), np.empty((len(cases), recent.values.shape[2]))
        _find_outcomes(outcomes, rows, cases, issued, recent.values, recent.indices)
        targets, useful = to_targets(outcomes, cases[:, _NOTES:first_input]), np.empty(len(cases), np.int64)
        if count := _find_useful(useful, targets):
            inputs, targets, rows = (part.take(useful[:count], axis=0) for part in (cases, targets, rows))
            self.remember(inputs[:, first_input:].copy(), targets, rows, random)
            self.train(len(issued), gradient, planned, random)

    def _case_labels(self, declared: list[str]) -> list[str | int]:
        return ["row", "lead", *range(self.notes), *declared]

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # Open cases name their rows by position, and their number follows the group's size.
        if relabelling.changed("row") or relabelling.changed("lead"):
            state = state | {"open": None}
        columns = self._case_labels(state["declared"]), self._case_labels(self.design.inputs.names)
        super().load_state(state, relabelling.within(case_column=columns))


@kernel
def _pick(
    cases: np.ndarray, inputs: np.ndarray, notes: np.ndarray, odds: np.ndarray, leads: np.ndarray, index: int
) -> None:
    """Fills `cases` with rows and leads drawn by `odds`, the cumulative chance of each pair."""
    for case in range(len(cases)):
        draw, low, high = (index * len(cases) + case) * _GOLDEN % 1, 0, len(odds) - 1
        while low < high:
            middle = (low + high) // 2
            if odds[middle] < draw:
                low = middle + 1
            else:
                high = middle
        row, lead = low // len(leads), low % len(leads)
        cases[case, _ROW], cases[case, _LEAD] = row, leads[lead]
        for i, note in enumerate(notes[row, lead]):
            cases[case, _NOTES + i] = note
        source, target = inputs[row, lead], cases[case, _NOTES + notes.shape[2] :]
        for i in range(len(source)):
            target[i] = source[i]


@kernel
def _find_outcomes(
    outcomes: np.ndarray, rows: np.ndarray, cases: np.ndarray, issued: np.ndarray, history: np.ndarray, held: np.ndarray
) -> None:
    """Each case's row, and what `history` holds for that at its lead. Each of the steps `issued` has as many cases."""
    for case in range(len(cases)):
        rows[case] = cases[case, _ROW]
        issued_at = issued[case * len(issued) // len(cases)]
        slot = slot_of(held, issued_at + int(cases[case, _LEAD]))
        for i in range(outcomes.shape[1]):
            outcomes[case, i] = history[slot, rows[case], i]


@kernel
def _find_useful(useful: np.ndarray, targets: np.ndarray) -> int:
    """Lists and counts the cases that have any target."""
    count = 0
    for case in range(len(targets)):
        known = False
        for target in targets[case]:
            known |= np.isfinite(target)
        if known:
            useful[count] = case
            count += 1
    return count
