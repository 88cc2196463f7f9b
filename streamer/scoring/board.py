"""Every running score of a group."""

from typing import Any

import numpy as np

from streamer.forecast.forecaster import Due
from streamer.layout import Layout
from streamer.ramps.warner import Alert
from streamer.scoring.means import QUANTITIES, MeanScores
from streamer.scoring.quantiles import BANDED, QuantileScores
from streamer.scoring.ramps import RampScores
from streamer.scoring.table import plain
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import format_duration


class Scoreboard(Stateful):
    stored = {"means": "", "quantiles": "", "ramps": "", "index": ""}

    def __init__(self, layout: Layout, estimators: list[str], warners: list[str]) -> None:
        self.layout = layout
        self.means, self.quantiles = MeanScores(layout, estimators), QuantileScores(layout)
        self.ramps = RampScores(layout, warners)
        self.index = 0
        self.lead_names = [format_duration(int(lead) * layout.step) for lead in layout.leads[layout.published]]

    def update(self, step: Step, due: Due, chance: np.ndarray, standing: dict[str, list[Alert]], start: int) -> None:
        """Only forecasts issued at or after the time `start` count."""
        assert step.history is not None
        self.index = step.index
        then = due.then
        if step.time - self.layout.horizon * self.layout.step < start:
            then = np.where((step.time - self.layout.leads * self.layout.step < start)[:, None, None], np.nan, then)
        self.means.update(due.means, then, step.truth)
        self.quantiles.update(due.quantiles, then, step.truth)
        self.ramps.update(step.index, chance, standing, step.history)

    def table(self) -> dict[str, Any]:
        return {
            "leads": self.lead_names,
            "estimators": self.means.table(),
            "quantiles": self.quantiles.table(),
            "ramps": self.ramps.table(self.index),
        }

    def recent(self) -> dict[str, Any]:
        published = self.layout.published
        skill, coverage = self.means.recent_skill()[published], self.quantiles.recent_coverage()[published]
        return {
            "leads": self.lead_names,
            "skill": {quantity: plain(skill[:, q]) for q, quantity in enumerate(QUANTITIES)},
            "coverage": {quantity: plain(coverage[:, q]) for q, quantity in enumerate(BANDED)},
        }
