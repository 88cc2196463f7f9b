"""One source: its runs, and what they mean for each site."""

from typing import Any, NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, LEARNING_UNITS, POWER, SPEED, U, V, where_known
from streamer.layout import Layout
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR, format_time
from streamer.weather.archive import EARLIER_POWER, EARLIER_SPEED, RUN_LEAD, Archive
from streamer.weather.cases import Cases, around_steps
from streamer.weather.gain import Gain
from streamer.weather.leads import Leads
from streamer.weather.pooled import PooledNetwork
from streamer.weather.regression import Regression

# The regression learns from runs up to this far ahead. Beyond, it is drawn towards the mean as its record says.
REGRESSION_LEADS = 48 * HOUR
SLOPE_HALF_LIFE = 180 * DAY
# In learning units squared, times hours per site: the weight of the belief that the regression needs no drawing back.
SLOPE_PRIOR = 1500.0
# The regression and the network share the forecast by the square of the time that each has learned for, up to the
# first of these. The network starts with the second, since it starts from the generic curve.
MATURE, YOUNG = 180 * DAY, 6 * DAY
# A young network knows its few cases by heart, so its bands are this much too narrow. That halves in `YOUNG`.
YOUNG_WIDENING = 0.6
# Until a site has learned for this long, its errors say nothing about a jump in the source.
SETTLED = 14 * DAY
# The variance of a run's error grows by about this share for each day of lead that its record does not cover.
DAILY_DECAY, MOST_DECAY = 0.3, 2.0
_NUDGE = 0.1
# As shares of capacity. One absurd value would otherwise outweigh years of sums.
_POWERS, _POWER_RANGE = [POWER, EARLIER_POWER], (-0.1, 1.5)
_SCALED = [SPEED, U, V, POWER, EARLIER_SPEED, EARLIER_POWER]


class Opinion(NamedTuple):
    """Each is [site, case, ...], and NaN where the source has nothing to say."""

    mean: np.ndarray
    """By channel."""
    spread: np.ndarray
    """By band and `LEVELS`: each quantile less the mean."""
    chance: np.ndarray
    """By kind of ramp."""
    decay: np.ndarray
    """The share by which its variance is above that of its record, because its run is overdue."""


class Lesson(NamedTuple):
    """Closed steps, each as it looked from every knot's lead before. Cases go through each knot's steps in turn."""

    times: np.ndarray
    """[step]"""
    outcomes: np.ndarray
    """[row, step, ...] as `History` holds them."""
    seconds: int
    """The time that each step stands for."""
    units: np.ndarray
    has: np.ndarray
    """[site, channel]: whether the site measures it."""


class Source(Stateful):
    stored = {**dict.fromkeys(("archive", "regression", "network", "gain", "run_age"), ""), "slopes": "knot"}

    def __init__(self, layout: Layout, leads: Leads) -> None:
        self.layout, self.leads, self.around = layout, leads, around_steps(layout)
        self.archive, self.gain = Archive(layout), Gain()
        self.regression, self.network = Regression(layout), PooledNetwork(layout)
        self.slopes = np.full((len(leads.knots), len(CHANNELS), 2), SLOPE_PRIOR)
        """Sums whose ratio is the slope of the outcome on the regression, both less the site's mean."""
        self.run_age = np.array([1.0, 0.25])
        """A weight, and the sum of the days for which its newest run had been known."""
        self._readings: dict[tuple[int, int], tuple[int, np.ndarray]] = {}

    def summary(self) -> dict[str, Any]:
        archive = self.archive
        return {
            "issued": None if archive.newest == NEVER else format_time(archive.newest),
            "gain": round(self.gain.factor, 4),
            "jumps": self.gain.jumps,
            "held_runs": len(archive.runs),
            "dropped_runs": archive.dropped,
        }

    def ahead(self, time: int, units: np.ndarray) -> Cases | None:
        """The cases at `leads.read` from the runs known at `time`. Points are steps, from the earliest needed on."""
        newest, step = self.archive.newest_by(time), self.layout.step
        if newest == NEVER:
            return None
        at = self.leads.read - self.leads.read[0] - self.around[0]
        first, length = time // step + self.leads.read[0] + self.around[0], at[-1] + self.around[-1] + 1
        # Late measurements and the clock each move through the runs, so the reading of each is kept.
        key, spare = (newest, self.archive.revision), self.layout.steps(DAY / 2)
        start, read = self._readings.pop(key, (NEVER, np.empty(0)))
        if not 0 <= first - start <= spare:
            times = (first + np.arange(length + spare)) * step
            start, read = first, self.archive.read(times, np.full(len(times), time))
        self._readings = dict(list(self._readings.items())[-1:]) | {key: (start, read)}
        read = self._scaled(read[:, first - start :][:, :length], units)
        if np.isnan(read[:, at, RUN_LEAD]).all():
            return None
        return Cases(read, at, at[:, None] + self.around, time + self.leads.read * step)

    def before(self, lesson: Lesson) -> Cases:
        times = np.tile(lesson.times, len(self.leads.knots))
        moments = times - self.leads.knots.repeat(len(lesson.times)) * self.layout.step
        offsets = np.append(0, self.around) * self.layout.step
        read = self.archive.read((times[:, None] + offsets).ravel(), moments.repeat(len(offsets)))
        points = np.arange(read.shape[1]).reshape(len(times), -1)
        return Cases(self._scaled(read, lesson.units), points[:, 0].copy(), points[:, 1:].copy(), times)

    def opinion(self, cases: Cases, from_knots: np.ndarray) -> Opinion:
        """`from_knots[case, knot]` places each case's lead."""
        said, ridge = cases.uncalibrated(), self.regression.ridge
        pooled = self.network.predict(self.network.describe(cases), said)
        usual = ridge.means[:, None]
        slopes = from_knots @ np.clip(self.slopes[..., 0] / self.slopes[..., 1], 0, 1)
        inputs = self.regression.describe(cases)
        regressed = usual + slopes * (self.regression.predict(inputs) - usual)
        own, shared = np.minimum(ridge.seconds, MATURE), min(self.network.hours * HOUR, MATURE)
        share = own**2 / (own**2 + shared**2 + YOUNG**2)
        mean = pooled.mean + share[:, None, None] * np.nan_to_num(regressed - pooled.mean)

        run_lead = cases.read[:, cases.at, RUN_LEAD]
        youth = 1 + YOUNG_WIDENING * 0.5 ** (shared / YOUNG)
        unlearned = np.clip(DAILY_DECAY * (run_lead - self.network.longest_lead), 0, MOST_DECAY)
        spread = (pooled.quantiles - pooled.mean[..., BANDS, None]) * (youth * np.sqrt(1 + unlearned))[..., None, None]
        overdue = (
            run_lead - from_knots @ self.leads.knots * (self.layout.step / DAY) - 2 * self.run_age[1] / self.run_age[0]
        )
        decay = np.clip(DAILY_DECAY * overdue, 0, MOST_DECAY)
        return Opinion(mean, spread, where_known(run_lead[..., None], pooled.chance), decay)

    def learn(self, cases: Cases, lesson: Lesson) -> None:
        knots, (sites, steps) = self.leads.knots, (len(cases.read), len(lesson.times))
        said, inputs = cases.uncalibrated(), self.regression.describe(cases)
        outcomes = np.tile(lesson.outcomes[:-1], (1, len(knots), 1))
        measured = outcomes[..., : len(CHANNELS)]
        errors = where_known(said, measured - self.regression.predict(inputs))
        self._learn_gain(cases, errors[:, :steps], lesson)
        if self.gain.is_suspect:
            return
        self._learn_slopes(errors, measured, lesson)

        # Where no newer run had come, two knots see the same case.
        run_lead = cases.read[:, cases.at, RUN_LEAD].reshape(sites, len(knots), steps)
        distinct = np.isfinite(run_lead) & (np.diff(run_lead, axis=1, prepend=np.nan) != 0)
        distinct &= np.isfinite(said).any(axis=-1).reshape(distinct.shape)
        ages = run_lead[:, 0][distinct[:, 0]] - self.layout.step / DAY
        self.run_age = self.layout.decay(30 * DAY) ** steps * self.run_age + (len(ages) / sites, ages.sum() / sites)
        near = distinct & (knots * self.layout.step <= REGRESSION_LEADS)[:, None]
        weights = near / np.maximum(near.sum(axis=1, keepdims=True), 1) * (lesson.seconds / self.layout.step)
        passed = steps * lesson.seconds // self.layout.step
        self.regression.follow_units(lesson.units)
        self.regression.learn(inputs, said, measured, weights.reshape(sites, -1), lesson.has, passed)
        chosen = distinct.reshape(sites, -1) & np.isfinite(said + measured).any(axis=-1)
        if chosen.any():
            hours = chosen.reshape(distinct.shape).any(axis=(0, 1)).sum() * lesson.seconds / HOUR
            self.network.learn(cases, said, outcomes, chosen, float(hours))

    def _learn_slopes(self, errors: np.ndarray, measured: np.ndarray, lesson: Lesson) -> None:
        outcome = (measured - self.regression.ridge.means[:, None]) * LEARNING_UNITS
        forecast = outcome - errors * LEARNING_UNITS
        products = np.stack([forecast * outcome, forecast * forecast], axis=-1) * (lesson.seconds / HOUR)
        products[self.regression.ridge.seconds < SETTLED] = np.nan
        by_knot = products.reshape(len(products), len(self.leads.knots), len(lesson.times), len(CHANNELS), 2)
        kept = 0.5 ** (len(lesson.times) * lesson.seconds / SLOPE_HALF_LIFE)
        self.slopes = SLOPE_PRIOR + kept * (self.slopes - SLOPE_PRIOR) + np.nansum(by_knot, axis=(0, 2)) / len(by_knot)

    def _learn_gain(self, cases: Cases, errors: np.ndarray, lesson: Lesson) -> None:
        """From the newest runs, by the speed where a site measures it, since outages do not change that."""
        steps = errors.shape[1]
        nudged = []
        for factor in (np.exp(_NUDGE), np.exp(-_NUDGE)):
            read = cases.read[:, : cases.around[steps - 1, -1] + 1].copy()
            read[..., _SCALED] *= factor
            newest = Cases(read, *(part[:steps] for part in cases[1:]))
            nudged.append(self.regression.predict(self.regression.describe(newest)))
        sensitivities = (nudged[0] - nudged[1]) / (2 * _NUDGE) * LEARNING_UNITS
        used = np.isfinite(errors + sensitivities) & (self.regression.ridge.seconds >= SETTLED)[:, None, None]
        used[..., U : V + 1] = False
        used[..., POWER] &= ~used[..., SPEED]
        self.gain.learn((errors * LEARNING_UNITS)[used], sensitivities[used], steps * lesson.seconds / DAY)

    def _scaled(self, read: np.ndarray, units: np.ndarray) -> np.ndarray:
        factors = np.ones((len(read), 1, read.shape[-1]))
        factors[..., _SCALED] = self.gain.factor
        factors[..., _POWERS] /= units[:, None, None]
        read = read * factors
        read[..., _POWERS] = read[..., _POWERS].clip(*_POWER_RANGE)
        return read
