"""The life of a ramp warning: raised, updated as it nears, then confirmed, cancelled or expired."""

from dataclasses import asdict, dataclass
from typing import Literal

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.ramps.signal import FIRST, SIDE, Ramp, RampRules
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

Stage = Literal["raised", "updated", "cancelled", "confirmed", "expired"]

# Against flapping: a warning stands until its probability falls to this share of the one that raises it, and
# another for the same time needs that much more. An update needs a change that someone could act on.
HYSTERESIS = 0.75
NOTABLE_CHANGE = 0.15
# Scores are products of two probabilities. Within this factor, the forecast cannot tell two times apart.
CLEARLY_BETTER = 2.0


@dataclass(slots=True)
class Alert:
    """A warning as last published. Times are step indices, and `size` is in thresholds."""

    row: int
    kind: int
    raised: int
    time: float
    probability: float
    size: float
    stage: Stage = "raised"
    changed: int = 0


class Warner(Stateful):
    """Warns where the chance of a ramp peaks over the leads, if a ramp centred near that time is likely enough."""

    def __init__(self, layout: Layout, warn_at: float) -> None:
        self.leads, self.rules, self.warn_at = layout.leads, RampRules(layout), warn_at
        self.spacing = self.rules.window + self.rules.tolerance // 2
        """Two warnings of one kind closer than this would be about the same ramp."""
        self.least_move = max(1, self.rules.tolerance // 2)
        self.notice_lead = min(int(np.searchsorted(self.leads, self.rules.notice)), len(self.leads) - 1)
        self.standing: list[Alert] = []
        self.withdrawn: list[Alert] = []

    def update(
        self, index: int, chance: np.ndarray, nearby: np.ndarray, size: np.ndarray, calm: np.ndarray, history: History
    ) -> list[Alert]:
        """The warnings that changed. Arrays are [row, lead, kind]; rows marked `calm` raise nothing new."""
        changes = [alert for ramp in history.ended if (alert := self._confirm(ramp))]
        score = chance * nearby
        for alert in self.standing:
            if self._review(alert, index, score, nearby, size, history):
                changes.append(alert)
        self.withdrawn = [
            a for a in (*self.withdrawn, *changes) if a.stage == "cancelled" and a.time > index - self.spacing
        ]
        self.standing = [alert for alert in self.standing if alert.stage in ("raised", "updated")]

        peaks = np.zeros(score.shape, dtype=bool)
        _mark_peaks(peaks, score, nearby, calm, self.leads, self.rules.tolerance, self.warn_at)
        for row, lead, kind in zip(*(axis.tolist() for axis in peaks.nonzero()), strict=True):
            # Of times that cannot be told apart, a warning names one that gives full notice.
            if (
                lead < self.notice_lead
                and nearby[row, self.notice_lead, kind] >= self.warn_at
                and CLEARLY_BETTER * score[row, self.notice_lead, kind] >= score[row, lead, kind]
            ):
                lead = self.notice_lead
            probability = float(nearby[row, lead, kind])
            alert = Alert(row, kind, index, index + int(self.leads[lead]), probability, float(size[row, lead, kind]))
            if not self._has_rival(alert, self.standing) and (
                probability >= self.warn_at / HYSTERESIS or not self._has_rival(alert, self.withdrawn)
            ):
                self.standing.append(alert)
                changes.append(alert)
        for alert in changes:
            alert.changed = index
        return changes

    def _has_rival(self, alert: Alert, others: list[Alert]) -> bool:
        # An id is made of the row, the kind and the step of raising, so a step raises one of a kind at most.
        return any(
            other.row == alert.row
            and other.kind == alert.kind
            and (abs(other.time - alert.time) < self.spacing or other.raised == alert.raised)
            for other in others
        )

    def _confirm(self, ramp: Ramp) -> Alert | None:
        matching = [alert for alert in self.standing if (alert.row, alert.kind) == ramp[:2]]
        alert = min(matching, key=lambda alert: abs(alert.time - ramp.centre), default=None)
        if alert is None or abs(alert.time - ramp.centre) > self.rules.tolerance:
            return None
        self.standing.remove(alert)
        alert.stage, alert.time, alert.size = "confirmed", ramp.centre, ramp.peak
        return alert

    def _review(
        self, alert: Alert, index: int, score: np.ndarray, nearby: np.ndarray, size: np.ndarray, history: History
    ) -> bool:
        row, kind, tolerance = alert.row, alert.kind, self.rules.tolerance
        if alert.time - index < self.least_move:
            # Too close to revise. It waits for the verdict, which a run that is still going may yet give.
            if index - self.rules.window <= alert.time + tolerance:
                return False
            run = history.runs[row]
            if run[SIDE] == 1 - 2 * kind and (run[FIRST] + index - self.rules.window) / 2 <= alert.time + tolerance:
                return False
            alert.stage = "expired"
            return True
        if index - alert.changed < self.least_move:  # at short steps, one revision an hour is enough
            return False
        here, best = _best_near(score[row, :, kind], self.leads, round(alert.time) - index, tolerance)
        moved = index + int(self.leads[best])
        moves = abs(moved - alert.time) >= self.least_move and (
            score[row, best, kind] > CLEARLY_BETTER * score[row, here, kind]
            or nearby[row, here, kind] < HYSTERESIS * self.warn_at
        )
        probability = float(nearby[row, best if moves else here, kind])
        merges = moves and any(
            other is not alert and (other.row, other.kind) == (row, kind) and abs(other.time - moved) < self.spacing
            for other in self.standing
            if other.stage != "cancelled"
        )
        if merges:  # it stays where it is, while it is likely enough there
            moves, probability = False, float(nearby[row, here, kind])
        if probability < HYSTERESIS * self.warn_at:
            alert.stage, alert.probability = "cancelled", probability
            return True
        if not moves and abs(probability - alert.probability) < NOTABLE_CHANGE:
            return False
        alert.stage, alert.probability = "updated", probability
        alert.time, alert.size = moved if moves else alert.time, float(size[row, best if moves else here, kind])
        return True

    def export_state(self) -> State:
        return {name: [asdict(alert) for alert in getattr(self, name)] for name in ("standing", "withdrawn")}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        for name in ("standing", "withdrawn"):
            rows = relabelling.follow("row", np.array([alert["row"] for alert in state[name]], dtype=int)).tolist()
            alerts = [Alert(**alert | {"row": row}) for alert, row in zip(state[name], rows, strict=True) if row >= 0]
            setattr(self, name, alerts)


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
def _mark_peaks(
    peaks: np.ndarray,
    score: np.ndarray,
    nearby: np.ndarray,
    calm: np.ndarray,
    leads: np.ndarray,
    tolerance: int,
    warn_at: float,
) -> None:
    for row in range(score.shape[0]):
        for kind in range(2):
            for i in range(len(leads)):
                if calm[row] or not nearby[row, i, kind] >= warn_at:
                    continue
                peaks[row, i, kind] = True
                for j in range(len(leads)):
                    if abs(leads[j] - leads[i]) <= tolerance and score[row, j, kind] > score[row, i, kind]:
                        peaks[row, i, kind] = False
