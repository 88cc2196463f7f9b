"""One source: its runs, and what they mean for each site."""

from typing import Any, NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, LEARNING_UNITS, POWER, POWER_BAND, SPEED, where_known
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.learning.distribution import Outlook
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR, format_time
from streamer.weather.archive import EARLIER_POWER, RUN_LEAD, Archive
from streamer.weather.cases import Cases, Lesson, around_steps
from streamer.weather.correction import Correction
from streamer.weather.leads import Leads
from streamer.weather.outlook import Opinion
from streamer.weather.pooled import PooledNetwork
from streamer.weather.readings import GIVEN, NETWORK, READINGS, REGRESSION, ReadingRecord
from streamer.weather.regression import Regression
from streamer.weather.spread import spread_around
from streamer.weather.trial import try_scales
from streamer.weather.verdicts import Hearing, Verdicts

# The regression learns from runs up to this far ahead. Beyond, it is drawn towards the mean as its record says.
REGRESSION_LEADS = 48 * HOUR
SLOPE_HALF_LIFE, RUN_AGE_HALF_LIFE = 180 * DAY, 30 * DAY
# In learning units squared, times hours per site: the weight of the belief that the regression needs no drawing back.
SLOPE_PRIOR = 1500.0
# The regression and the network share the forecast by the square of the time that each has learned for, up to the
# first of these. The network starts with the second, since it starts from the generic curve.
MATURE, YOUNG = 180 * DAY, 6 * DAY
# A young network knows its few cases by heart, so its bands are this much too narrow. That halves in `YOUNG`.
YOUNG_WIDENING = 0.6
# A provider's power starts with this weight. A generic curve starts with none, as the network begins from it anyway.
PROVIDED = 0.5
# Until a site's regression has learned for this long, its errors say nothing about the source.
SETTLED = 14 * DAY
# The variance of a run's error grows by about this share for each day of lead that its record does not cover.
DAILY_DECAY, MOST_DECAY = 0.3, 2.0
# As shares of capacity. One absurd value would otherwise outweigh years of sums.
_POWERS, _POWER_RANGE = [POWER, EARLIER_POWER], (-0.1, 1.5)


class Calibrated(NamedTuple):
    """Some cases on the long memory alone."""

    pooled: Outlook
    """The network's forecast."""
    inputs: np.ndarray
    regressed: np.ndarray
    """The regression's inputs, and its forecast."""
    mean: np.ndarray
    """Of the two forecasts."""


class Reading(NamedTuple):
    """What a source makes of some cases."""

    cases: Cases
    inputs: np.ndarray
    """The regression's."""
    calibrated: np.ndarray
    """[site, case, channel]: on the long memory alone."""
    rivals: np.ndarray
    """[site, case, channel, `READINGS`]"""
    opinion: Opinion


class Source(Stateful):
    stored = {
        **dict.fromkeys(("archive", "verdicts", "regression", "network", "correction", "record", "run_age"), ""),
        "slopes": "knot",
        "gives_power": "site",
    }

    def __init__(self, layout: Layout, leads: Leads, archive: Archive | None = None) -> None:
        self.layout, self.leads, self.around, sites = layout, leads, around_steps(layout), len(layout.sites)
        self.archive, self.verdicts = archive or Archive(layout), Verdicts(sites)
        self.regression, self.network = Regression(layout), PooledNetwork(layout)
        self.correction, self.record = Correction(sites), ReadingRecord(sites, len(leads.knots))
        self.slopes = np.full((len(leads.knots), len(CHANNELS), 2), SLOPE_PRIOR)
        """Sums whose ratio is the slope of the outcome on the regression, both less the site's mean."""
        self.run_age = np.array([1.0, 0.25])
        """A weight, and the sum of the days for which its newest run had been known."""
        self.gives_power = np.zeros(sites, dtype=bool)
        self._hearing = Hearing(self.archive)
        self._held: dict[tuple[int, int], tuple[int, np.ndarray]] = {}

    def summary(self, time: int) -> dict[str, Any]:
        archive = self.archive
        with np.errstate(all="ignore"):
            factors = self._hearing.ahead(self.verdicts, time).belief.scale
            suspect = self.suspects(time)
        return {
            "issued": None if archive.newest == NEVER else format_time(archive.newest),
            "gain": round(float(factors[np.abs(np.log(factors)).argmax()]), 4),
            "jumps": self.verdicts.spells,
            "suspect": [self.layout.sites[site] for site in np.flatnonzero(suspect)],
            "held_runs": len(archive.runs),
            "dropped_runs": archive.dropped,
        }

    def suspects(self, time: int) -> np.ndarray:
        """[site]: whether its newest run is suspect, and still reaches beyond `time`."""
        belief = self._hearing.ahead(self.verdicts, time).belief
        suspect = belief.is_suspect
        for site in np.flatnonzero(suspect):
            run = self.archive.runs.get(belief.heard_at[site])
            suspect[site] = run is not None and run.times[-1] > time
        return suspect

    def ahead(self, time: int, leads: np.ndarray, units: np.ndarray) -> Cases | None:
        """The cases at `leads` from the runs known at `time`. Points are steps, from the earliest needed on."""
        newest, step = self.archive.newest_by(time), self.layout.step
        if newest == NEVER:
            return None
        at = leads - leads[0] - self.around[0]
        first, length = time // step + leads[0] + self.around[0], at[-1] + self.around[-1] + 1
        # Late measurements and the clock each move through the runs, so the reading of each is kept.
        key, spare = (newest, self.archive.revision), self.layout.steps(DAY / 2)
        start, read = self._held.pop(key, (NEVER, np.empty((0, 0))))
        if not 0 <= first - start <= read.shape[1] - length:
            times, verdicts = (first + np.arange(length + spare)) * step, self._hearing.ahead(self.verdicts, time)
            start, read = first, self.archive.read(times, np.full(len(times), time), verdicts.of_run)
        self._held[key] = start, read
        if len(self._held) > 2:
            del self._held[next(iter(self._held))]
        read = _in_shares(read[:, first - start :][:, :length], units)
        if np.isnan(read[:, at, RUN_LEAD]).all():
            return None
        return Cases(read, at, at[:, None] + self.around, time + leads * step)

    def as_given(self, time: int, moment: int, leads: np.ndarray, units: np.ndarray) -> np.ndarray:
        """[site, lead, band]: what the runs known at `moment` say, untouched but for the height of their wind."""
        read = self.archive.read(time + leads * self.layout.step, np.full(len(leads), moment))
        return np.stack([read[..., SPEED], read[..., POWER] / units[:, None]], axis=-1)

    def judge(self, lesson: Lesson) -> np.ndarray:
        """Weigh the scales by the outcomes, each against the newest run before it. `learn` takes the result."""
        cases = self._before(lesson, self.leads.knots[:1], None)
        issued, belief = cases.issue_times, self.verdicts.belief
        settled = (self.regression.ridge.seconds >= SETTLED)[:, None]
        errors, by_departure = try_scales(self.regression, cases, lesson, belief.place)
        for run in np.unique(issued[np.isfinite(issued)]).astype(int).tolist():
            self._hearing.settle(self.verdicts, run)
            counted = settled & (issued == run) & (belief.heard_at == run)[:, None] & np.isfinite(errors.sum(axis=-1))
            steps = counted.sum(axis=1)
            mean = np.where(counted[..., None], errors, 0).sum(axis=1) / steps[:, None]
            self.verdicts.weigh(mean, steps * (lesson.seconds / HOUR))
        self._held.clear()
        self.correction.follow(belief.scale)
        return np.where((issued > self.verdicts.suspect_at[:, None])[..., None], by_departure, np.nan)

    def before(self, lesson: Lesson) -> Cases:
        return self._before(lesson, self.leads.knots, self._hearing.ahead(self.verdicts, int(lesson.times[-1])))

    def forget(self, moment: int, time: int) -> None:
        """Drop the runs that are no longer `needed`. Each is heard first, even if no outcome has tried it."""
        held = list(self.archive.runs)
        needed = self.archive.needed(moment, time)
        if len(needed) < len(held):
            self._hearing.settle(self.verdicts, min(needed, default=held[-1] + 1) - 1)
            self.archive.keep(needed)
            self.verdicts.forget(min(needed, default=held[-1]))

    def read(
        self, cases: Cases, from_knots: np.ndarray, usual: np.ndarray, bounds: np.ndarray, now: int | None
    ) -> Reading:
        """`from_knots[case, knot]` places each case's lead, and `usual[site, case, channel]` is the climate.

        `now` is the time of a forecast, or None for the cases of a lesson.
        """
        said, lead = cases.uncalibrated(), from_knots @ self.leads.knots
        slopes = from_knots @ np.clip(self.slopes[..., 0] / self.slopes[..., 1], 0, 1)
        pooled, inputs, regressed, calibrated = self._calibrate(cases, said, slopes)
        if now is None:
            lately = self.correction.as_of(cases.times - lead.astype(int) * self.layout.step, cases.times)
        else:
            lately = self.correction.ahead(cases.times, self._hearing.ahead(self.verdicts, now).belief.scale)
        other = cases.with_wind_times(lately.of_input)
        change = 0 if other is None else self._calibrate(other, other.uncalibrated(), slopes).mean - calibrated
        corrected, rescaled = calibrated * lately.of_output, calibrated + lately.left[:, None] * change
        rivals = np.stack([said, pooled.mean, regressed, corrected, rescaled, where_known(said, usual)], axis=-1)
        lowest, highest = bounds[:-1, POWER].T[..., None, None]
        rivals[:, :, POWER] = rivals[:, :, POWER].clip(lowest, highest)
        mean = self.record.mix(rivals, self._first_weights(), from_knots)
        return Reading(cases, inputs, calibrated, rivals, self._opinion(mean, pooled, cases, lead))

    def learn(self, reading: Reading, tried: np.ndarray, lesson: Lesson) -> None:
        (cases, inputs, calibrated, rivals, _), knots = reading, self.leads.knots
        sites, steps, said = len(cases.read), len(lesson.times), cases.uncalibrated()
        outcomes = np.tile(lesson.outcomes[:-1], (1, len(knots), 1))
        # A suspect spell teaches nothing, so that all is as it was once the source is repaired.
        outcomes[cases.issue_times <= self.verdicts.suspect_at[:, None]] = np.nan
        measured = outcomes[..., : len(CHANNELS)]
        self.gives_power |= np.isfinite(cases.read[:, cases.at, POWER]).any(axis=1)
        errors = (rivals - measured[..., None])[:, :, BANDS].reshape(sites, len(knots), steps, len(BANDS), -1)
        self.record.learn(errors, self._first_weights(), lesson.seconds)
        newest = calibrated[:, :steps, BANDS], measured[:, :steps, BANDS]
        self.correction.learn(*newest, tried, int(lesson.times[-1]), lesson.seconds)
        self._learn_slopes(where_known(said, measured - self.regression.predict(inputs)), measured, lesson)

        # Where no newer run had come, two knots see the same case.
        run_lead = cases.run_leads.reshape(sites, len(knots), steps)
        distinct = np.isfinite(run_lead) & (np.diff(run_lead, axis=1, prepend=np.nan) != 0)
        distinct &= np.isfinite(said).any(axis=-1).reshape(distinct.shape)
        ages = run_lead[:, 0][distinct[:, 0]] - self.layout.step / DAY
        self.run_age *= self.layout.decay(RUN_AGE_HALF_LIFE) ** steps
        self.run_age += len(ages) / sites, ages.sum() / sites
        near = distinct & (knots * self.layout.step <= REGRESSION_LEADS)[:, None]
        weights = near / np.maximum(near.sum(axis=1, keepdims=True), 1) * (lesson.seconds / self.layout.step)
        passed = steps * lesson.seconds // self.layout.step
        self.regression.follow_units(lesson.units)
        self.regression.learn(inputs, said, measured, weights.reshape(sites, -1), lesson.has, passed)
        chosen = distinct.reshape(sites, -1) & np.isfinite(said + measured).any(axis=-1)
        if chosen.any():
            hours = chosen.reshape(distinct.shape).any(axis=(0, 1)).sum() * lesson.seconds / HOUR
            self.network.learn(cases, said, outcomes, chosen, float(hours))

    def _before(self, lesson: Lesson, knots: np.ndarray, verdicts: Verdicts | None) -> Cases:
        times = np.tile(lesson.times, len(knots))
        moments = times - knots.repeat(len(lesson.times)) * self.layout.step
        offsets = np.append(0, self.around) * self.layout.step
        factors = verdicts.of_run if verdicts else None
        read = self.archive.read((times[:, None] + offsets).ravel(), moments.repeat(len(offsets)), factors)
        points = np.arange(read.shape[1]).reshape(len(times), -1)
        return Cases(_in_shares(read, lesson.units), points[:, 0].copy(), points[:, 1:].copy(), times)

    def _calibrate(self, cases: Cases, said: np.ndarray, slopes: np.ndarray) -> Calibrated:
        pooled, inputs = self.network.predict(self.network.describe(cases), said), self.regression.describe(cases)
        regressed, mean = self.regression.predict(inputs), pooled.mean.copy()
        _join_regression(mean, regressed, said, slopes, self.regression.ridge.means, self._regression_share())
        return Calibrated(pooled, inputs, regressed, mean)

    def _regression_share(self) -> np.ndarray:
        own, shared = np.minimum(self.regression.ridge.seconds, MATURE), min(self.network.hours * HOUR, MATURE)
        return own**2 / (own**2 + shared**2 + YOUNG**2)

    def _first_weights(self) -> np.ndarray:
        """[site, band, reading]"""
        weights, share = np.zeros((len(self.gives_power), len(BANDS), READINGS)), self._regression_share()[:, None]
        weights[:, POWER_BAND, GIVEN] = PROVIDED * self.gives_power
        rest = 1 - weights[..., GIVEN]
        weights[..., NETWORK], weights[..., REGRESSION] = rest * (1 - share), rest * share
        return weights

    def _opinion(self, mean: np.ndarray, pooled: Outlook, cases: Cases, lead: np.ndarray) -> Opinion:
        run_lead = cases.run_leads
        youth = 1 + YOUNG_WIDENING * 0.5 ** (min(self.network.hours * HOUR, MATURE) / YOUNG)
        unlearned = np.clip(DAILY_DECAY * (run_lead - self.network.longest_lead), 0, MOST_DECAY)
        spread = pooled.quantiles.copy()
        spread_around(spread, pooled.mean, mean, youth * np.sqrt(1 + np.ascontiguousarray(unlearned)))
        age, (weight, ages) = run_lead - lead * (self.layout.step / DAY), self.run_age
        overdue = age - 2 * ages / weight
        decay = np.clip(DAILY_DECAY * overdue, 0, MOST_DECAY)
        return Opinion(mean, spread, where_known(run_lead[..., None], pooled.chance), decay)

    def _learn_slopes(self, errors: np.ndarray, measured: np.ndarray, lesson: Lesson) -> None:
        outcome = (measured - self.regression.ridge.means[:, None]) * LEARNING_UNITS
        forecast = outcome - errors * LEARNING_UNITS
        products = np.stack([forecast * outcome, forecast * forecast], axis=-1) * (lesson.seconds / HOUR)
        products[self.regression.ridge.seconds < SETTLED] = np.nan
        by_knot = products.reshape(len(products), len(self.leads.knots), len(lesson.times), len(CHANNELS), 2)
        kept = 0.5 ** (len(lesson.times) * lesson.seconds / SLOPE_HALF_LIFE)
        self.slopes = SLOPE_PRIOR + kept * (self.slopes - SLOPE_PRIOR) + np.nansum(by_knot, axis=(0, 2)) / len(by_knot)


@kernel
def _join_regression(
    mean: np.ndarray, regressed: np.ndarray, said: np.ndarray, slopes: np.ndarray, usual: np.ndarray, share: np.ndarray
) -> None:
    """Draws `regressed` towards `usual[site, channel]` by `slopes[case, channel]`, and gives it its `share[site]`.

    `mean` arrives as the network's forecast, which also stands in for a regression that has yet to learn.
    """
    for site in range(len(mean)):
        for case in range(len(slopes)):
            for channel in range(len(CHANNELS)):
                at = site, case, channel
                drawn = usual[site, channel] + slopes[case, channel] * (regressed[at] - usual[site, channel])
                regressed[at] = np.nan if np.isnan(said[at]) else mean[at] if np.isnan(drawn) else drawn
                mean[at] += share[site] * (regressed[at] - mean[at])


def _in_shares(read: np.ndarray, units: np.ndarray) -> np.ndarray:
    read = read.copy()
    read[..., _POWERS] = (read[..., _POWERS] / units[:, None, None]).clip(*_POWER_RANGE)
    return read
