"""A bounded set of sites that one model forecasts, from them and their nearest neighbours."""

import numpy as np

from streamer.channels import CHANNELS, LEARNING_UNITS
from streamer.compiled import kernel
from streamer.estimators.learner import features
from streamer.estimators.learner.model import CORRECTION, LINEAR, START, ChangeModel
from streamer.inputs.history import BATCH_STEPS
from streamer.layout import Layout
from streamer.state.pending import NEVER, Recent
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.step import Step
from streamer.times import MINUTE

# With the first three steps and the horizon, these are the leads that the model forecasts, in minutes.
_KNOTS = (10, 30, 60, 120, 180, 360, 720, 1080, 1440, 2160)


class SitePatch(Stateful):
    """Only inputs and channels that the sites have shown take part. When another appears, the model grows to fit.

    The model forecasts a few leads, and the others lie on straight lines between those.
    """

    stored = {"model": "", "open_inputs": "", "open_forecasts": "", "learned_until": ""}

    _unused: np.ndarray
    _channels: int

    def __init__(self, layout: Layout, members: list[str], sources: list[str]) -> None:
        self.layout, self.members, self.sources = layout, members, sources
        self.member_rows = np.array([layout.row_of[site] for site in members])
        self.features = features.Features(np.array([layout.row_of[site] for site in sources]))
        knots = {1, 2, 3, *(layout.steps(minutes * MINUTE) for minutes in _KNOTS)}
        self.knots = np.array([*sorted(knot for knot in knots if knot < layout.horizon), layout.horizon])
        self.along, before = np.modf(np.interp(layout.leads, self.knots, np.arange(len(self.knots))))
        self.knot_before = before.astype(np.int64)
        self.target_labels = [f"{c} {knot} {site}" for site in members for knot in self.knots for c in CHANNELS]
        self.learned_until = NEVER
        self._build([], [])

    def learn(self, step: Step) -> None:
        values = self.features.values(step)
        self._fit_columns(values, step)
        if not self.targets:
            return
        if step.elapsed > 1 or (step.index + self.layout.phase) % BATCH_STEPS == 0:
            self._learn_matured(step)
        inputs = values.take(self.input_columns)
        self.open_inputs.put(step.index, inputs)
        said, spread = self.open_forecasts.claim(step.index), self.model.target_scaler.spread
        linear, correction = self.model.predict(inputs[None])
        if not _hold(said, linear, correction, spread, step.measured, self.target_cells):
            raise FloatingPointError("the learner has diverged")

    def forecast(self, step: Step, out: np.ndarray) -> None:
        _combine(self._changes, self.open_forecasts.at(step.index), self.model.trust, self.target_columns)
        _interpolate(out, self._changes, step.filled, self.member_rows, self.knot_before, self.along)

    def _learn_matured(self, step: Step) -> None:
        assert step.history is not None
        issued = self.open_inputs.held(self.learned_until, step.index - self.layout.horizon)
        if len(issued):
            self.learned_until = int(issued[-1])
            forecasts, recent = self.open_forecasts.take(issued), step.history.recent
            slots = recent.slots(issued[:, None] + self.knots)[:, self.target_knots]
            outcomes = recent.values[slots, self.target_rows, self.target_channels]
            changes = ((outcomes - forecasts[:, START]) * LEARNING_UNITS[self.target_channels]).astype(np.float32)
            if np.isfinite(changes).any():
                self.model.learn(step.index, self.open_inputs.take(issued), changes, forecasts)

    def _fit_columns(self, values: np.ndarray, step: Step) -> None:
        new_inputs, channel_count = _count_known(values, self._unused, step.filled, self.member_rows)
        if not new_inputs and channel_count == self._channels:
            return
        shown, channels = np.abs(values) > 0, np.isfinite(step.filled[self.member_rows])
        names = features.names(self.sources)
        has_channel = np.repeat(channels[:, None], len(self.knots), axis=1).ravel()
        old_inputs, old_targets = set(self.inputs), set(self.targets)
        inputs = [name for name, new in zip(names, shown, strict=True) if new or name in old_inputs]
        targets = [
            name for name, has in zip(self.target_labels, has_channel, strict=True) if has or name in old_targets
        ]
        if (inputs, targets) != (self.inputs, self.targets):
            self._adopt(self.export_state(), inputs, targets)
        used = np.isin(names, inputs)
        self.input_columns, self._unused = np.flatnonzero(used), np.flatnonzero(~used)
        self._channels = channel_count

    def _build(self, inputs: list[str], targets: list[str]) -> None:
        self.inputs, self.targets = inputs, targets
        self._unused, self._channels = np.empty(0, dtype=np.int64), -1
        self.model = ChangeModel(self.layout, inputs or ["none"], targets or self.target_labels[:1])
        length = self.layout.horizon + BATCH_STEPS + 1
        self.open_inputs = Recent(length, (len(inputs),), "input")
        self.open_forecasts = Recent(length, (3, len(targets)), "_ output")
        self.target_columns = np.flatnonzero(np.isin(self.target_labels, targets))
        shape = (len(self.members), len(self.knots), len(CHANNELS))
        self._changes = np.zeros(shape)
        members, self.target_knots, self.target_channels = np.unravel_index(self.target_columns, shape)
        self.target_rows = self.member_rows[members]
        self.target_cells = self.target_rows * len(CHANNELS) + self.target_channels

    def _adopt(self, state: State, inputs: list[str], targets: list[str]) -> None:
        self._build(inputs, targets)
        if state["targets"] and targets:
            before = {"input": state["inputs"], "output": state["targets"]}
            super().load_state(state, Relabelling(before, {"input": inputs, "output": targets}))

    def export_state(self) -> State:
        names = {name: list(getattr(self, name)) for name in ("members", "sources", "inputs", "targets")}
        return super().export_state() | names

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        known = set(state["inputs"])
        inputs = [name for name in features.names(self.sources) if name in known]
        declared = set(features.names(state["sources"]))
        relabelling.note_inputs("the learner", state["inputs"], [name for name in state["inputs"] if name in declared])
        had = {_channel_and_site(name) for name in state["targets"]}
        self._adopt(state, inputs, [name for name in self.target_labels if _channel_and_site(name) in had])


def _channel_and_site(target: str) -> tuple[str, str]:
    channel, _, site = target.split(" ", 2)
    return channel, site


@kernel
def _count_known(values: np.ndarray, unused: np.ndarray, filled: np.ndarray, rows: np.ndarray) -> tuple[int, int]:
    """How many unused inputs say something, and how many channels the sites have.

    An input that has only ever been zero, such as a lone site's departure from itself, says nothing.
    """
    inputs = channels = 0
    for column in unused:
        inputs += abs(values[column]) > 0
    for row in rows:
        for channel in range(filled.shape[1]):
            channels += not np.isnan(filled[row, channel])
    return inputs, channels


@kernel
def _hold(
    said: np.ndarray,
    linear: np.ndarray,
    correction: np.ndarray,
    spread: np.ndarray,
    measured: np.ndarray,
    cells: np.ndarray,
) -> bool:
    """Writes the models' forecast for one case into `said`, with the level that it starts from. True if finite."""
    finite = True
    for target, cell in enumerate(cells):
        said[LINEAR, target] = linear[0, target]
        said[CORRECTION, target] = correction[0, target] * spread[target]
        said[START, target] = measured.flat[cell]
        finite &= np.isfinite(said[LINEAR, target] + said[CORRECTION, target])
    return finite


@kernel
def _combine(changes: np.ndarray, said: np.ndarray, trust: np.ndarray, columns: np.ndarray) -> None:
    """change = linear + trust · correction, at the targets' `columns` in the flat `changes[member, knot, channel]`."""
    for target, column in enumerate(columns):
        changes.flat[column] = said[LINEAR, target] + trust[target] * said[CORRECTION, target]


@kernel
def _interpolate(
    out: np.ndarray,
    changes: np.ndarray,
    level: np.ndarray,
    rows: np.ndarray,
    knot_before: np.ndarray,
    along: np.ndarray,
) -> None:
    """Each lead's forecast is the present level, plus the change a share `along` the way from its knot to the next."""
    for member, row in enumerate(rows):
        for lead, knot in enumerate(knot_before):
            before, after = changes[member, knot], changes[member, knot + (along[lead] > 0)]
            for channel in range(len(CHANNELS)):
                change = before[channel] + along[lead] * (after[channel] - before[channel])
                out[row, lead, channel] = level[row, channel] + change / LEARNING_UNITS[channel]
