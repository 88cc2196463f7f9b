"""When a ramp warning is raised, updated or cancelled."""

from collections.abc import Callable
from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from streamer.inputs.history import SIGNAL, History
from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.ramps.calibration import Calibration, Grounds
from streamer.ramps.peaks import better_time, find_peaks
from streamer.ramps.signal import RampRules
from streamer.ramps.watch import Watch
from streamer.state.stateful import Stateful

# Against flapping: a warning stands until the forecast's chance falls to this share of `warn_at`, and
# another for the same time needs that much more. An update needs a change that someone could act on.
HYSTERESIS = 0.75
NOTABLE_CHANGE = 0.15
# Where few warnings come true, a last chance to warn is taken if it has this share of their usual probability.
SHARE_OF_USUAL = 0.7

Onset = Callable[[int, int], float | None]
"""For a row and a kind: the steps until the centre of a ramp that has begun, or None."""


class Beliefs(NamedTuple):
    """Each is [row, lead, kind], as in `Outlook`."""

    score: np.ndarray
    nearby: np.ndarray
    size: np.ndarray


class Warner(Stateful):
    """Warns where the chance of a ramp peaks over the leads, if such a warning is likely enough to come true."""

    stored = dict.fromkeys(("standing", "withdrawn", "held_back", "calibration"), "")

    def __init__(self, layout: Layout, warn_at: float, learns: bool = True) -> None:
        """Unless it `learns`, it takes the forecast's chances as they are."""
        self.leads, self.rules, self.warn_at, self.learns = layout.leads, RampRules(layout), warn_at, learns
        self.least_move = max(1, self.rules.tolerance // 2)
        self._widths = np.gradient(self.leads) if len(self.leads) > 1 else np.ones(1)
        self.standing, self.withdrawn = Watch(self.rules), Watch(self.rules)
        self.held_back = Watch(self.rules)
        """Warnings that the calibration kept from going out. Their outcomes let it find out that it was wrong."""
        self.calibration = Calibration(layout)

    def update(
        self,
        index: int,
        chance: np.ndarray,
        nearby: np.ndarray,
        size: np.ndarray,
        calm: np.ndarray,
        history: History,
        onset: Onset = lambda row, kind: None,
    ) -> list[Alert]:
        """The warnings that changed. Arrays are [row, lead, kind]; rows marked `calm` raise nothing new."""
        beliefs, peaks = Beliefs(np.empty(nearby.shape), nearby, size), np.empty((nearby.size, 4), np.int64)
        leads = self.leads, self._widths, self.rules.tolerance
        count = find_peaks(peaks, beliefs.score, chance, nearby, calm, *leads, self.warn_at)
        ended = self.standing.judge(index, history)
        # One that is nearly due only waits for its verdict. At short steps, one revision an hour is enough.
        soon, lately = index + self.least_move, index - self.least_move
        revised = [
            alert
            for alert in self.standing.alerts
            if alert.time >= soon
            and alert.changed <= lately
            and not alert.under_way
            and self._review(alert, index, beliefs)
        ]
        cancelled = self.standing.remove_ended() if revised else []
        if withdrawn := self.withdrawn.alerts + cancelled:
            self.withdrawn.alerts = [alert for alert in withdrawn if alert.time > index - self.withdrawn.spacing]
        if self.learns:
            self.calibration.fade(index)
            for alert in ended + cancelled:
                self._learn(alert, history, went_out=True)
            for alert in self.held_back.judge(index, history):
                self._learn(alert, history, went_out=False)

        changes = ended + revised
        for row, lead, kind, ahead in peaks[:count].tolist() if count else ():
            alert = Alert(row, kind, index, index + ahead, nearby.item(row, lead, kind), size.item(row, lead, kind))
            if not self.standing.has_rival(alert, alert.time) and self._raise(alert, ahead, onset):
                changes.append(alert)
        for alert in changes:
            alert.changed = index
        return changes

    def _raise(self, alert: Alert, ahead: int, onset: Onset) -> bool:
        """Whether it goes out. It comes with the forecast's chance as its probability."""
        chance = alert.probability
        if ahead <= self.rules.tolerance and (centre := onset(alert.row, alert.kind)) is not None:
            alert.under_way, alert.time = True, alert.raised + centre
            if self.standing.has_rival(alert, alert.time):
                return False
        grounds = Grounds.of(chance, ahead / self.rules.window, alert.under_way)
        alert.probability, alert.grounds = self._probability(chance, grounds), [list(grounds)]
        bar = self._bar(alert, ahead)
        if alert.probability >= bar * self._leniency(ahead):
            self.standing.alerts.append(alert)
            return True
        if chance >= bar and not self.held_back.has_rival(alert, alert.time):
            self.held_back.alerts.append(alert)
        return False

    def _bar(self, alert: Alert, ahead: int) -> float:
        """The probability that a new warning needs. A distant ramp needs more, since there is time to wait and see."""
        odds = self.warn_at / (1 - self.warn_at) * sqrt(max(ahead / self.rules.window, 1))
        again = self.warn_at / HYSTERESIS if self.withdrawn.has_rival(alert, alert.time) else 0
        return max(odds / (1 + odds), again)

    def _leniency(self, ahead: int) -> float:
        if ahead > self.rules.window:
            return 1
        return min(max(SHARE_OF_USUAL * self.calibration.usual / self.warn_at, HYSTERESIS), 1)

    def _review(self, alert: Alert, index: int, beliefs: Beliefs) -> bool:
        row, kind, least = alert.row, alert.kind, HYSTERESIS * self.warn_at
        leads, ahead = (self.leads, self._widths, self.rules.tolerance), round(alert.time) - index
        here, best, better = better_time(beliefs.score, beliefs.nearby, row, kind, ahead, least, *leads)
        moved = index + better
        moves = better > 0 and abs(moved - alert.time) >= self.least_move and not self.standing.has_rival(alert, moved)
        lead = best if moves else here
        chance = beliefs.nearby.item(row, lead, kind)
        grounds = Grounds.of(chance, max(self.leads.item(lead) / self.rules.window, 1), revised=True)
        probability = self._probability(chance, grounds)
        if chance < least:
            alert.stage, alert.probability = "cancelled", min(chance, probability)
            return True
        if not (moves or abs(probability - alert.probability) >= NOTABLE_CHANGE):
            return False
        alert.stage, alert.probability, alert.size = "updated", probability, beliefs.size.item(row, lead, kind)
        alert.time = moved if moves else alert.time
        alert.grounds = [*alert.grounds, list(grounds)]
        return True

    def _probability(self, chance: float, grounds: Grounds) -> float:
        return self.calibration.probability(grounds) if self.learns else chance

    def _learn(self, alert: Alert, history: History, went_out: bool) -> None:
        if alert.stage == "expired" and isnan(history.recent.at(round(alert.time)).item(alert.row, SIGNAL)):
            return  # nobody saw whether its ramp came
        for grounds in alert.grounds:
            self.calibration.learn(grounds, alert.stage == "confirmed")
        if went_out and alert.grounds and not alert.under_way:
            self.calibration.count(Grounds(*alert.grounds[0]), alert.stage == "confirmed")
