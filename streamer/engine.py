"""One group's engine. Its state is a fold over its records, so the same records always give the same messages."""

from typing import Any, Self

import numpy as np

from streamer.config import GroupConfig
from streamer.estimators.registry import ESTIMATORS
from streamer.inputs.grid import COUNTS, StepGrid
from streamer.layout import Layout
from streamer.messages import SCHEMA
from streamer.records import Close, Message, Record, Refusal, Sample
from streamer.scoring.means import QUANTITIES, MeanScores
from streamer.scoring.table import plain
from streamer.state import snapshot
from streamer.state.pending import NEVER, Pending
from streamer.state.stateful import Relabelling, Stateful
from streamer.step import Step
from streamer.times import format_duration, format_time


class Engine(Stateful):
    """Forecasts one group. Before `publish_from` it learns, but gives no messages and keeps no scores."""

    stored = {"grid": "", "last": "site", "index": "", "forecasts": "", "then": "", "means": ""}

    def __init__(self, config: GroupConfig, name: str = "default", publish_from: int | None = None) -> None:
        self.config, self.name = config, name
        self.publish_from = NEVER if publish_from is None else publish_from
        self.changes: list[str] = []
        """After `restore`: a sentence for each way in which the settings differ from the snapshot's."""
        self.layout = layout = Layout(config)
        self.grid = StepGrid(layout)
        self.estimators = {name: ESTIMATORS[name](layout) for name in config.estimators}
        sites, leads = len(layout.sites), len(layout.leads)
        self.last = np.full((sites, 4), np.nan)
        self.index = int(NEVER)
        names = [*self.estimators, "blend"]
        self.forecasts = Pending(layout.horizon, (len(names), sites + 1, leads, 4), "estimator row lead")
        self.then = Pending(layout.horizon, (sites + 1, 4), "row")
        self.means = MeanScores(layout, names)

    def apply(self, record: Record) -> list[Message] | Refusal:
        """Take one record. A `Close` gives the messages of the steps it closes; a record not used gives a `Refusal`."""
        if isinstance(record, Close):
            return [
                message for time, readings in self.grid.close(record.time) for message in self._step(time, readings)
            ]
        if isinstance(record, Sample):
            if record.site not in self.layout.row_of:
                return Refusal("unknown_site", f"Site {record.site!r} is not in group {self.name!r}.")
            return self.grid.add(record) or []
        return []

    @property
    def closed(self) -> int | None:
        """The time up to which steps are closed."""
        return self.grid.closed

    def open_steps(self) -> list[int]:
        """The times of the steps that hold a sample and are not yet closed, oldest first."""
        return sorted(self.grid.open)

    def snapshot(self) -> bytes:
        """Everything learned, and the samples of open steps. Valid between any two records."""
        estimators = {name: estimator.export_state() for name, estimator in self.estimators.items()}
        return snapshot.encode(
            {
                "group": self.name,
                "config": self.config.model_dump(mode="json"),
                "labels": self._labels(),
                "engine": self.export_state() | {"estimators": estimators},
            }
        )

    @classmethod
    def restore(cls, data: bytes, config: GroupConfig | None = None, name: str | None = None) -> Self:
        """Continue from a snapshot, under its own settings and name unless others are given."""
        state = snapshot.decode(data)
        before = GroupConfig.model_validate(state["config"])
        engine = cls(config or before, name or state["group"])
        if before.step != engine.config.step:
            raise snapshot.IncompatibleSnapshotError("the state was learned on another step")
        relabelling = Relabelling(state["labels"], engine._labels())
        engine.load_state(state["engine"], relabelling)
        for key, estimator in engine.estimators.items():
            if key in state["engine"]["estimators"]:
                estimator.load_state(state["engine"]["estimators"][key], relabelling)
        return engine

    def scores(self) -> dict[str, Any]:
        """All running scores as plain data."""
        return {"leads": self._lead_names(), "estimators": self.means.table()}

    def health(self) -> dict[str, Any]:
        """Counts per site, resets per estimator, and recent skill and coverage in per cent per published lead."""
        skill = self.means.recent_skill()[self.layout.published]
        return {
            "leads": self._lead_names(),
            "counts": {
                site: dict(zip(COUNTS, counts, strict=True))
                for site, counts in zip(self.layout.sites, self.grid.counts.tolist(), strict=True)
            },
            "resets": dict.fromkeys(self.estimators, 0),
            "skill": {quantity: plain(skill[:, q]) for q, quantity in enumerate(QUANTITIES)},
            "coverage": {},
        }

    def open_warnings(self) -> list[dict[str, Any]]:
        """The latest message of each warning that has not ended."""
        return []

    def power_curves(self) -> dict[str, dict[str, list[float]]]:
        """Per site that has one, the learned curve as `speed` in m/s and `power` as a share of capacity."""
        return {}

    def _lead_names(self) -> list[str]:
        return [format_duration(int(lead) * self.layout.step) for lead in self.layout.leads[self.layout.published]]

    def _labels(self) -> dict[str, list[Any]]:
        layout = self.layout
        return {
            "site": layout.sites,
            "row": [*layout.sites, None],
            "lead": layout.leads.tolist(),
            "level": layout.levels.tolist(),
            "estimator": [*self.estimators, "blend"],
        }

    def _step(self, time: int, readings: np.ndarray) -> list[Message]:
        layout, index = self.layout, time // self.layout.step
        speed, angle = readings[:, 0], np.radians(np.where(readings[:, 1] <= 360, readings[:, 1], np.nan))
        angle = np.where(speed == 0, 0, angle)
        scale = np.nan_to_num(layout.capacity, nan=1.0)
        measured = np.stack([speed, -speed * np.sin(angle), -speed * np.cos(angle), readings[:, 3] / scale], axis=1)
        self.last = np.where(np.isnan(measured), self.last, measured)
        step = Step(time, index, index - self.index, measured, self.last, readings[:, 2], readings[:, 4])
        self.index = index
        truth = np.vstack([measured, np.full(4, np.nan)])
        self.means.update(self.forecasts.values, self.then.values, self.then.slots(index - layout.leads), truth)
        out = np.full(self.forecasts.values.shape[1:], np.nan)
        for e, estimator in enumerate(self.estimators.values()):
            estimator.learn(step)
            estimator.forecast(step, out[e, :-1])
        out[-1] = out[0]
        if time < self.publish_from:
            return []
        self.forecasts.put(index, out)
        self.then.put(index, truth)
        times = [format_time(time + int(lead) * layout.step) for lead in layout.leads[layout.published]]
        messages = []
        for row, site in enumerate(layout.sites):
            mean = out[-1, row, layout.published].T.copy()
            body = {"schema": SCHEMA, "group": self.name, "site": site, "issued": format_time(time)}
            extra: dict[str, Any] = {"status": "warming", "times": times}
            for key, values in (("speed", mean[0]), ("power", mean[3] * scale[row])):
                if np.isfinite(values[0]):
                    extra[key] = {"mean": values.round(3), "quantiles": {}}
            if np.isfinite(mean[1, 0]):
                extra |= {"u": mean[1].round(3), "v": mean[2].round(3)}
            messages.append(Message("forecasts", body | extra))
        return messages
