"""The Schaake shuffle: at each lead, the paths take evenly spaced quantiles in the order of some past outcomes.

Paths 2j and 2j + 1 follow the date `FIRST_LAG` + j days back, one as it went and one mirrored. All groups choose the
same dates, so their paths go together as their errors did, though they share nothing.
"""

from math import sqrt
from typing import Any

import numpy as np

from streamer.channels import POWER, POWER_BAND
from streamer.delivery.delivered import between_levels
from streamer.forecast.issuer import Issued
from streamer.forecast.render import to_power
from streamer.layout import Layout
from streamer.scenarios.ranks import Ranks, Settled
from streamer.scenarios.smoothing import Smoothing
from streamer.scenarios.stand_in import StandIn
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import HOUR
from streamer.weather.plant import Plant

# In days. By then a meter that is read monthly has been read.
FIRST_LAG = 35
# The slow stand-in's share of the variance where a group has a record. Nothing else ties such a group to a young one.
SHARED = 0.06
# The total counts as measured if this share of its capacity is.
LEAST_METERED = 0.75
# The smoothing is tried on an issue every so many hours, which in time visits every hour of the day.
TRIAL_EVERY = 17


class Paths(Stateful):
    stored = dict.fromkeys(("ranks", "stand_in", "smoothing", "tried"), "")

    def __init__(self, layout: Layout, count: int) -> None:
        self.layout, self.count, self.pairs = layout, count, (count + 1) // 2
        self.ranks = Ranks(layout, FIRST_LAG + self.pairs)
        self.stand_in = StandIn(self.ranks.leads * layout.step)
        self.smoothing, self.tried = Smoothing(layout), NEVER
        self._from_levels = between_levels(layout.levels, (np.arange(count) + 0.5) / count)
        self._order: tuple[int, np.ndarray, float] | None = None

    def learn(self, step: Step, bounds: np.ndarray) -> None:
        """`bounds` are the least and the most of the total."""
        counted, read = step.shares > 0, step.metered[:-1]
        outcome = step.metered.item(-1)
        if np.isnan(outcome) and step.shares @ np.isfinite(read) >= LEAST_METERED:
            outcome = step.shares[counted] @ np.where(np.isnan(read), step.level[:-1, POWER], read)[counted]
        for settled in self.ranks.learn(step.index, float(outcome)):
            self._order = None
            self.stand_in.learn(settled.scores)
            if settled.hour >= self.tried + TRIAL_EVERY:
                self._try_smoothing(settled, bounds)

    def note(self, issued: Issued) -> None:
        if self.ranks.wants(issued.time):
            self.ranks.note(issued.time, self._quantiles(issued))

    def fields(self, issued: Issued, plant: Plant, unit: float) -> dict[str, Any]:
        """The message's own fields. `unit` is the power that counts as 1."""
        low, high = self._bounds(issued, plant)
        quantiles = self._quantiles(issued)
        values = (quantiles @ self._from_levels).clip(
            np.minimum(low, quantiles[:, :1]), np.maximum(high, quantiles[:, -1:])
        )
        to_power(values.reshape(-1), unit)
        if issued.delivered is not None:  # rounding must not exceed a limit
            np.minimum(values, issued.delivered.limit[-1, self.layout.published, None], out=values)
        places, learned = self.order(issued.time // HOUR)
        return {"paths": values.take(places), "learned": learned}

    def order(self, hour: int) -> tuple[np.ndarray, float]:
        """The places of the paths' values, and the share that is learned. All issues of an hour have the same."""
        if self._order is None or self._order[0] != hour:
            scores, learned = self._scores(hour)
            self._order = hour, self._places(self.smoothing.apply(scores)), learned
        return self._order[1:]

    def _quantiles(self, issued: Issued) -> np.ndarray:
        """[lead, level]"""
        if issued.delivered is None:
            return issued.forecast.quantiles[-1, self.layout.published, POWER_BAND]
        return issued.delivered.quantiles[-1, self.layout.published]

    def _bounds(self, issued: Issued, plant: Plant) -> tuple[float, np.ndarray]:
        """Beyond the outermost quantiles, the paths stay within what the sites can make and may."""
        low, high = plant.bounds[-1, POWER]
        if issued.allowed is None:
            return low, high
        most = np.tile(plant.bounds[:-1, POWER, 1, None, None], (1, len(self.layout.all_leads), 1))
        counted = plant.shares > 0
        left = issued.allowed.hold_back(most, plant.units, plant.shares)[counted][:, self.layout.published]
        return low, np.minimum(np.tensordot(plant.shares[counted], left, axes=1), high)

    def _try_smoothing(self, settled: Settled, bounds: np.ndarray) -> None:
        self.tried = settled.hour
        scores, _ = self._scores(settled.hour)
        values = (settled.quantiles @ self._from_levels).clip(*bounds)
        unsmoothed = values.take(self._places(self.smoothing.apply(scores, strength=0)))
        smoothed = values.take(self._places(self.smoothing.apply(scores, strength=1)))
        self.smoothing.learn(settled.came, unsmoothed, smoothed)

    def _scores(self, hour: int) -> tuple[np.ndarray, float]:
        """[pair, lead], and the share of them that the group's own record gave."""
        own = self.ranks.at([hour - 24 * (FIRST_LAG + pair) for pair in range(self.pairs)])
        slow, lacking = self.stand_in.scores(self.pairs, hour * HOUR, only_slow=True), np.isnan(own)
        scores = sqrt(1 - SHARED) * own + sqrt(SHARED) * slow
        if lacking.any():
            np.copyto(scores, self.stand_in.scores(self.pairs, hour * HOUR), where=lacking)
        return scores, round(1 - float(lacking.mean()), 2)

    def _places(self, scores: np.ndarray) -> np.ndarray:
        """[path, lead]: where each value is in a flat [lead, quantile]."""
        mirrored = np.stack([scores.T, -scores.T], axis=-1).reshape(scores.shape[1], -1)[:, : self.count]
        places = np.empty(mirrored.shape, np.intp)
        np.put_along_axis(places, mirrored.argsort(), np.arange(places.size).reshape(places.shape), 1)
        return places.T.copy()
