"""One group's engine. Its state is a fold over its records, so the same records always give the same messages."""

from datetime import datetime
from functools import partial
from itertools import compress
from math import fsum
from typing import Any, Self

import numpy as np

from streamer import coercion
from streamer.channels import POWER
from streamer.compiled import is_steady, steady_arithmetic
from streamer.config import GroupConfig
from streamer.delivery.restrictions import LATEST_MEASUREMENT
from streamer.forecast.account import Account, Accounts
from streamer.forecast.forecaster import Forecaster, Prediction
from streamer.forecast.issuer import Issued, Issuer
from streamer.forecast.render import ForecastWriter
from streamer.forecast.track import LASTS
from streamer.inputs import curve, grid
from streamer.inputs.sensors.verdicts import KINDS
from streamer.inputs.stage import Health, InputStage
from streamer.layout import Layout
from streamer.messages import SCHEMA
from streamer.ramps.alert import Alert
from streamer.ramps.desk import Changes, RampDesk
from streamer.records import (
    Close,
    Issue,
    Message,
    PressureField,
    Record,
    Refusal,
    Reissue,
    Restriction,
    Sample,
    Stream,
    WeatherWind,
    time_fault,
)
from streamer.scenarios.paths import Paths
from streamer.scoring.board import Scoreboard
from streamer.scoring.sources import ALL_SOURCES, PUBLISHED
from streamer.scoring.table import plain
from streamer.state import snapshot
from streamer.state.changes import describe_changes
from streamer.state.migrations import open_snapshot
from streamer.state.pending import NEVER
from streamer.state.stateful import Relabelling, Stateful, StatefulDict
from streamer.step import Step
from streamer.times import format_time
from streamer.weather.outlook import WeatherOutlook
from streamer.weather.plant import Plant


class Engine(Stateful):
    """Forecasts one group. Before `publish_from` it learns, but gives no messages and keeps no scores."""

    stored = dict.fromkeys(
        ("grid", "inputs", "forecaster", "issuer", "ramps", "scenarios", "accounts", "scoreboard", "state_changes"), ""
    )

    def __init__(self, config: GroupConfig, name: str = "default", publish_from: int | None = None) -> None:
        self.config, self.name = config, name
        self.publish_from = NEVER if publish_from is None else coercion.as_time(publish_from, "publish_from")
        self.changes: list[str] = []
        """After `restore`: a sentence for each way in which the settings differ from the snapshot's, and for
        anything learned that could not be kept."""
        self.state_changes = 0
        """How many such changes this state has been through."""
        self.layout = layout = Layout(config)
        self.grid, self.inputs, self.forecaster = grid.StepGrid(layout), InputStage(layout), Forecaster(layout)
        self.issuer = Issuer(layout, self.inputs, self.forecaster.track)
        self._rivals = [key for key, one in self.forecaster.panel.estimators.items() if one.gives_ramp_signal]
        self.ramps = RampDesk(layout, self._rivals)
        self.scoreboard = Scoreboard(layout, self.forecaster.names, list(self.ramps.warners))
        self._paths = Paths(layout, config.scenarios) if config.scenarios else None
        self.scenarios = StatefulDict({"total": self._paths} if self._paths else {})
        self.accounts, self._writer = Accounts(layout), ForecastWriter(layout)

    def apply(self, record: Record) -> list[Message] | Refusal:
        """Take one record. Only a `Close` or an issue gives messages; a record not used gives a `Refusal`."""
        record = coercion.plain(record)
        if refusal := time_fault(record):
            return refusal
        if isinstance(record, Sample) and record.site in self.layout.row_of:
            return self.grid.add(record) or []
        if isinstance(record, WeatherWind) and record.site in self.layout.row_of:
            return self.inputs.weather.add(record) or []
        if isinstance(record, (Close, Issue, Reissue, PressureField)) and not is_steady.get():
            with steady_arithmetic():
                return self.apply(record)
        if isinstance(record, Close):
            return self._close(record.time)
        if isinstance(record, Issue):
            return self._issue(record.time)
        if isinstance(record, Reissue):
            return self._reissue(record.time)
        if isinstance(record, PressureField):
            return self.inputs.fields.add(record) or []
        if isinstance(record, Restriction) and (record.site is None or record.site in self.layout.row_of):
            return self.inputs.meter.restrictions.add(record) or []
        return Refusal("unknown_site", f"Site {record.site!r} is not in group {self.name!r}.")

    @property
    def closed(self) -> int | None:
        """The time up to which steps are closed."""
        return self.grid.closed

    @property
    def measured_until(self) -> int | None:
        """The time of the last closed step that had a sample."""
        return self.issuer.measured_until

    @property
    def issued(self) -> int | None:
        """The time of the last `Issue`."""
        return self.issuer.punctuality.issued

    def open_steps(self) -> list[int]:
        """The times of the steps that hold a sample and are not yet closed, oldest first."""
        return sorted(self.grid.open)

    def restrictions(self) -> list[Restriction]:
        """Every version that it holds, also of those that were withdrawn."""
        return list(self.inputs.meter.restrictions.versions.values())

    def snapshot(self) -> bytes:
        """Everything learned, and the samples of open steps. Valid between any two records."""
        about = {"group": self.name, "config": self.config.model_dump(mode="json"), "labels": self._labels()}
        with steady_arithmetic():  # the issuer may have left some work until now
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
        table, scores = self.scoreboard.table(), self.scoreboard.sources
        sources = {
            name: about | scores.table(name) | {"given": scores.as_given(name)}
            for name, about in self._sources().items()
        }
        if sources:
            table["weather"] = {
                "sources": sources,
                "blend": scores.table(ALL_SOURCES),
                "published": scores.table(PUBLISHED),
            }
        return table

    def health(self) -> dict[str, Any]:
        """Counts per site, resets per estimator, each source, and recent skill and coverage per published lead."""
        kinds, counts = (*grid.COUNTS, *KINDS), np.hstack([self.grid.counts, self.inputs.sensors.counts])
        weather, errors = self.inputs.weather, self.scoreboard.sources.recent_error
        return self.scoreboard.recent() | {
            "counts": {
                site: dict(zip(kinds, row, strict=True))
                for site, row in zip(self.layout.sites, counts.tolist(), strict=True)
            },
            "resets": dict.fromkeys(self.config.estimators, 0) | self.forecaster.panel.resets | weather.resets,
            "sources": {name: about | {"error": errors(name)} for name, about in self._sources().items()},
            "retired_sources": weather.retired,
            "unscored": self.scoreboard.book.unscored,
            "usual_wait": self.issuer.punctuality.usual_wait if self.issuer.punctuality.waits else None,
            "state_changes": self.state_changes,
        }

    def open_warnings(self) -> list[dict[str, Any]]:
        """The latest message of each warning that has not ended, and does not merely wait for the meter."""
        return [self._warning(alert).body for alert in self.ramps.standing()]

    def explain(self, site: str | None = None, time: int | datetime | None = None) -> dict[str, Any]:
        """What made the latest forecast for a site or the total, and what has moved since the one before."""
        name = None if site is None else coercion.as_name(site)
        return self.accounts.explain(name, None if time is None else coercion.as_time(time))

    def power_curves(self) -> dict[str, dict[str, list[float]]]:
        """Per site that has one, the learned curve as `speed` in m/s and `power` as a share of capacity."""
        return {
            site: {"speed": curve.SPEEDS.tolist(), "power": plain(power)}
            for site, power in zip(self.layout.sites, self.inputs.curve.table(), strict=True)
            if np.isfinite(power).all()
        }

    def _close(self, time: int) -> list[Message]:
        messages = []
        for due, readings in self.grid.close(time):
            messages += self._lapsed(due - self.layout.step) + self._step(due, readings)
        return messages + self._lapsed(time)

    def _step(self, time: int, readings: np.ndarray) -> list[Message]:
        step, health = self.inputs.prepare(time, readings)
        due = self.forecaster.learn(step)
        plant = self.inputs.plant()
        prediction = self._predict(step, plant, health)
        self.issuer.take(step, health, prediction, partial(self._own_forecasts, step, prediction))
        alerts = self._warn(step, prediction, health)
        if self._paths:
            self._paths.learn(step, plant.bounds[-1, POWER])
        if time < self.publish_from:
            if self._paths and not self.config.issue_every and self._paths.ranks.wants(time):
                self._forecast(time, step.weather, plant)
            return []

        self.scoreboard.update(step, due, alerts, self.publish_from)
        issued = None if self.config.issue_every else self._forecast(time, step.weather, plant)
        return [
            *(self._publish(issued, plant) if issued else ()),
            *(self._warning(alert) for alert in alerts["published"]),
            *(self._message("conditions", time, *entry) for entry in self.inputs.conditions.bodies(step)),
        ]

    def _predict(self, step: Step, plant: Plant, health: Health) -> Prediction | None:
        """None for a step that a meter delivers, as is its habit, so late that no issue would read its forecast."""
        punctuality = self.issuer.punctuality
        read_for = max(self.layout.horizon, self.ramps.rules.notice) * self.layout.step + LASTS
        is_habit = self.config.issue_every is not None and punctuality.usual_wait > read_for
        if is_habit and punctuality.was_awaited_for(step.time, read_for) and self.forecaster.pass_over(step):
            return None
        prediction = self.forecaster.predict(step, plant.bounds, health.since_outage)
        # Learners that see so few steps stay young, and so are believed only at short leads.
        return prediction._replace(maturity=np.zeros(len(step.level))) if is_habit else prediction

    def _warn(self, step: Step, prediction: Prediction | None, health: Health) -> Changes:
        if self.issued is not None and self._is_past(step.time):
            return self.ramps.settle(step, self.issued)
        assert prediction
        estimators = self.forecaster.panel.estimators
        signals = {name: estimators[name].extras(step)["ramp_signal"] for name in self._rivals}
        return self.ramps.update(step, prediction.outlook, signals, health.since_outage)

    def _is_past(self, time: int) -> bool:
        """Whether that step closes too late to warn from, so that the issues must."""
        notice = self.ramps.rules.notice * self.layout.step
        return self.config.issue_every is not None and self.issuer.punctuality.is_past(time, notice)

    def _issue(self, time: int) -> list[Message] | Refusal:
        if not self.config.issue_times(time - 1, time):
            return Refusal("not_an_issue_time", f"{format_time(time)} is not an issue time of group {self.name!r}.")
        if self.issued is not None and time <= self.issued:
            return []
        if self.measured_until is not None and time < self.measured_until:
            return Refusal("late", f"A step after {format_time(time)} has closed, so that issue would see its future.")
        self.issuer.punctuality.strike(time, self.measured_until)
        self.inputs.weather.make_room(time)
        self.inputs.meter.restrictions.forget(time - LATEST_MEASUREMENT)
        alerts, plant = self.ramps.wait(time, self.measured_until), self.inputs.plant()
        warns = self.measured_until is None or self._is_past(self.measured_until)
        if time < self.publish_from and not (warns or self._paths):
            return []
        issued = self._forecast(time, self.inputs.weather.outlook(time, plant), plant)
        if warns:
            alerts["published"] = alerts.get("published", []) + self.ramps.issue(time, issued.forecast, plant.shares)
        return [] if time < self.publish_from else self._publish(issued, plant) + self._warnings(alerts)

    def _reissue(self, moment: int) -> list[Message] | Refusal:
        if not self.config.reissue:
            return Refusal("not_an_issue_time", f"Group {self.name!r} does not have `reissue` set.")
        if self.measured_until is not None and moment < self.measured_until:
            return Refusal("late", f"A step after {format_time(moment)} has closed, so a reissue would see its future.")
        if moment < self.publish_from:
            return []
        time, plant = moment - moment % self.layout.step, self.inputs.plant()
        issued = self.issuer.issue(time, self.issuer.outlook_within(time, moment, plant), plant, moment)
        return self._publish(issued, plant, moment)

    def _lapsed(self, time: int) -> list[Message]:
        """The warnings that expire because the steps up to `time` have closed with no measurements."""
        return self._warnings(self.ramps.lapse(time, self.measured_until, self.publish_from))

    def _warnings(self, alerts: Changes) -> list[Message]:
        """Those that changed between steps."""
        if not alerts:
            return []
        self.scoreboard.ramps.count(alerts)
        return [self._warning(alert) for alert in alerts["published"]]

    def _warning(self, alert: Alert) -> Message:
        time = alert.changed * self.layout.step
        return self._message("ramps", time, alert.row, self.ramps.describe(alert, self.name))

    def _forecast(self, time: int, weather: WeatherOutlook | None, plant: Plant) -> Issued:
        issued = self.issuer.issue(time, weather, plant, time)
        if self._paths:
            self._paths.note(issued)
        return issued

    def _publish(self, issued: Issued, plant: Plant, reissued: int | None = None) -> list[Message]:
        moment, units = issued.time if reissued is None else reissued, self._units(plant.shares)
        given = self.inputs.weather.as_given(issued.time, moment, plant.units)
        self.accounts.note(Account.of(issued, moment, given, units, plant.shares), reissued is not None)
        if reissued is None:
            self.scoreboard.note(issued, given)
        bodies = self._writer.bodies(issued, units, self.forecaster.warm)
        for row, body in bodies:
            if issued.edges and "power" in body:
                body |= issued.edges.fields(row, units[row])
        messages = [self._message("forecasts", moment, *entry) for entry in bodies]
        row, body = bodies[-1]
        if self._paths and row == len(self.layout.sites):
            fields = {"times": body["times"], **self._paths.fields(issued, plant, units[row])}
            messages.append(self._message("scenarios", moment, row, fields))
        return messages

    def _own_forecasts(self, step: Step, prediction: Prediction | None) -> list[dict[str, Any]]:
        if not (prediction and self.config.publish_estimators):
            return []
        extras = {name: estimator.extras(step) for name, estimator in self.forecaster.panel.estimators.items()}
        units = self._units(step.shares)
        return [self._writer.own_forecasts(row, prediction, extras, unit) for row, unit in enumerate(units)]

    def _units(self, shares: np.ndarray) -> np.ndarray:
        """Per row, the power that counts as 1."""
        units = self.inputs.capacity.units.tolist()
        return np.array([*units, fsum(compress(units, shares.tolist()))])

    def _sources(self) -> dict[str, dict[str, Any]]:
        return {
            name: source.summary(self.inputs.weather.now) | {"weight": self.scoreboard.sources.weight(name)}
            for name, source in self.inputs.weather.sources.items()
        }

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
            "any_lead": self.layout.all_leads.tolist(),
            "published": self.config.published_leads(),
            "level": self.layout.levels.tolist(),
            "member": list(self.config.estimators),
            "estimator": self.forecaster.names,
            "ramp_window": [self.ramps.rules.window],
        }
