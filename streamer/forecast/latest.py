"""What the last closed step leaves for the forecasts that are issued from it."""

from typing import Any

import numpy as np

from streamer.channels import BANDS, CHANNELS
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.weather.outlook import Expectation


class Held(Stateful):
    """An `Expectation` at the near leads, or at first a blank one."""

    stored = {"mean": "row lead", "quantiles": "row lead _ level", "chance": "row lead", "covered": "row lead"}

    def __init__(self, layout: Layout) -> None:
        shape = (len(layout.sites) + 1, len(layout.leads))
        self.mean = np.full((*shape, len(CHANNELS)), np.nan)
        self.quantiles = np.full((*shape, len(BANDS), len(layout.levels)), np.nan)
        self.chance = np.full((*shape, 2), np.nan)
        self.covered = np.zeros(shape, dtype=bool)

    def hold(self, expected: Expectation) -> None:
        (mean, quantiles, chance, covered), near = expected, self.mean.shape[1]
        self.mean, self.quantiles = mean[:, :near], quantiles[:, :near]
        self.chance, self.covered = chance[:, :near], covered[:, :near]

    def get(self) -> Expectation:
        return Expectation(self.mean, self.quantiles, self.chance, self.covered)


class Latest(Stateful):
    stored = {
        "time": "",
        "near": "",
        "alone": "",
        "level": "row",
        "trust": "row",
        "maturity": "row",
        "silence": "site",
        "reasons": "",
        "estimators": "",
    }

    def __init__(self, layout: Layout) -> None:
        rows = len(layout.sites) + 1
        self.time: int | None = None
        self.near, self.alone = Held(layout), Held(layout)
        """The forecast from measurements and weather, and that from the weather alone where `near.covered` has any."""
        self.level = np.full((rows, len(CHANNELS)), np.nan)
        self.trust = np.zeros((rows, len(CHANNELS)))
        """How far the level can be believed: 1 where it was measured."""
        self.maturity = np.zeros(rows)
        """From 0 to 1 over the first week of outcomes. It stays 0 while the meter is always days late."""
        self.silence = np.zeros((rows - 1, len(BANDS)))
        """Seconds since each site last measured its speed and its power."""
        self.reasons: list[list[str]] = [[] for _ in range(rows)]
        self.estimators: list[dict[str, Any]] = []
        """Per row, each estimator's own forecast, if those are published."""

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """A forecast with holes is of no use, so under other settings the weather serves until the next step."""
        if any(map(relabelling.changed, ("row", "lead", "level", "published"))):
            state = state | {"near": None, "alone": None, "reasons": self.reasons, "estimators": []}
        super().load_state(state, relabelling)
