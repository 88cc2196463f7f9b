"""How much the scores are smoothed along the leads, so that the paths swing as much as the meter does.

Unsmoothed they swing up to a fifth more: not every wiggle of a forecast is real, and ranks jump about most on calm
days, when that means little power, and are then lent to windy ones.
"""

import numpy as np

from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import HOUR

FIRST_STRENGTH, LEAST_STRENGTH, MOST_STRENGTH = 0.3, -0.5, 1.0
# The first belief is worth about five days of hourly leads. The record follows the last 150 trials or so.
_FIRST_EVIDENCE, _KEPT_PER_TRIAL = 1.0, 0.993


class Smoothing(Stateful):
    stored = {"strength": ""}

    def __init__(self, layout: Layout) -> None:
        self.adjoining = np.diff(layout.all_leads[layout.published]) <= layout.steps(HOUR)
        """Whether each lead is close enough to the next for a change between them to be a swing."""
        self.strength = np.array([FIRST_STRENGTH, 1.0]) * _FIRST_EVIDENCE
        """The swing that there is too much, and the swing that full strength takes away."""

    def apply(self, scores: np.ndarray, strength: float | None = None) -> np.ndarray:
        """`scores` is [path, lead]. At a strength of 1, each is averaged with its neighbours as 1 : 2 : 1."""
        if strength is None:
            excess, removable = self.strength
            strength = np.clip(excess / removable, LEAST_STRENGTH, MOST_STRENGTH)
        pull, smoothed = np.diff(scores) * (self.adjoining * strength / 4), scores.copy()
        smoothed[:, :-1] += pull
        smoothed[:, 1:] -= pull
        return smoothed

    def learn(self, came: np.ndarray, unsmoothed: np.ndarray, smoothed: np.ndarray) -> None:
        """From an issue's outcomes by lead, and its paths at strengths of 0 and 1."""
        known = self.adjoining & np.isfinite(np.diff(came))
        real, rough, smooth = (
            np.abs(np.diff(paths)[:, known]).mean(axis=0).sum() for paths in (came[None], unsmoothed, smoothed)
        )
        if rough > smooth:
            self.strength = _KEPT_PER_TRIAL * self.strength + [rough - real, rough - smooth]
