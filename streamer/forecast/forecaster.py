"""From a step to its forecast: estimators, their blend, its refinement, and the quantiles."""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER, POWER_BAND, SPEED
from streamer.compiled import clip, kernel, unknown
from streamer.forecast.blend import Blend
from streamer.forecast.panel import Panel
from streamer.forecast.refiner import Refiner
from streamer.forecast.storm import allow_for_cut_out
from streamer.forecast.track import Track
from streamer.layout import Layout
from streamer.learning.bands import Bands
from streamer.learning.distribution import Outlook
from streamer.ramps.signal import RampRules
from streamer.state.pending import Ledger
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import DAY, HOUR

# After the estimators' own forecasts come their blend, that blend refined, and the published blend of those two.
STAGES = ("draft", "refined", "blend")
PERSISTENCE, DRAFT, REFINED, BLEND = 0, -3, -2, -1
# Right after a gap the recent changes are unknown, and the bands are this much wider.
GAP_WIDENING = 0.3
WARMING_TIME = 7 * DAY
# The columns of a row's experience.
SEEN, OWN_ERRORS, PERSISTENCE_ERRORS = range(3)


class Due(NamedTuple):
    """What was said about a step in advance; each is [lead, ...], NaN where nothing was."""

    means: np.ndarray
    """[lead, estimator, row, channel]"""
    quantiles: np.ndarray
    """[lead, row, speed and power, level]"""
    then: np.ndarray
    """[lead, row, channel]: what was measured when it was said."""


class Prediction(NamedTuple):
    means: np.ndarray
    """[estimator, row, lead, channel]"""
    quantiles: np.ndarray
    """[row, lead, speed and power, level]"""
    outlook: Outlook
    maturity: np.ndarray
    """[row]: the share of its first week of outcomes that it has had."""


class Forecaster(Stateful):
    stored = {
        **dict.fromkeys(("panel", "draft", "refiner", "final", "bands", "open_means", "open_quantiles"), ""),
        **dict.fromkeys(("track", "passed_over"), ""),
        "experience": "row",
    }

    def __init__(self, layout: Layout) -> None:
        self.layout, self.rules = layout, RampRules(layout)
        estimators = list(layout.config.estimators)
        self.names = [*estimators, *STAGES]
        count, rows = len(estimators), len(layout.sites) + 1
        self.panel, self.refiner, self.bands = Panel(layout), Refiner(layout), Bands(layout, layout.leads, "lead")
        understudy = estimators.index("learner") if "learner" in estimators else 0
        self.draft = Blend(layout, list(range(count)), understudy, "member")
        self.final = Blend(layout, [count, count + 1], count, "_")
        self.open_means = Ledger(layout.leads, (len(self.names), rows, len(CHANNELS)), "estimator row")
        self.open_quantiles = Ledger(layout.leads, (rows, 2, len(layout.levels)), "row _ level")
        self.track = Track(layout)
        self.experience = np.zeros((rows, 3))
        """Outcomes seen, and the published and persistence's squared errors, until the row is warm."""
        self.passed_over = 0
        """The steps since the last one that was forecast from."""
        self._warming_steps, self._seconds = layout.steps(WARMING_TIME), layout.leads * layout.step
        self._widening = np.empty(rows)

    @property
    def warm(self) -> list[bool]:
        """Per row: whether the forecast has had a week of outcomes and beaten persistence over them."""
        return [
            seen >= self._warming_steps and own < persistence for seen, own, persistence in self.experience.tolist()
        ]

    def learn(self, step: Step) -> Due:
        assert step.history is not None
        then = step.history.before(step.index, self.layout.leads)
        due = Due(self.open_means.due(step.index), self.open_quantiles.due(step.index), then)
        for blend in (self.draft, self.final):
            blend.learn(step.index, step.elapsed, due.means, then, step.truth)
        self.refiner.learn(step, due.means, DRAFT, self.draft.understudy, then)
        self.bands.learn(due.quantiles, then, step.truth)
        self.track.learn(step, due.quantiles, self.experience[:, SEEN], self._warming_steps)
        _gain_experience(self.experience, due.means, then, step.truth, step.ramp_channels, self._warming_steps)
        return due

    def pass_over(self, step: Step) -> bool:
        """In place of `predict`, for a step whose forecast nobody would see. False while a row has yet to warm up."""
        measures = np.isfinite(step.level).any(axis=1).tolist()
        if not all(compress(self.warm, measures)):
            return False
        self.passed_over += step.elapsed
        return True

    def predict(self, step: Step, bounds: np.ndarray, since_outage: np.ndarray) -> Prediction:
        if self.passed_over:  # to the estimators, those steps were a gap
            step = replace(step, elapsed=step.elapsed + self.passed_over)
            self.passed_over = 0
        means = unknown((len(self.names), len(step.level), len(self.layout.leads), len(CHANNELS)))
        self.panel.run(step, means[:DRAFT, :-1])
        draft = means[DRAFT]
        self.draft.combine(means, draft)
        _bound_and_total(means[:REFINED], bounds, step.shares)
        outlook = self._refine(step, means, draft)
        means[REFINED], blend = outlook.mean, means[BLEND]
        self.final.combine(means, blend)
        _settle(means, outlook.quantiles, bounds, step.shares)
        risks = allow_for_cut_out(step, outlook, blend, self.rules, self._seconds)
        if risks is not None:
            _follow_sites(outlook, blend, step.shares)
            _bound_and_total(means[BLEND:], bounds, step.shares)

        maturity, hours = np.empty(len(step.level)), self.layout.step / HOUR
        _rate_rows(self._widening, maturity, since_outage, self.experience, step.level, hours, self._warming_steps)
        quantiles = self.bands.quantiles(outlook.quantiles, step.doubt, self._widening, bounds)
        if risks is not None:  # a standstill is exact, whatever the bands have learned
            risks = np.vstack([risks, risks[step.shares > 0].min(axis=0)])
            levels, power = self.layout.levels, quantiles[:, :, POWER_BAND]
            at_rest = bounds[:, POWER, 0, None, None] * (levels < 0.25)  # a stopped turbine may draw a little
            np.copyto(power, at_rest, where=risks[..., None] > levels)
            quantiles.sort(axis=-1)
        self.open_means.issue(step.index, means, lead_axis=2)
        self.open_quantiles.issue(step.index, quantiles, lead_axis=1)
        return Prediction(means, quantiles, outlook, maturity)

    def _refine(self, step: Step, means: np.ndarray, draft: np.ndarray) -> Outlook:
        try:
            return self.refiner.refine(step, means, draft)
        except FloatingPointError:
            self.panel.count_reset("refined")
            self.refiner = Refiner(self.layout)
            return self.refiner.refine(step, means, draft)


def _follow_sites(outlook: Outlook, mean: np.ndarray, shares: np.ndarray) -> None:
    """A storm reaches a group's sites together, so then the total's outlook is the weighted mean of theirs."""
    sites = np.flatnonzero(shares)
    for values in (outlook.quantiles[:, :, 1], outlook.chance, outlook.nearby, outlook.size):
        values[-1] = np.tensordot(shares[sites], values[sites], axes=1)


@kernel
def _bound_and_total(means: np.ndarray, bounds: np.ndarray, shares: np.ndarray) -> None:
    """Keeps `means[estimator, row, lead, channel]` within the bounds, and adds up the last row's power by `shares`."""
    for mean in means:
        for lead in range(mean.shape[1]):
            total = weight = 0.0
            for site in range(len(shares)):
                for channel in range(len(CHANNELS)):
                    lowest, highest = bounds[site, channel, 0], bounds[site, channel, 1]
                    mean[site, lead, channel] = clip(mean[site, lead, channel], lowest, highest)
                if shares[site] > 0:
                    total, weight = total + shares[site] * mean[site, lead, POWER], weight + shares[site]
            mean[-1, lead, POWER] = total / weight


@kernel
def _settle(means: np.ndarray, quantiles: np.ndarray, bounds: np.ndarray, shares: np.ndarray) -> None:
    """The quantiles go along with the mean, as far as the blend has held back the refiner's correction."""
    _bound_and_total(means[BLEND:], bounds, shares)
    _shift(quantiles, means[REFINED], means[BLEND])
    _bound_and_total(means[REFINED:BLEND], bounds, shares)


@kernel
def _shift(quantiles: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    """Moves `quantiles[row, lead, band]` as the mean has moved."""
    for row in range(quantiles.shape[0]):
        for lead in range(quantiles.shape[1]):
            for band, channel in enumerate(BANDS):
                values = quantiles[row, lead, band]
                mean = after[row, lead, channel]
                shift = mean - before[row, lead, channel]
                if channel == SPEED:
                    # In weather never seen before, the network's outputs can part company. Speed is not so skewed
                    # that its mean leaves the quartiles.
                    middle = len(values) // 2
                    shift = min(max(shift, mean - values[middle + 1]), mean - values[middle - 1])
                for k in range(len(values)):
                    values[k] += shift


@kernel
def _gain_experience(
    experience: np.ndarray, due: np.ndarray, then: np.ndarray, truth: np.ndarray, channels: np.ndarray, needed: int
) -> None:
    """Counts the step, and adds its squared errors, at each row that is not yet warm."""
    for row in range(len(channels)):
        if experience[row, SEEN] >= needed and experience[row, OWN_ERRORS] < experience[row, PERSISTENCE_ERRORS]:
            continue
        channel, seen = channels[row], 0.0
        for lead in range(len(due)):
            error = due[lead, BLEND, row, channel] - truth[row, channel]
            if not np.isnan(error + then[lead, row, channel]):
                seen = 1.0
                experience[row, OWN_ERRORS] += error**2
                experience[row, PERSISTENCE_ERRORS] += (then[lead, row, channel] - truth[row, channel]) ** 2
        experience[row, SEEN] += seen


@kernel
def _rate_rows(
    widening: np.ndarray,
    maturity: np.ndarray,
    since_outage: np.ndarray,
    experience: np.ndarray,
    level: np.ndarray,
    hours_per_step: float,
    warming_steps: int,
) -> None:
    """Fills in by row the `widening` of its bands after a gap, and its `maturity`."""
    for row in range(len(level)):
        widening[row] = 1 + GAP_WIDENING * 2.0 ** -min(since_outage[row] * hours_per_step, 64.0)
        maturity[row] = 1.0  # unless it measures something
        for value in level[row]:
            if not np.isnan(value):
                maturity[row] = min(experience[row, SEEN] / warming_steps, 1.0)
