"""Where the meter's readings fell in past forecasts of the total, as normal scores."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from streamer.delivery.delivered import between_levels
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR

# An outcome is ranked among this many values. It ties with those that are within this share of capacity.
RUNGS, TIE = 100, 0.004
# A forecast that is nearly all one value, as in an outage, ranks nothing.
MOST_TIED = 0.9
# In hours. Two monthly readings may be missed before a forecast is given up.
LONGEST_WAIT = 65 * 24
# In hours: how far a past issue's time of day may be from the one asked for.
FURTHEST_SHIFT = 12
# A score is stored as a byte.
_PER_SIGMA, _UNKNOWN = 40, -128


class Settled(NamedTuple):
    """An issue whose last lead has passed. The arrays are by lead, with NaN where nothing is known."""

    hour: int
    quantiles: np.ndarray
    came: np.ndarray
    scores: np.ndarray


class Ranks(Stateful):
    """It keeps the first issue of each hour, under that hour's number since 1970."""

    def __init__(self, layout: Layout, days: int) -> None:
        self.step, self.hours_kept = layout.step, days * DAY // HOUR + FURTHEST_SHIFT
        self.leads = layout.all_leads[layout.published]
        self.waiting: dict[int, np.ndarray] = {}
        """By the step of its issue: the quantiles, [lead, level]."""
        self.outcomes: dict[int, float] = {}
        self.hours: list[int] = []
        self.scores: list[np.ndarray] = []
        """For each of `hours`, by lead."""
        self.noted_hour: int | None = None
        self._to_rungs = between_levels(layout.levels, (np.arange(RUNGS) + 0.5) / RUNGS)

    def wants(self, time: int) -> bool:
        return self.noted_hour is None or time // HOUR > self.noted_hour

    def note(self, time: int, quantiles: np.ndarray) -> None:
        self.noted_hour = time // HOUR
        self.waiting[time // self.step] = quantiles.astype(np.float16)
        while (oldest := next(iter(self.waiting))) * self.step < time - LONGEST_WAIT * HOUR:
            del self.waiting[oldest]

    def learn(self, index: int, outcome: float) -> list[Settled]:
        if not self.waiting or index <= next(iter(self.waiting)):
            return []
        self.outcomes[index] = outcome
        settled = []
        while self.waiting and (issued := next(iter(self.waiting))) + self.leads.item(-1) <= index:
            settled.append(self._settle(issued))
        if settled:
            needed_after = next(iter(self.waiting), index)
            self.outcomes = {step: value for step, value in self.outcomes.items() if step > needed_after}
        return settled

    def at(self, hours: list[int]) -> np.ndarray:
        """[hour, lead]: the scores at the leads from each of these hours, or NaN."""
        found = np.full((len(hours), len(self.leads)), _UNKNOWN, np.int8)
        for row, hour in enumerate(hours if self.hours else ()):
            place = min(bisect_left(self.hours, hour), len(self.hours) - 1)
            if self.hours[place] == hour:
                found[row] = self.scores[place]
                continue
            if place > 0 and hour - self.hours[place - 1] <= abs(self.hours[place] - hour):
                place -= 1  # the issue before is nearer
            if abs(shift := hour - self.hours[place]) <= FURTHEST_SHIFT:
                found[row] = self.scores[place][self._shifted(shift)]
        return np.where(found == _UNKNOWN, np.nan, found / _PER_SIGMA)

    def _shifted(self, hours: int) -> np.ndarray:
        """The leads of an issue so many hours earlier that are for the same times. They turn back at either end."""
        first, reach = self.leads[0], max(self.leads[-1] - self.leads[0], 1)
        beyond_first = self.leads + hours * HOUR / self.step - first
        wanted = first + reach - np.abs(beyond_first % (2 * reach) - reach)
        return np.interp(wanted, self.leads, np.arange(len(self.leads))).round().astype(int)

    def _settle(self, issued: int) -> Settled:
        hour = issued * self.step // HOUR
        quantiles = self.waiting.pop(issued).astype(float)
        came = np.array([self.outcomes.get(issued + lead, np.nan) for lead in self.leads.tolist()])
        above = quantiles @ self._to_rungs - came[:, None]
        below, tied = (above < -TIE).sum(axis=1), (np.abs(above) <= TIE).sum(axis=1)
        known = np.isfinite(above[:, 0]) & (tied <= MOST_TIED * RUNGS)
        scores = ndtri((below + tied / 2 + 0.5) / (RUNGS + 1))
        if known.any():
            self.hours.append(hour)
            self.scores.append(np.where(known, np.rint(scores * _PER_SIGMA), _UNKNOWN).astype(np.int8))
            outdated = bisect_left(self.hours, hour - self.hours_kept)
            del self.hours[:outdated], self.scores[:outdated]
        return Settled(hour, quantiles, *np.where(known, [came, scores], np.nan))

    def export_state(self) -> State:
        return {
            "issues": np.array(list(self.waiting), np.int64),
            "quantiles": np.array(list(self.waiting.values()), np.float16),
            "steps": np.array(list(self.outcomes), np.int64),
            "outcomes": np.array(list(self.outcomes.values()), float),
            "hours": np.array(self.hours, np.int64),
            "scores": np.array(self.scores, np.int8),
            "noted_hour": self.noted_hour,
        }

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """New leads have no scores. Forecasts that wait are of use only under the same leads and levels."""
        self.noted_hour, self.hours = state["noted_hour"], state["hours"].tolist()
        if self.hours:
            unknown = np.full((len(self.hours), len(self.leads)), _UNKNOWN, np.int8)
            self.scores = list(relabelling.carry(state["scores"], unknown, ["_", "published"]))
        if not (relabelling.changed("published") or relabelling.changed("level")):
            quantiles = state["quantiles"].reshape(len(state["issues"]), len(self.leads), len(self._to_rungs))
            self.waiting = dict(zip(state["issues"].tolist(), quantiles, strict=True))
            self.outcomes = dict(zip(state["steps"].tolist(), state["outcomes"].tolist(), strict=True))
