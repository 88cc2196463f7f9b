"""Open warnings that wait for their verdict."""

from dataclasses import asdict
from math import floor

import numpy as np

from streamer.inputs.history import History
from streamer.ramps.alert import Alert
from streamer.ramps.signal import FIRST, SIDE, Ramp, RampRules
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful


class Watch(Stateful):
    def __init__(self, rules: RampRules) -> None:
        self.rules = rules
        self.spacing = rules.window + rules.tolerance // 2
        """Two warnings of one kind closer than this would be about the same ramp."""
        self.alerts: list[Alert] = []

    def judge(self, index: int, history: History) -> list[Alert]:
        """Remove and give the warnings that this step confirms, and those that no ramp can confirm any more."""
        if not self.alerts:
            return []
        any_ended, tolerance, newest_signal = False, self.rules.tolerance, index - self.rules.window
        for ramp in history.ended:
            any_ended |= self._confirm(ramp)
        for alert in self.alerts:
            latest = alert.time + tolerance
            if newest_signal > latest and alert.is_open:
                run = history.runs[alert.row].tolist()  # one that is still going may yet be centred in time
                if run[SIDE] != 1 - 2 * alert.kind or (run[FIRST] + newest_signal) / 2 > latest:
                    alert.stage, any_ended = "expired", True
        return self.remove_ended() if any_ended else []

    def lapse(self, index: int, outage_from: int) -> list[Alert]:
        """With no measurements to judge by: remove and give, as expired, the warnings whose time is over.

        Each is dated when it fell due, so the messages do not depend on how often this is asked.
        """
        for alert in self.alerts:
            if index >= (due := floor(alert.time + self.rules.tolerance) + 1):
                alert.stage, alert.changed = "expired", max(due, outage_from)
        return sorted(self.remove_ended(), key=lambda alert: alert.changed)

    def remove_ended(self) -> list[Alert]:
        alerts, self.alerts = self.alerts, []
        ended: list[Alert] = []
        for alert in alerts:
            (self.alerts if alert.is_open else ended).append(alert)
        return ended

    def has_rival(self, alert: Alert, time: float) -> bool:
        """Whether, at that time, the warning would be about the same ramp as another."""
        # An id is made of the row, the kind and the step of raising, so a step raises one of a kind at most.
        row, kind = alert.row, alert.kind
        for other in [other for other in self.alerts if other.row == row and other.kind == kind]:
            if other is not alert and (abs(other.time - time) < self.spacing or other.raised == alert.raised):
                return True
        return False

    def _confirm(self, ramp: Ramp) -> bool:
        matching = [
            alert
            for alert in self.alerts
            if alert.row == ramp.row
            and alert.kind == ramp.kind
            and abs(alert.time - ramp.centre) <= self.rules.tolerance
            and (alert.under_way or ramp.centre > alert.raised)
        ]
        if matching:
            alert = min(matching, key=lambda alert: abs(alert.time - ramp.centre))
            alert.stage, alert.time, alert.size = "confirmed", ramp.centre, ramp.peak
        return bool(matching)

    def export_state(self) -> State:
        return {"alerts": [asdict(alert) for alert in self.alerts]}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        stored = state["alerts"]
        rows = relabelling.follow("row", np.array([alert["row"] for alert in stored], dtype=int)).tolist()
        self.alerts = [Alert(**alert | {"row": row}) for alert, row in zip(stored, rows, strict=True) if row >= 0]
