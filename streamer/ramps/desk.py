"""A group's ramp warnings as messages, and the warnings that the paper's models would give, for scoring."""

from typing import Any

import numpy as np

from streamer.channels import CHANNELS
from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.learning.distribution import Outlook
from streamer.ramps.signal import KINDS, RampRules
from streamer.ramps.warner import Alert, Warner
from streamer.state.stateful import Stateful, StatefulDict
from streamer.step import Step
from streamer.times import format_time


class RampDesk(Stateful):
    stored = {"warners": "", "channels": "row"}

    def __init__(self, layout: Layout, rivals: list[str]) -> None:
        """`rivals` are the estimators that forecast the ramp signal."""
        self.layout, self.rules = layout, RampRules(layout)
        self.warners = StatefulDict({"published": Warner(layout, layout.config.ramps.warn_at)})
        self.warners.update({name: Warner(layout, 0.5) for name in rivals})
        self.channels = np.zeros(len(layout.sites) + 1, dtype=np.int64)

    def update(
        self, step: Step, outlook: Outlook, signals: dict[str, np.ndarray], since_outage: np.ndarray, is_past: bool
    ) -> list[Alert]:
        """The published warnings that changed. A step that `is_past` raises none, as nobody could act on them."""
        assert isinstance(step.history, History)
        self.channels = step.ramp_channels
        # A change across an outage, or one made up to fill a hole, is not weather.
        calm = (since_outage < self.rules.window) | np.isnan(step.truth[np.arange(len(self.channels)), self.channels])
        calm |= is_past
        for name, signal in signals.items():
            size = np.stack([signal, -signal], axis=-1) / self.rules.thresholds[self.channels[:-1], None, None]
            self.warners[name].update(step.index, size, (size > 1).astype(float), size, calm, step.history)
        return self.warners["published"].update(
            step.index, outlook.chance, outlook.nearby, outlook.size, calm, step.history
        )

    def standing(self) -> dict[str, list[Alert]]:
        return {name: warner.standing for name, warner in self.warners.items()}

    def describe(self, alert: Alert, group: str) -> dict[str, Any]:
        """The message's own fields."""
        layout, channel = self.layout, self.channels[alert.row]
        owner = layout.sites[alert.row] if alert.row < len(layout.sites) else f"{group}:total"
        time = round(alert.time * layout.step)
        reach = 0 if alert.stage == "confirmed" else self.rules.tolerance * layout.step
        return {
            "id": f"{owner}/{KINDS[alert.kind]}/{format_time(alert.raised * layout.step)}",
            "state": alert.stage,
            "kind": KINDS[alert.kind],
            "quantity": CHANNELS[channel],
            "time": format_time(time),
            "earliest": format_time(time - reach),
            "latest": format_time(time + reach),
            "probability": round(alert.probability, 3),
            "magnitude": round(alert.size * float(self.rules.thresholds[channel]), 3),
        }
