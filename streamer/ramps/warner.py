"""When a ramp warning is raised, updated or cancelled."""

from collections.abc import Callable
from math import isnan, sqrt
from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.history import SIGNAL, History
from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.ramps.calibration import Calibration, Grounds
from streamer.ramps.signal import RampRules
from streamer.ramps.watch import Watch
from streamer.state.stateful import Stateful

# Against flapping: a warning stands until the forecast's chance falls to this share of `warn_at`, and
# another for the same time needs that much more. An update needs a change that someone could act on.
HYSTERESIS = 0.75
NOTABLE_CHANGE = 0.15
# Scores are products of two probabilities. Within this factor, the forecast cannot tell two times apart.
CLEARLY_BETTER = 1.3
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
        beliefs, peaks = Beliefs(np.empty(nearby.shape), nearby, size), np.empty((nearby.size, 3), np.int64)
        count = _find_peaks(peaks, beliefs.score, chance, nearby, calm, self.leads, self.rules.tolerance, self.warn_at)
        ended = self.standing.judge(index, history)
        revised = [alert for alert in self.standing.alerts if self._review(alert, index, beliefs)]
        cancelled = self.standing.remove_ended()
        if withdrawn := self.withdrawn.alerts + cancelled:
            self.withdrawn.alerts = [alert for alert in withdrawn if alert.time > index - self.withdrawn.spacing]
        if self.learns:
            self._learn(index, ended + cancelled, self.held_back.judge(index, history), history)

        changes = ended + revised
        for row, lead, kind in peaks[:count].tolist():
            if alert := self._raise(index, row, lead, kind, beliefs, onset):
                changes.append(alert)
        for alert in changes:
            alert.changed = index
        return changes

    def _raise(self, index: int, row: int, lead: int, kind: int, beliefs: Beliefs, onset: Onset) -> Alert | None:
        chance, ahead = beliefs.nearby.item(row, lead, kind), self._likeliest(beliefs.score[row, :, kind], lead)
        alert = Alert(row, kind, index, index + ahead, chance, beliefs.size.item(row, lead, kind))
        if self.standing.has_rival(alert, alert.time):
            return None
        if ahead <= self.rules.tolerance and (centre := onset(row, kind)) is not None:
            alert.under_way, alert.time = True, index + centre
            if self.standing.has_rival(alert, alert.time):
                return None
        grounds = Grounds.of(chance, ahead / self.rules.window, alert.under_way)
        alert.probability, alert.grounds = self._probability(chance, grounds), [list(grounds)]
        bar = self._bar(alert, ahead)
        if alert.probability >= bar * self._leniency(ahead):
            self.standing.alerts.append(alert)
            return alert
        if chance >= bar and not self.held_back.has_rival(alert, alert.time):
            self.held_back.alerts.append(alert)
        return None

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
        # One that is nearly due only waits for its verdict. At short steps, one revision an hour is enough.
        if alert.under_way or min(alert.time - index, index - alert.changed) < self.least_move:
            return False
        score, nearby = beliefs.score[alert.row, :, alert.kind], beliefs.nearby[alert.row, :, alert.kind]
        here, best = _best_near(score, self.leads, round(alert.time) - index, self.rules.tolerance)
        least = HYSTERESIS * self.warn_at
        moves = False
        if score[best] > CLEARLY_BETTER * score[here] or (nearby[here] < least and score[best] > 0):
            moved = index + self._likeliest(score, best)
            moves = abs(moved - alert.time) >= self.least_move and not self.standing.has_rival(alert, moved)
        lead = best if moves else here
        chance = float(nearby[lead])
        grounds = Grounds.of(chance, max(self.leads.item(lead) / self.rules.window, 1), revised=True)
        probability = self._probability(chance, grounds)
        if chance < least:
            alert.stage, alert.probability = "cancelled", min(chance, probability)
            return True
        if not (moves or abs(probability - alert.probability) >= NOTABLE_CHANGE):
            return False
        alert.stage, alert.probability, alert.size = (
            "updated",
            probability,
            beliefs.size.item(alert.row, lead, alert.kind),
        )
        alert.time = moved if moves else alert.time
        alert.grounds = [*alert.grounds, list(grounds)]
        return True

    def _likeliest(self, score: np.ndarray, peak: int) -> int:
        return round(_middle_of_peak(score, self.leads, self._widths, peak, self.rules.tolerance))

    def _probability(self, chance: float, grounds: Grounds) -> float:
        return self.calibration.probability(grounds) if self.learns else chance

    def _learn(self, index: int, published: list[Alert], held_back: list[Alert], history: History) -> None:
        self.calibration.fade(index)
        for alerts, went_out in ((published, True), (held_back, False)):
            for alert in alerts:
                if alert.stage == "expired" and isnan(history.recent.at(round(alert.time)).item(alert.row, SIGNAL)):
                    continue  # nobody saw whether its ramp came
                for grounds in alert.grounds:
                    self.calibration.learn(grounds, alert.stage == "confirmed")
                if went_out and alert.grounds and not alert.under_way:
                    self.calibration.count(Grounds(*alert.grounds[0]), alert.stage == "confirmed")


@kernel
def _middle_of_peak(score: np.ndarray, leads: np.ndarray, widths: np.ndarray, peak: int, tolerance: int) -> float:
    """The mean of the leads around a peak, weighted by their squared scores. The highest alone jumps with noise."""
    moment = weight = 0.0
    for i in range(len(leads)):
        if abs(leads[i] - leads[peak]) <= tolerance and score[i] > 0:
            moment += widths[i] * score[i] ** 2 * leads[i]
            weight += widths[i] * score[i] ** 2
    return moment / weight if weight > 0 else float(leads[peak])


@kernel
def _best_near(score: np.ndarray, leads: np.ndarray, lead: int, tolerance: int) -> tuple[int, int]:
    """The position of the lead nearest to `lead`, and of the best score within the tolerance of it."""
    here = 0
    for i in range(len(leads)):
        if abs(leads[i] - lead) < abs(leads[here] - lead):
            here = i
    best = here
    for i in range(len(leads)):
        if abs(leads[i] - lead) <= tolerance and score[i] > score[best]:
            best = i
    return here, best


@kernel
def _find_peaks(
    peaks: np.ndarray,
    score: np.ndarray,
    chance: np.ndarray,
    nearby: np.ndarray,
    calm: np.ndarray,
    leads: np.ndarray,
    tolerance: int,
    warn_at: float,
) -> int:
    """Fills `score`, counts its peaks, and lists each as its row, lead and kind."""
    count = 0
    for row in range(score.shape[0]):
        for i in range(len(leads)):
            for kind in range(2):
                score[row, i, kind] = chance[row, i, kind] * nearby[row, i, kind]
        for i in range(0 if calm[row] else len(leads)):
            for kind in range(2):
                if not nearby[row, i, kind] >= warn_at:
                    continue
                highest = True
                for j in range(len(leads)):
                    highest &= not (abs(leads[j] - leads[i]) <= tolerance and score[row, j, kind] > score[row, i, kind])
                peaks[count, 0], peaks[count, 1], peaks[count, 2] = row, i, kind
                count += highest
    return count
