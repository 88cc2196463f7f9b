"""One group's engine. Its state is a fold over its records, so the same records always give the same messages."""

from typing import Any, Self

import numpy as np

from streamer.compiled import one_thread
from streamer.config import GroupConfig
from streamer.forecast.forecaster import Forecaster, Prediction
from streamer.forecast.render import ForecastWriter
from streamer.inputs import curve, grid
from streamer.inputs.sensors.verdicts import KINDS
from streamer.inputs.stage import Health, InputStage
from streamer.layout import Layout
from streamer.messages import SCHEMA
from streamer.ramps.desk import RampDesk
from streamer.records import Close, Message, PressureField, Record, Refusal, Sample, Stream
from streamer.scoring.board import Scoreboard
from streamer.scoring.table import plain
from streamer.state import snapshot
from streamer.state.changes import describe_changes
from streamer.state.migrations import open_snapshot
from streamer.state.pending import NEVER
from streamer.state.stateful import Relabelling, Stateful
from streamer.step import Step
from streamer.times import format_time


class Engine(Stateful):
    """Forecasts one group. Before `publish_from` it learns, but gives no messages and keeps no scores."""

    stored = dict.fromkeys(("grid", "inputs", "forecaster", "ramps", "scoreboard", "state_changes"), "")

    def __init__(self, config: GroupConfig, name: str = "default", publish_from: int | None = None) -> None:
        self.config, self.name = config, name
        self.publish_from = NEVER if publish_from is None else publish_from
        self.changes: list[str] = []
        """After `restore`: a sentence for each way in which the settings differ from the snapshot's, and for
        anything learned that could not be kept."""
        self.state_changes = 0
        """How many such changes this state has been through."""
        self.layout = layout = Layout(config)
        self.grid, self.inputs, self.forecaster = grid.StepGrid(layout), InputStage(layout), Forecaster(layout)
        self._rivals = [key for key, one in self.forecaster.panel.estimators.items() if one.gives_ramp_signal]
        self.ramps = RampDesk(layout, self._rivals)
        self.scoreboard = Scoreboard(layout, self.forecaster.names, list(self.ramps.warners))
        self._writer = ForecastWriter(layout)

    def apply(self, record: Record) -> list[Message] | Refusal:
        """Take one record. A `Close` gives the messages of the steps it closes; a record not used gives a `Refusal`."""
        if isinstance(record, Close):
            with one_thread(), np.errstate(all="ignore"):  # NaN stands for "missing"
                return [message for closed in self.grid.close(record.time) for message in self._step(*closed)]
        if isinstance(record, PressureField):
            with one_thread():
                return self.inputs.fields.add(record) or []
        if record.site not in self.layout.row_of:
            return Refusal("unknown_site", f"Site {record.site!r} is not in group {self.name!r}.")
        return (self.grid.add(record) if isinstance(record, Sample) else self.inputs.runs.add(record)) or []

    @property
    def closed(self) -> int | None:
        """The time up to which steps are closed."""
        return self.grid.closed

    def open_steps(self) -> list[int]:
        """The times of the steps that hold a sample and are not yet closed, oldest first."""
        return sorted(self.grid.open)

    def snapshot(self) -> bytes:
        """Everything learned, and the samples of open steps. Valid between any two records."""
        about = {"group": self.name, "config": self.config.model_dump(mode="json"), "labels": self._labels()}
        return snapshot.encode(about | {"engine": self.export_state()})

    @classmethod
    def restore(cls, data: bytes, config: GroupConfig | None = None, name: str | None = None) -> Self:
        """Continue from a snapshot, under its own settings and name unless others are given."""
        state, migrated = open_snapshot(data)
        before = GroupConfig.model_validate(state["config"])
        engine = cls(config or before, name or state["group"])
        changed, relabelling = describe_changes(before, engine.config), Relabelling(state["labels"], engine._labels())
        engine.load_state(state["engine"], relabelling)
        engine.changes = [*migrated, *changed, *relabelling.changes]
        engine.state_changes += len(engine.changes)
        return engine

    def scores(self) -> dict[str, Any]:
        """All running scores as plain data."""
        return self.scoreboard.table()

    def health(self) -> dict[str, Any]:
        """Counts per site, resets per estimator, and recent skill and coverage in per cent per published lead."""
        kinds, counts = (*grid.COUNTS, *KINDS), np.hstack([self.grid.counts, self.inputs.sensors.counts])
        return self.scoreboard.recent() | {
            "counts": {
                site: dict(zip(kinds, row, strict=True))
                for site, row in zip(self.layout.sites, counts.tolist(), strict=True)
            },
            "resets": dict.fromkeys(self.config.estimators, 0) | self.forecaster.panel.resets,
            "state_changes": self.state_changes,
        }

    def open_warnings(self) -> list[dict[str, Any]]:
        """The latest message of each warning that has not ended."""
        return [
            self._message(
                "ramps", alert.changed * self.layout.step, alert.row, self.ramps.describe(alert, self.name)
            ).body
            for alert in self.ramps.standing()["published"]
        ]

    def power_curves(self) -> dict[str, dict[str, list[float]]]:
        """Per site that has one, the learned curve as `speed` in m/s and `power` as a share of capacity."""
        return {
            site: {"speed": curve.SPEEDS.tolist(), "power": plain(power)}
            for site, power in zip(self.layout.sites, self.inputs.curve.table(), strict=True)
            if np.isfinite(power).all()
        }

    def _step(self, time: int, readings: np.ndarray) -> list[Message]:
        step, health = self.inputs.prepare(time, readings)
        due = self.forecaster.learn(step)
        prediction = self.forecaster.predict(step, self.inputs.capacity.bounds(step.shares), health.since_outage)
        estimators = self.forecaster.panel.estimators
        signals = {name: estimators[name].extras(step)["ramp_signal"] for name in self._rivals}
        alerts = self.ramps.update(step, prediction.outlook, signals, health.since_outage)
        if time < self.publish_from:
            return []

        self.scoreboard.update(step, due, prediction.outlook.chance, self.ramps.standing(), self.publish_from)
        return [
            *(self._message("forecasts", time, *entry) for entry in self._forecasts(step, health, prediction)),
            *(self._message("ramps", time, alert.row, self.ramps.describe(alert, self.name)) for alert in alerts),
            *(self._message("conditions", time, *entry) for entry in self.inputs.conditions.bodies(step)),
        ]

    def _forecasts(self, step: Step, health: Health, prediction: Prediction) -> list[tuple[int, dict[str, Any]]]:
        units = self.inputs.capacity.units
        units = np.append(units, units[step.shares > 0].sum())
        bodies = self._writer.bodies(step, health, prediction, units, self.forecaster.warm)
        if self.config.publish_estimators:
            extras = {name: estimator.extras(step) for name, estimator in self.forecaster.panel.estimators.items()}
            for row, body in bodies:
                body["estimators"] = self._writer.own_forecasts(row, prediction, extras, units[row])
        return bodies

    def _message(self, stream: Stream, time: int, row: int, fields: dict[str, Any]) -> Message:
        site = self.layout.sites[row] if row < len(self.layout.sites) else None
        return Message(
            stream, {"schema": SCHEMA, "group": self.name, "site": site, "issued": format_time(time), **fields}
        )

    def _labels(self) -> dict[str, list[Any]]:
        """The labels along each named axis of the state."""
        return {
            "site": self.layout.sites,
            "row": [*self.layout.sites, None],
            "lead": self.layout.leads.tolist(),
            "level": self.layout.levels.tolist(),
            "member": list(self.config.estimators),
            "estimator": self.forecaster.names,
            "ramp_window": [self.ramps.rules.window],
        }
