"""When a ramp warning is raised, updated or cancelled."""

from collections.abc import Callable
from math import isnan
from typing import NamedTuple

import numpy as np

from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.ramps.calibration import Calibration, Grounds
from streamer.ramps.peaks import better_time, find_peaks
from streamer.ramps.signal import RampRules
from streamer.ramps.terms import HYSTERESIS, AfterStep, AtIssue, Terms
from streamer.ramps.watch import Watchlist
from streamer.state.stateful import Stateful

# An update needs a change that someone could act on.
NOTABLE_CHANGE = 0.15

Onset = Callable[[int, int], float | None]
"""For a row and a kind: the steps until the centre of a ramp that has begun, or None."""


def _no_onset(row: int, kind: int) -> None:
    return None


class Beliefs(NamedTuple):
    """At the step `now`. The arrays are [row, lead, kind], as in `Outlook`."""

    now: int
    score: np.ndarray
    nearby: np.ndarray
    size: np.ndarray
    peaks: list[list[int]]
    """Each is a row, a lead, a kind and the likeliest step ahead."""
    terms: Terms


class Warner(Stateful):
    """Warns where the chance of a ramp peaks over the leads, if such a warning is likely enough to come true."""

    stored = dict.fromkeys(("standing", "withdrawn", "held_back", "calibration"), "")

    def __init__(self, layout: Layout, warn_at: float, learns: bool = True) -> None:
        """Unless it `learns`, it takes the forecast's chances as they are."""
        self.rules, self.warn_at, self.learns = RampRules(layout), warn_at, learns
        self.leads = layout.leads
        self._axis = self.leads, layout.lead_widths, self.rules.tolerance
        self.standing, self.withdrawn = Watchlist(self.rules), Watchlist(self.rules)
        self.held_back = Watchlist(self.rules)
        """Warnings that the calibration kept from going out. Their outcomes let it find out that it was wrong."""
        self.calibration = Calibration(layout)
        self._after_step = AfterStep(self.rules, warn_at, self.calibration)
        self._at_issue = AtIssue(layout, self.rules, warn_at)

    def update(
        self,
        index: int,
        chance: np.ndarray,
        nearby: np.ndarray,
        size: np.ndarray,
        calm: np.ndarray,
        history: History,
        onset: Onset = _no_onset,
    ) -> list[Alert]:
        """The warnings that a step changes. Arrays are [row, lead, kind]; rows marked `calm` raise nothing new."""
        beliefs = self._believe(index, chance, nearby, size, calm, self._after_step)
        ended = self.standing.judge(index, history)
        revised = self._revise(beliefs)
        self._learn(index, ended + [alert for alert in revised if not alert.is_open], history)
        return _dated(ended + revised + self._raise_at_peaks(beliefs, onset), index)

    def settle(self, index: int, history: History, now: int) -> list[Alert]:
        """For a step that closes too late to warn from, some time after the step `now`: only the verdicts."""
        ended = self.standing.judge(index, history)
        self._learn(index, ended, history)
        return _dated(ended, max(index, now))

    def issue(self, index: int, nearby: np.ndarray, size: np.ndarray, calm: np.ndarray) -> list[Alert]:
        """The warnings that an issue by the clock changes. It leaves alone those for which `nearby` is NaN."""
        beliefs = self._believe(index, nearby, nearby, size, calm, self._at_issue)
        return _dated(self._revise(beliefs) + self._raise_at_peaks(beliefs, _no_onset), index)

    def wait(self, index: int, given_up: int) -> list[Alert]:
        """With no measurements for now: the warnings whose time is newly over, and those from before `given_up`."""
        for watch in (self.withdrawn, self.held_back):
            watch.set_aside(index - watch.spacing)
            watch.lapse(given_up, index)
        lapsed = self.standing.lapse(given_up, index)
        over = [alert for alert in self.standing.set_aside(index) if not alert.awaited]
        for alert in over:
            alert.stage, alert.awaited = "updated", True
        return lapsed + _dated(over, index)

    def _believe(
        self, index: int, chance: np.ndarray, nearby: np.ndarray, size: np.ndarray, calm: np.ndarray, terms: Terms
    ) -> Beliefs:
        score, peaks = np.empty(nearby.shape), np.empty((nearby.size, 4), np.int64)
        count = find_peaks(peaks, score, chance, nearby, calm, self._axis, terms.least_peak)
        return Beliefs(index, score, nearby, size, peaks[:count].tolist() if count else [], terms)

    def _revise(self, beliefs: Beliefs) -> list[Alert]:
        # At short steps, one revision an hour is enough.
        soon, lately = beliefs.now + beliefs.terms.least_ahead, beliefs.now - self.rules.least_move
        revised = [
            alert
            for alert in self.standing.alerts
            if alert.time >= soon and alert.changed <= lately and not alert.under_way and self._review(alert, beliefs)
        ]
        if revised:
            self.withdrawn.alerts += self.standing.remove_ended()
        return revised

    def _raise_at_peaks(self, beliefs: Beliefs, onset: Onset) -> list[Alert]:
        index, raised = beliefs.now, list[Alert]()
        for row, lead, kind, ahead in beliefs.peaks:
            chance, size = beliefs.nearby.item(row, lead, kind), beliefs.size.item(row, lead, kind)
            alert = Alert(row, kind, index, index + ahead, chance, size, changed=index, by_clock=beliefs.terms.by_clock)
            if not self.standing.has_rival(alert, alert.time) and self._raise(alert, ahead, onset, beliefs.terms):
                alert.number = self.standing.twins(alert)
                raised.append(alert)
        return raised

    def _raise(self, alert: Alert, ahead: int, onset: Onset, terms: Terms) -> bool:
        """Whether it goes out. It comes with the forecast's chance as its probability."""
        chance = alert.probability
        if ahead <= self.rules.tolerance and (centre := onset(alert.row, alert.kind)) is not None:
            alert.under_way, alert.time = True, alert.raised + centre
            if self.standing.has_rival(alert, alert.time):
                return False
        grounds = terms.grounds(alert, chance, ahead)
        alert.probability, alert.grounds = self._probability(chance, grounds), [list(grounds)]
        bar = max(terms.bar(ahead), self.warn_at / HYSTERESIS if self.withdrawn.has_rival(alert, alert.time) else 0)
        if alert.probability >= bar * terms.leniency(ahead):
            self.standing.alerts.append(alert)
            return True
        if (chance >= bar or terms.by_clock) and not self.held_back.has_rival(alert, alert.time):
            self.held_back.alerts.append(alert)
        return False

    def _review(self, alert: Alert, beliefs: Beliefs) -> bool:
        row, kind, terms, ahead = alert.row, alert.kind, beliefs.terms, round(alert.time) - beliefs.now
        least = terms.least_standing(ahead)
        here, best, better = better_time(beliefs.score, beliefs.nearby, row, kind, ahead, least, self._axis)
        moved, far_enough = beliefs.now + better, abs(beliefs.now + better - alert.time) >= self.rules.least_move
        moves = better > 0 and far_enough and not self.standing.has_rival(alert, moved)
        lead = best if moves else here
        if isnan(chance := beliefs.nearby.item(row, lead, kind)):
            return False
        grounds = terms.grounds(alert, chance, self.leads.item(lead), revised=True)
        probability = self._probability(chance, grounds)
        if chance < least:
            alert.stage, alert.probability, alert.unlearned = "cancelled", min(chance, probability), terms.by_clock
            return True
        if not (moves or abs(probability - alert.probability) >= NOTABLE_CHANGE):
            return False
        alert.stage, alert.probability, alert.size = "updated", probability, beliefs.size.item(row, lead, kind)
        alert.time = moved if moves else alert.time
        alert.grounds = [*alert.grounds, list(grounds)]
        return True

    def _probability(self, chance: float, grounds: Grounds) -> float:
        return self.calibration.probability(grounds) if self.learns else chance

    def _learn(self, index: int, ended: list[Alert], history: History) -> None:
        """What an issue cancelled teaches only now. Or else the failures would count a month before the successes."""
        passed = self.withdrawn.forget(index)
        if not self.learns:
            return
        self.calibration.fade(index)
        for alert in ended + [alert for alert in passed if alert.unlearned]:
            self._learn_from(alert, went_out=True)
        for alert in self.held_back.judge(index, history):
            self._learn_from(alert, went_out=False)

    def _learn_from(self, alert: Alert, went_out: bool) -> None:
        if alert.unmeasured:
            return
        for grounds in alert.grounds:
            self.calibration.learn(grounds, alert.stage == "confirmed")
        if went_out and alert.grounds and not (alert.under_way or alert.by_clock):
            self.calibration.count(Grounds(*alert.grounds[0]), alert.stage == "confirmed")


def _dated(alerts: list[Alert], index: int) -> list[Alert]:
    """A warning's messages never go back in time."""
    for alert in alerts:
        alert.changed = max(alert.changed, index)
    return alerts
