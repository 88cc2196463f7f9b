"""Open warnings that wait for their verdict."""

from bisect import bisect_right
from dataclasses import asdict
from math import floor, isnan
from operator import attrgetter

import numpy as np

from streamer.inputs.history import SIGNAL, History
from streamer.ramps.alert import Alert
from streamer.ramps.signal import FIRST, SIDE, Ramp, RampRules
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

_time = attrgetter("time")


class Watchlist(Stateful):
    def __init__(self, rules: RampRules) -> None:
        self.rules = rules
        self.spacing = rules.window + rules.tolerance // 2
        """Two warnings of one kind closer than this would be about the same ramp."""
        self.alerts: list[Alert] = []
        self.aside: list[Alert] = []
        """Those whose time is over but not yet measured, by time. There may be months of them."""

    def judge(self, index: int, history: History) -> list[Alert]:
        """Remove and give the warnings that this step confirms, and those that no ramp can confirm any more."""
        self._take_back(index)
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
                    any_ended = True
                    alert.stage = "expired"
                    alert.unmeasured = isnan(history.recent.at(round(alert.time)).item(alert.row, SIGNAL))
        return self.remove_ended() if any_ended else []

    def lapse(self, index: int, outage_from: int) -> list[Alert]:
        """With no measurements to judge by: remove and give, as expired, the warnings whose time is over.

        Each is dated when it fell due, so the messages do not depend on how often this is asked.
        """
        self._take_back(index)
        lapsed = self._remove_over(index)
        for alert in lapsed:
            alert.stage, alert.unmeasured = "expired", True
            alert.changed = max(self._due(alert), outage_from, alert.changed)
        return sorted(lapsed, key=lambda alert: alert.changed)

    def set_aside(self, index: int) -> list[Alert]:
        """Gives those whose time is over. They are out of the way until the steps reach them."""
        if over := self._remove_over(index):
            self.aside = sorted(self.aside + over, key=_time)
        return over

    def forget(self, index: int) -> list[Alert]:
        """Remove and give those that are too far past to be the rival of a new warning."""
        self._take_back(index)
        if past := [alert for alert in self.alerts if alert.time <= index - self.spacing]:
            self.alerts = [alert for alert in self.alerts if alert.time > index - self.spacing]
        return past

    def remove_ended(self) -> list[Alert]:
        ended = [alert for alert in self.alerts if not alert.is_open]
        self.alerts = [alert for alert in self.alerts if alert.is_open]
        return ended

    def has_rival(self, alert: Alert, time: float) -> bool:
        """Whether, at that time, the warning would be about the same ramp as another."""
        row, kind = alert.row, alert.kind
        for other in [other for other in self.alerts if other.row == row and other.kind == kind]:
            # A step raises only the nearest of a kind. The next step comes soon enough for the rest.
            is_twin = other.raised == alert.raised and not alert.by_clock
            if other is not alert and (abs(other.time - time) < self.spacing or is_twin):
                return True
        return False

    def twins(self, alert: Alert) -> int:
        """How many others of its row and kind were raised at the same time."""
        key = alert.raised, alert.row, alert.kind
        return sum(other is not alert and (other.raised, other.row, other.kind) == key for other in self.alerts)

    def _due(self, alert: Alert) -> int:
        return floor(alert.time + self.rules.tolerance) + 1

    def _remove_over(self, index: int) -> list[Alert]:
        if over := [alert for alert in self.alerts if self._due(alert) <= index]:
            self.alerts = [alert for alert in self.alerts if self._due(alert) > index]
        return over

    def _take_back(self, index: int) -> None:
        if self.aside and (reached := bisect_right(self.aside, index, key=_time)):
            self.alerts, self.aside = self.alerts + self.aside[:reached], self.aside[reached:]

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
        return {"alerts": list(map(asdict, self.alerts)), "aside": list(map(asdict, self.aside))}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        self.alerts, self.aside = (_loaded(state[name], relabelling) for name in ("alerts", "aside"))


def _loaded(stored: list[State], relabelling: Relabelling) -> list[Alert]:
    rows = relabelling.follow("row", np.array([alert["row"] for alert in stored], dtype=int)).tolist()
    return [Alert(**alert | {"row": row}) for alert, row in zip(stored, rows, strict=True) if row >= 0]
