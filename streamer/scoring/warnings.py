"""Scores of ramp warnings as they stood when their ramp was one notice period away, for sites only."""

from typing import Any

import numpy as np

from streamer.layout import Layout
from streamer.ramps.signal import Ramp, RampRules
from streamer.ramps.warner import Alert
from streamer.scoring.table import plain
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR

PAPER_TOLERANCE = 8 * HOUR
WARNINGS, RAMPS, HITS, NOTICE = range(4)


class Matcher(Stateful):
    """Pairs warnings with ramps one to one, nearest first: same row, same kind, within the tolerance."""

    stored = {"warnings": "", "ramps": "", "totals": ""}

    def __init__(self, tolerance: int) -> None:
        self.tolerance = tolerance
        self.warnings: list[list[float]] = []
        """Row, kind, time and the steps of notice."""
        self.ramps: list[list[float]] = []
        """Row, kind and centre."""
        self.totals = np.zeros(4)

    def settle(self, until: float) -> None:
        """Count for good what can no longer find another partner."""
        self.totals, self.warnings, self.ramps = self._settled(until)

    def figures(self, until: float) -> np.ndarray:
        return self._settled(until)[0]

    def _settled(self, until: float) -> tuple[np.ndarray, list[list[float]], list[list[float]]]:
        ramps_of: dict[tuple[float, float], list[int]] = {}
        for j, (row, kind, _) in enumerate(self.ramps):
            ramps_of.setdefault((row, kind), []).append(j)
        pairs = sorted(
            (distance, i, j)
            for i, (row, kind, time, _) in enumerate(self.warnings)
            for j in ramps_of.get((row, kind), ())
            if (distance := abs(time - self.ramps[j][2])) <= self.tolerance
        )
        warning_times, ramp_times = ([entry[2] for entry in entries] for entries in (self.warnings, self.ramps))
        totals, used, caught = self.totals.copy(), set(), set()
        for _, i, j in pairs:
            if i not in used and j not in caught:
                used.add(i)
                caught.add(j)
                warning_times[i] = ramp_times[j]  # a pair is settled together
                if ramp_times[j] <= until:
                    totals[HITS] += 1
                    totals[NOTICE] += self.warnings[i][3]
        warnings = [entry for entry, time in zip(self.warnings, warning_times, strict=True) if time > until]
        ramps = [entry for entry in self.ramps if entry[2] > until]
        totals[WARNINGS] += len(self.warnings) - len(warnings)
        totals[RAMPS] += len(self.ramps) - len(ramps)
        return totals, warnings, ramps

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        if relabelling.changed("row"):
            self.warnings, self.ramps = [], []


class WarningScores(Stateful):
    stored = {"strict": "", "paper": "", "counted": "", "settled_at": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.rules = layout, RampRules(layout)
        self.strict, self.paper = Matcher(self.rules.tolerance), Matcher(layout.steps(PAPER_TOLERANCE))
        self.counted: list[list[int]] = []
        self.settled_at = 0

    def update(self, index: int, standing: list[Alert], ramps: list[Ramp]) -> None:
        sites = len(self.layout.sites)
        for alert in standing:
            if alert.time - index == self.rules.notice and alert.row < sites:
                key = [alert.row, alert.kind, alert.raised]
                if key not in self.counted:  # one that was put off passes its notice twice
                    self.counted.append(key)
                    self.warn(alert.row, alert.kind, alert.time, alert.time - alert.raised)
        for matcher in (self.strict, self.paper):
            matcher.ramps += [list(ramp[:3]) for ramp in ramps if ramp.row < sites]
        if index - self.settled_at >= self.layout.steps(2 * DAY):
            self.settled_at = index
            alive = {(alert.row, alert.kind, alert.raised) for alert in standing}
            self.counted = [key for key in self.counted if tuple(key) in alive]
            for matcher in (self.strict, self.paper):
                matcher.settle(index - 2 * matcher.tolerance - 4 * self.rules.window)

    def warn(self, row: int, kind: int, time: float, notice: float) -> None:
        for matcher in (self.strict, self.paper):
            matcher.warnings.append([row, kind, time, notice])

    def table(self, index: int) -> dict[str, Any]:
        strict, paper = (matcher.figures(index - 2 * self.rules.window) for matcher in (self.strict, self.paper))
        with np.errstate(all="ignore"):
            return {
                "ramps": int(strict[RAMPS]),
                "warnings": int(strict[WARNINGS]),
                "capture": plain(strict[HITS] / strict[RAMPS]),
                "precision": plain(strict[HITS] / strict[WARNINGS]),
                "f1": plain(2 * strict[HITS] / (strict[RAMPS] + strict[WARNINGS])),
                "notice_hours": plain(strict[NOTICE] / strict[HITS] * self.layout.step / HOUR),
                "paper_capture": plain(paper[HITS] / paper[RAMPS]),
                "paper_accuracy": plain(paper[HITS] / paper[WARNINGS]),
            }
