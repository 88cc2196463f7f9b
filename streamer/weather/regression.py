"""A source's calibration by a regression at each site: model output statistics, learned online."""

import numpy as np

from streamer.channels import SPEED, where_known
from streamer.layout import Layout
from streamer.learning.inputs import InputTable
from streamer.learning.site_ridge import SiteRidge
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY
from streamer.weather import regression_inputs
from streamer.weather.cases import Cases
from streamer.weather.regression_inputs import NEIGHBOURS, Setting

PENALTY = 10.0
_FIRST_MEAN_SPEED = 5.0
# The mean speed is the unit of the regression's sums, so it must soon stop moving.
MEAN_SPEED_TIME = 10 * DAY
# The sums fade by e whenever it, or the unit of power, has moved by this share.
STALE_UNIT = 0.15
# A young regression can tell little more than these, so it is cautious about the rest, as about inputs that join later.
PLAIN = ("wind constant", "wind strength", "wind curve", "provided power")
FIRST_CAUTION = 10 * DAY


class Regression(Stateful):
    stored = {"ridge": "", "usual": "site", "units": "site"}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.table = InputTable([block.inputs for block in regression_inputs.BLOCKS], np.float64)
        self.ridge = SiteRidge(layout, "the weather model", self.table.names, "wind constant", PENALTY)
        plain = np.flatnonzero([name.startswith(PLAIN) for name in self.table.names])
        self.ridge.caution[:], self.ridge.caution[plain] = layout.steps(FIRST_CAUTION), 0
        self.usual = np.tile([1.0, _FIRST_MEAN_SPEED], (len(layout.sites), 1))
        """The count and the sum of the source's speeds."""
        self.units = np.full(len(layout.sites), np.nan)
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)[:, 1:].copy()

    def describe(self, cases: Cases) -> np.ndarray:
        """[site, case, input]"""
        values, records = self.table.blank(len(cases.read), len(cases.at))
        setting = Setting(cases, self.usual[:, 1] / self.usual[:, 0], self.neighbours)
        for block, out in zip(regression_inputs.BLOCKS, records, strict=True):
            block.describe(setting, out)
        values[np.isnan(values)] = 0
        return values

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """[site, case, channel]; NaN at a site that has yet to learn."""
        return inputs @ self.ridge.coefficients

    def follow_units(self, units: np.ndarray) -> None:
        """A site with no stated capacity goes by its highest power so far, which grows."""
        self._fade(np.where(np.isnan(self.layout.capacity), units / self.units, 1))
        self.units = units.copy()

    def learn(
        self,
        inputs: np.ndarray,
        said: np.ndarray,
        outcomes: np.ndarray,
        weights: np.ndarray,
        has: np.ndarray,
        steps: int,
    ) -> None:
        """`weights[site, case]` are in steps, and `has[site, channel]` says what each site measures."""
        young, speeds = self.usual[:, 0] < self.layout.steps(MEAN_SPEED_TIME), said[..., SPEED]
        unit = self.usual[:, 1] / self.usual[:, 0]
        self.usual[young] += np.nansum([where_known(speeds, weights), weights * speeds], axis=2).T[young]
        self._fade(self.usual[:, 1] / self.usual[:, 0] / unit)
        # The channels share their input sums. A hole in one is filled with what is expected, which teaches nothing.
        expected = self.predict(inputs)
        filled = np.where(np.isnan(outcomes), np.where(np.isnan(expected), said, expected), outcomes)
        measured = np.isfinite(outcomes).any(axis=-1)
        self.ridge.add(inputs, filled, weights * measured, has)
        self.ridge.solve(steps)

    def _fade(self, changes_of_unit: np.ndarray) -> None:
        self.ridge.fade(np.exp(-np.abs(np.nan_to_num(np.log(changes_of_unit))) / STALE_UNIT))

    def export_state(self) -> State:
        return super().export_state() | {"neighbours": self.neighbours.copy()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """A site keeps the neighbours that its coefficients were learned on, and stands in for one that has left."""
        super().load_state(state, relabelling)
        _, width = state["neighbours"].shape
        sites, nearest = np.arange(len(self.neighbours)), self.neighbours
        self.neighbours = np.tile(sites[:, None], max(width, nearest.shape[1]))
        stored = dict(
            zip(relabelling.follow("site", np.arange(len(state["neighbours"]))), state["neighbours"], strict=True)
        )
        for site, row in zip(sites, self.neighbours, strict=True):
            kept = relabelling.follow("site", stored.get(site, sites[:0])).tolist()
            chosen = [site if one < 0 else one for one in kept] + [one for one in nearest[site] if one not in kept]
            row[: len(chosen)] = chosen[: len(row)]
