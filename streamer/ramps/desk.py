"""A group's ramp warnings as messages, and the warnings that the paper's models would give, for scoring."""

from functools import partial
from typing import Any

import numpy as np

from streamer.channels import CHANNELS, POWER, SPEED
from streamer.compiled import kernel
from streamer.delivery.restrictions import LATEST_MEASUREMENT
from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.learning.distribution import Outlook
from streamer.ramps.alert import Alert
from streamer.ramps.day_ahead import DayAhead
from streamer.ramps.onset import centre_of_begun_ramp
from streamer.ramps.signal import KINDS, RampRules
from streamer.ramps.warner import Warner
from streamer.state.stateful import Stateful, StatefulDict
from streamer.step import Step
from streamer.times import format_time
from streamer.weather.outlook import Expectation

Changes = dict[str, list[Alert]]
"""Per forecaster, the warnings that changed."""


def published_rows(layout: Layout) -> np.ndarray:
    """Per row, whether its warnings go out."""
    return np.append(np.full(len(layout.sites), layout.config.ramps.warn_for == "all"), True)


class RampDesk(Stateful):
    stored = {"warners": "", "channels": "row"}

    def __init__(self, layout: Layout, rivals: list[str]) -> None:
        """`rivals` are the estimators that forecast the ramp signal."""
        self.layout, self.rules = layout, RampRules(layout)
        self.warners = StatefulDict({"published": Warner(layout, layout.config.ramps.warn_at)})
        self.warners.update({name: Warner(layout, 0.5, learns=False) for name in rivals})
        self.channels = np.zeros(len(layout.sites) + 1, dtype=np.int64)
        self._calm, self._totals_only = np.empty(len(self.channels), bool), layout.config.ramps.warn_for != "all"
        self._three_windows = np.arange(1 - 3 * self.rules.window, 1)
        self._day_ahead = DayAhead(layout) if layout.config.issue_every else None

    def update(self, step: Step, outlook: Outlook, signals: dict[str, np.ndarray], since_outage: np.ndarray) -> Changes:
        assert isinstance(step.history, History)
        self.channels = step.ramp_channels
        calm = self._calm
        _mark_calm(calm, step.truth, self.channels, since_outage, self.rules.window)
        index, history = step.index, step.history
        mean, _, chance, nearby, size = outlook
        onset, quiet = partial(self._onset, index, history, mean), calm
        if self._totals_only:
            quiet = calm | ~published_rows(self.layout)
        changes = {"published": self.warners["published"].update(index, chance, nearby, size, quiet, history, onset)}
        for name, signal in signals.items():
            size = np.stack([signal, -signal], axis=-1) / self.rules.thresholds[self.channels[:-1], None, None]
            changes[name] = self.warners[name].update(index, size, (size > 1).astype(float), size, calm, history, onset)
        return changes

    def settle(self, step: Step, issued: int) -> Changes:
        """For a step that closes too late for anybody to act on its warnings. `issued` is the latest issue's time."""
        assert isinstance(step.history, History)
        self.channels, now = step.ramp_channels, issued // self.layout.step
        return {name: warner.settle(step.index, step.history, now) for name, warner in self.warners.items()}

    def issue(self, time: int, forecast: Expectation, shares: np.ndarray) -> list[Alert]:
        """For an issue by the clock that has no steps to warn from."""
        assert self._day_ahead
        self.channels = np.where(np.isfinite(forecast.mean[:, 0, POWER]), POWER, SPEED)
        nearby, size = self._day_ahead.read(forecast, self.channels, shares)
        return self.warners["published"].issue(time // self.layout.step, nearby, size, ~published_rows(self.layout))

    def wait(self, time: int, measured_until: int | None) -> Changes:
        """At an issue: the warnings whose time has passed, and whose measurements may yet come."""
        index, given_up = time // self.layout.step, (time - LATEST_MEASUREMENT) // self.layout.step
        if measured_until is not None and index <= measured_until // self.layout.step + self.rules.window:
            return {}
        return {name: warner.wait(index, given_up) for name, warner in self.warners.items()}

    def lapse(self, time: int, measured_until: int | None, publish_from: int) -> Changes:
        """The warnings to publish as expired, because the steps up to `time` have closed without measurements.

        Measurements up to a window late still raise warnings, so those are waited for.
        """
        step = self.layout.step
        if measured_until is None or time // step < (outage_from := measured_until // step + self.rules.window + 1):
            return {}
        lapsed = {name: warner.standing.lapse(time // step, outage_from) for name, warner in self.warners.items()}
        return {name: [alert for alert in own if alert.changed * step >= publish_from] for name, own in lapsed.items()}

    def standing(self) -> list[Alert]:
        return [alert for alert in self.warners["published"].standing.alerts if not alert.awaited]

    def _onset(self, index: int, history: History, mean: np.ndarray, row: int, kind: int) -> float | None:
        channel = self.channels.item(row)
        scale = (1 - 2 * kind) / self.rules.thresholds.item(channel)
        past = history.recent.values[:, row, channel].take(history.recent.slots(index + self._three_windows))
        return centre_of_begun_ramp(scale * past, scale * mean[row, :, channel], self.layout.leads, self.rules)

    def describe(self, alert: Alert, group: str) -> dict[str, Any]:
        """The message's own fields."""
        layout, channel = self.layout, self.channels.item(alert.row)
        owner = layout.sites[alert.row] if alert.row < len(layout.sites) else f"{group}:total"
        time = round(alert.time * layout.step)
        reach = 0 if alert.stage == "confirmed" else self.rules.tolerance * layout.step
        flags = {"awaiting_measurement": alert.awaited and alert.is_open, "unmeasured": alert.unmeasured}
        return {
            "id": f"{owner}/{KINDS[alert.kind]}/{format_time(alert.raised * layout.step + alert.number)}",
            "state": alert.stage,
            "kind": KINDS[alert.kind],
            "under_way": alert.under_way,
            "quantity": CHANNELS[channel],
            "time": format_time(time),
            "earliest": format_time(time - reach),
            "latest": format_time(time + reach),
            "probability": round(alert.probability, 3),
            "magnitude": round(alert.size * self.rules.thresholds.item(channel), 3),
        } | {name: True for name, is_set in flags.items() if is_set}


@kernel
def _mark_calm(
    calm: np.ndarray, truth: np.ndarray, channels: np.ndarray, since_outage: np.ndarray, window: int
) -> None:
    """A change across an outage, or one made up to fill a hole, is not weather."""
    for row in range(len(calm)):
        calm[row] = since_outage[row] < window or np.isnan(truth[row, channels[row]])
