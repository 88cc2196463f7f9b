"""Scores of ramp warnings: every one that went out, by how it ended."""

from math import inf
from typing import Any, get_args

import numpy as np

from streamer.layout import Layout
from streamer.ramps.alert import Alert, Stage
from streamer.ramps.signal import Ramp, RampRules
from streamer.scoring.table import plain
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR

PAPER_TOLERANCE = 8 * HOUR
WARNINGS, RAMPS, HITS, NOTICE = range(4)
STAGES = get_args(Stage)
# In a `Matcher`'s entries, after the row and the kind.
_TIME, _AHEAD = 2, 3
_PREDICTED, _UNDER_WAY = range(2)


class Matcher(Stateful):
    """Pairs warnings with ramps one to one, nearest first: same row, same kind, within the tolerance."""

    stored = {"warnings": "", "ramps": "", "totals": ""}

    def __init__(self, tolerance: int) -> None:
        self.tolerance = tolerance
        self.warnings: list[list[float]] = []
        """Row, kind, time and the steps from its raising to that time."""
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
        for ramp, (row, kind, _) in enumerate(self.ramps):
            ramps_of.setdefault((row, kind), []).append(ramp)
        pairs = sorted(
            (distance, warning, ramp)
            for warning, (row, kind, time, _) in enumerate(self.warnings)
            for ramp in ramps_of.get((row, kind), ())
            if (distance := abs(time - self.ramps[ramp][_TIME])) <= self.tolerance
        )
        warning_times, ramp_times = ([entry[_TIME] for entry in entries] for entries in (self.warnings, self.ramps))
        totals, used, caught = self.totals.copy(), set(), set()
        for _, warning, ramp in pairs:
            if warning not in used and ramp not in caught:
                used.add(warning)
                caught.add(ramp)
                warning_times[warning] = ramp_times[ramp]  # a pair is settled together
                if ramp_times[ramp] <= until:
                    totals[HITS] += 1
                    totals[NOTICE] += self.warnings[warning][_AHEAD] + ramp_times[ramp] - self.warnings[warning][_TIME]
        warnings = [entry for entry, time in zip(self.warnings, warning_times, strict=True) if time > until]
        ramps = [entry for entry in self.ramps if entry[_TIME] > until]
        totals[WARNINGS] += len(self.warnings) - len(warnings)
        totals[RAMPS] += len(self.ramps) - len(ramps)
        return totals, warnings, ramps

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        if relabelling.changed("row"):
            self.warnings, self.ramps = [], []


class WarningScores(Stateful):
    """One forecaster's record over the `rows` that it warns for. Warnings about ramps under way are counted apart."""

    stored = dict.fromkeys(("strict", "paper", "stages", "promised", "notices", "unmeasured", "settled_at"), "")

    def __init__(self, layout: Layout, rows: np.ndarray) -> None:
        self.layout, self.rules, self.rows = layout, RampRules(layout), rows
        self.strict, self.paper = Matcher(self.rules.tolerance), Matcher(layout.steps(PAPER_TOLERANCE))
        self.stages = np.zeros((2, len(STAGES)), dtype=np.int64)
        """Messages, of predictions and of ramps under way."""
        self.promised = np.zeros(2)
        """The sum of the probabilities with which each sort was raised."""
        self.notices: dict[str, int] = {}
        """Confirmed predictions, by their notice in half steps."""
        self.unmeasured = 0
        """Warnings that expired with no outcome, and so are neither right nor wrong."""
        self.settled_at, self._settle_every = 0, layout.steps(2 * DAY)

    def update(self, index: int, changes: list[Alert], ramps: list[Ramp]) -> None:
        self.count(changes)
        for row, kind, centre, _ in ramps:
            if self.rows[row]:
                self.strict.ramps.append([row, kind, centre])
                self.paper.ramps.append([row, kind, centre])
        if index - self.settled_at >= self._settle_every:
            self.settled_at = index
            for matcher in (self.strict, self.paper):
                matcher.settle(index - 2 * matcher.tolerance - 4 * self.rules.window)

    def count(self, changes: list[Alert]) -> None:
        for alert in changes:
            if not self.rows[alert.row]:
                continue
            if alert.unmeasured:
                self.unmeasured += 1
                continue
            sort = _UNDER_WAY if alert.under_way else _PREDICTED
            self.stages[sort, STAGES.index(alert.stage)] += 1
            if alert.stage == "raised":
                self.promised[sort] += alert.probability
            if alert.under_way:
                continue
            entry = [alert.row, alert.kind, alert.time, alert.time - alert.raised]
            if alert.stage == "raised":
                self.paper.warnings.append(entry)
            elif alert.stage == "confirmed":  # its time is now its ramp's centre, so the two are paired
                self.strict.warnings.append(entry)
                half_steps = str(round(2 * (alert.time - alert.raised)))
                self.notices[half_steps] = self.notices.get(half_steps, 0) + 1
            elif not alert.is_open:
                self.strict.totals[WARNINGS] += 1

    def warn(self, row: int, kind: int, time: float, notice: float) -> None:
        """A warning that has no life of its own, and is judged here."""
        for matcher in (self.strict, self.paper):
            matcher.warnings.append([row, kind, time, notice])

    def table(self, index: int) -> dict[str, Any]:
        # Warnings with a life come here already judged. The others must wait until their ramps could be known.
        known = index - 2 * self.rules.window
        strict, paper = self.strict.figures(inf if self.stages.any() else known), self.paper.figures(known)
        ahead, begun = (dict(zip(STAGES, counts, strict=True)) for counts in self.stages)
        ended = begun["confirmed"] + begun["cancelled"] + begun["expired"]
        notices = np.repeat([int(half_steps) / 2 for half_steps in self.notices], list(self.notices.values()) or 0)
        hours = self.layout.step / HOUR
        with np.errstate(all="ignore"):
            return {
                "ramps": int(strict[RAMPS]),
                "warnings": int(strict[WARNINGS]),
                "cancelled": int(ahead["cancelled"]),
                "unmeasured": self.unmeasured,
                "capture": plain(strict[HITS] / strict[RAMPS]),
                "precision": plain(strict[HITS] / strict[WARNINGS]),
                "probability": plain(self.promised[_PREDICTED] / ahead["raised"]),
                "f1": plain(2 * strict[HITS] / (strict[RAMPS] + strict[WARNINGS])),
                "notice_hours": plain(strict[NOTICE] / strict[HITS] * hours),
                "median_notice_hours": plain(np.median(notices) * hours) if len(notices) else None,
                "under_way": {
                    "warnings": int(ended),
                    "precision": plain(begun["confirmed"] / ended),
                    "probability": plain(self.promised[_UNDER_WAY] / begun["raised"]),
                },
                "paper_capture": plain(paper[HITS] / paper[RAMPS]),
                "paper_accuracy": plain(paper[HITS] / paper[WARNINGS]),
            }
