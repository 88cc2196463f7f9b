"""All running ramp scores: the probabilities' Brier skill, and each forecaster's warnings beside blind ones."""

from collections.abc import Mapping
from math import isfinite
from typing import Any

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.history import SIGNAL, History
from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.ramps.desk import published_rows
from streamer.ramps.signal import RampRules
from streamer.scoring.table import plain
from streamer.scoring.warnings import WarningScores
from streamer.state.pending import Ledger
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful, StatefulDict

_CASES, _RAMPS, _SQUARED = range(3)


class RampScores(Stateful):
    stored = {"chances": "", "sums": "lead", "forecasters": "", "blind_debt": "", "ramps": "", "cases": ""}

    def __init__(self, layout: Layout, forecasters: list[str]) -> None:
        self.layout, self.rules = layout, RampRules(layout)
        self.chances = Ledger(layout.leads + self.rules.window, (len(layout.sites), 2), "site")
        self.sums = np.zeros((len(layout.leads), 3, 2))
        """By kind: cases, ramps among them, and squared error."""
        sites = np.arange(len(layout.sites) + 1) < len(layout.sites)  # the paper's models forecast no total
        rows = dict.fromkeys(forecasters, sites) | dict.fromkeys(("published", "blind"), published_rows(layout))
        self.forecasters = StatefulDict({name: WarningScores(layout, own) for name, own in rows.items()})
        self.blind_debt, self.ramps, self.cases = 0.0, 0, 0
        self._blind_rows = np.flatnonzero(rows["blind"]).tolist()

    def note(self, index: int, chance: np.ndarray) -> None:
        """The chances issued at the step that `update` has just taken."""
        self.chances.issue(index, chance[:-1], lead_axis=1)

    def update(self, index: int, changes: Mapping[str, list[Alert]], history: History) -> None:
        signals = history.recent.at(index - self.rules.window)[:, SIGNAL].copy()
        _accumulate(self.sums, self.chances.due(index), signals)
        for name, scores in self.forecasters.items():
            scores.update(index, changes.get(name, []), history.ended)
        known = signals.tolist()
        rows = [row for row in self._blind_rows if isfinite(known[row])]
        self._warn_blindly(index, rows, len([ramp for ramp in history.ended if ramp.row in rows]))

    def count(self, changes: Mapping[str, list[Alert]]) -> None:
        """Warnings that changed between steps."""
        for name, alerts in changes.items():
            self.forecasters[name].count(alerts)

    def _warn_blindly(self, index: int, rows: list[int], new_ramps: int) -> None:
        """Evenly spaced warnings of both kinds for every measured row, as many as there have been ramps."""
        self.ramps += new_ramps
        self.cases += len(rows)
        self.blind_debt += self.ramps / (2 * max(self.cases, 1))
        if self.blind_debt >= 1:
            self.blind_debt -= 1
            for row in rows:
                for kind in range(2):
                    self.forecasters["blind"].warn(row, kind, index + self.rules.notice, self.rules.notice)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        # Chances that are still open were of another kind of ramp.
        super().load_state(state | {"chances": None} if relabelling.changed("ramp_window") else state, relabelling)

    def table(self, index: int) -> dict[str, Any]:
        far = np.zeros((len(self.layout.all_leads) - len(self.sums), *self.sums.shape[1:]))
        cases, ramps, squared = np.concatenate([self.sums, far])[self.layout.published].swapaxes(0, 1)
        with np.errstate(all="ignore"):
            brier_skill = 1 - squared.sum(axis=1) / (ramps * (1 - ramps / cases)).sum(axis=1)
        forecasters = {name: scores.table(index) for name, scores in self.forecasters.items()}
        count = forecasters["published"]["ramps"]
        return {"brier_skill": plain(brier_skill), "ramps": count, "forecasters": forecasters}


@kernel
def _accumulate(sums: np.ndarray, chances: np.ndarray, signals: np.ndarray) -> None:
    """The sums behind the Brier score of `chances[lead, site, kind]`, from each site's signal in thresholds."""
    for lead in range(chances.shape[0]):
        for site in range(chances.shape[1]):
            for kind, sign in enumerate((1, -1)):
                happened = 1.0 if sign * signals[site] > 1 else 0.0
                if not np.isnan(chances[lead, site, kind] + signals[site]):
                    sums[lead, _CASES, kind] += 1
                    sums[lead, _RAMPS, kind] += happened
                    sums[lead, _SQUARED, kind] += (chances[lead, site, kind] - happened) ** 2
