"""The forecast that goes out at a time: the last step's, joined to the weather that is known by then."""

from collections.abc import Callable
from functools import partial
from math import isnan
from typing import Any, NamedTuple

import numpy as np

from streamer.channels import BANDS, POWER, POWER_BAND
from streamer.delivery.delivered import DeliveredPower, DeliveryModel
from streamer.delivery.edges import RestrictionEdges
from streamer.delivery.kinds import STOPPED
from streamer.delivery.restrictions import Allowed
from streamer.forecast import join
from streamer.forecast.forecaster import BLEND, Prediction
from streamer.forecast.latest import Latest
from streamer.forecast.punctuality import Punctuality, is_stale
from streamer.forecast.status import allow_for_newcomers, reasons_that_last, reasons_to_distrust, reasons_to_doubt
from streamer.forecast.track import LASTS, Track
from streamer.inputs.stage import Health, InputStage
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.weather.outlook import Expectation, SourceForecast, WeatherOutlook
from streamer.weather.plant import Plant

OwnForecasts = Callable[[], list[dict[str, Any]]]


class Issued(NamedTuple):
    time: int
    measured_until: int | None
    forecast: Expectation
    """At all leads."""
    delivered: DeliveredPower | None
    unrestricted: DeliveredPower | None
    """What it would be with no restriction."""
    weather: WeatherOutlook | None
    expects_weather: bool
    level: np.ndarray
    """[row, channel]: as last known."""
    reasons: list[list[str]]
    """Per row, what was wrong with its measurements."""
    estimators: list[dict[str, Any]]
    """Per row, or empty."""
    edges: RestrictionEdges | None
    allowed: Allowed | None

    @property
    def is_fresh(self) -> bool:
        return self.time == self.measured_until


class Issuer(Stateful):
    stored = {"latest": "", "punctuality": ""}

    def __init__(self, layout: Layout, inputs: InputStage, track: Track) -> None:
        self.capacity, self.track = inputs.capacity, track
        self.layout, self.weather, self.restrictions = layout, inputs.weather, inputs.meter.restrictions
        self.delivery = DeliveryModel(layout, inputs.meter.episodes, inputs.curve)
        self._latest, self.punctuality = Latest(layout), Punctuality()
        self._blank, self._seconds = self._latest.alone.get(), layout.all_leads * layout.step
        self._taken: tuple[Step, Health, Prediction | None, OwnForecasts] | None = None

    @property
    def latest(self) -> Latest:
        """Worked out only when it is asked for, since most steps of a warm-up or between issues are seen by nobody."""
        if self._taken:
            self._note(*self._taken)
            self._taken = None
        return self._latest

    @property
    def measured_until(self) -> int | None:
        taken = self._taken
        return taken[0].time if taken else self._latest.time

    def take(self, step: Step, health: Health, prediction: Prediction | None, estimators: OwnForecasts) -> None:
        """What they refer to must stay as it is until the next step."""
        self._taken = step, health, prediction, estimators

    def _note(self, step: Step, health: Health, prediction: Prediction | None, estimators: OwnForecasts) -> None:
        """Sets all of `latest`, so that it does not matter which earlier steps were noted."""
        latest, alone = self._latest, self._blank if step.weather is None else step.weather.alone
        latest.alone.hold(alone)
        latest.time, latest.level, latest.trust = step.time, step.level, join.trust(self.layout, step, health)
        latest.reasons, latest.estimators = reasons_to_doubt(step, health), estimators()
        latest.silence = health.silence.take(BANDS, axis=1) * self.layout.step
        if prediction is None:
            latest.near.hold(self._blank)
            latest.maturity = np.zeros(len(step.level))
        else:
            mean = prediction.means[BLEND].copy()  # a view would keep every estimator's forecast in memory
            latest.near.hold(Expectation(mean, prediction.quantiles, prediction.outlook.chance, alone.covered))
            latest.maturity = prediction.maturity

    def issue(self, time: int, weather: WeatherOutlook | None, plant: Plant, moment: int) -> Issued:
        """The leads count from the step `time`. `moment` is that time or, for a reissue, a later one in its step."""
        latest, layout, forecast = self.latest, self.layout, self.latest.near.get()
        # Without any measurement the age does not matter, as there is nothing to join.
        age = 0 if latest.time is None else (time - latest.time) // layout.step
        if not (latest.time == time and self._near_is_all(weather)):
            now = self.weather.usual(time, plant) if weather is None else weather.alone
            then = latest.alone.get() if forecast.covered.any() else self.weather.usual(time - age * layout.step, plant)
            joined = join.join(layout, latest, then, now, age)
            forecast = join.add_up(joined, plant.shares, plant.bounds)

        allowed = self.restrictions.allowed(moment, time + self._seconds)
        possible = self._unspoiled(forecast, weather)
        delivered = self.delivery.deliver(possible, age * layout.step, allowed, plant)
        unrestricted = self.delivery.deliver(possible, age * layout.step, None, plant) if allowed else delivered
        holding = allowed and self.restrictions.holding(moment, time + self._seconds[layout.published])
        between_leads = partial(self._between_leads, possible, age, plant)
        edges = RestrictionEdges(layout, holding, time, between_leads) if holding else None

        reasons = latest.reasons
        if latest.time != time:
            # A reissue does not wait for the measurements of its step.
            stale = is_stale((age - (moment > time)) * layout.step, self.punctuality.usual_wait)
            episodes = self.delivery.episodes.likely_after(age * layout.step)
            reasons = reasons_that_last(latest.silence, episodes, stale, plant)
        reasons = allow_for_newcomers(reasons, plant, forecast.mean)
        reasons = [own + more for own, more in zip(reasons, self.distrust(moment), strict=True)]
        return Issued(
            time=time,
            measured_until=latest.time,
            forecast=forecast,
            delivered=delivered,
            unrestricted=unrestricted,
            weather=weather,
            expects_weather=self.weather.is_expected(moment),
            level=latest.level,
            reasons=reasons,
            estimators=latest.estimators if latest.time == time else [],
            edges=edges,
            allowed=allowed,
        )

    def distrust(self, time: int) -> list[list[str]]:
        """Per row: the signs that a forecast issued then may be wrong by more than its band says."""
        is_recent = self.measured_until is not None and time - self.measured_until <= LASTS
        return reasons_to_distrust(
            self.weather.suspects(time), self.track.is_off & is_recent, self.capacity.is_exceeded
        )

    def _unspoiled(self, forecast: Expectation, weather: WeatherOutlook | None) -> Expectation:
        """Where only the weather shows that a site is held back, only the weather knows what it could make."""
        episodes = self.delivery.episodes
        if weather is None or not any(episodes.kind.tolist()):
            return forecast
        misled = np.append(episodes.witnesses.by_weather & (episodes.kind >= STOPPED), False)[:, None]
        misled, mean, quantiles = misled & weather.alone.covered, forecast.mean.copy(), forecast.quantiles.copy()
        mean[misled, POWER] = weather.alone.mean[misled, POWER]
        quantiles[misled, POWER_BAND] = weather.alone.quantiles[misled, POWER_BAND]
        return forecast._replace(mean=mean, quantiles=quantiles)

    def outlook_within(self, time: int, moment: int, plant: Plant) -> WeatherOutlook | None:
        """For a reissue: the weather at the leads from `time`, with the runs that have come since."""
        outlook = self.weather.outlook(time, plant)
        has_new_run = any(source.archive.newest_by(moment) > time for source in self.weather.sources.values())
        # An outlook knows only the runs up to its own step, so that of the next step is moved back by one.
        if not has_new_run or (following := self.weather.outlook(time + self.layout.step, plant)) is None:
            return outlook
        leads = self.layout.all_leads
        alone = join.at_leads(leads, leads - 1, following.alone)
        if outlook and leads[0] == 1:
            rows = outlook.alone.covered[:, 0]
            for part, earlier in zip(alone, outlook.alone, strict=True):
                part[rows, 0] = earlier[rows, 0]
        sources = {
            name: SourceForecast(*(join.part_at_leads(leads, leads - 1, part) for part in source))
            for name, source in following.sources.items()
        }
        return following._replace(alone=alone, sources=sources)

    def _between_leads(
        self, forecast: Expectation, age: int, plant: Plant, leads: np.ndarray, allowed: Allowed
    ) -> np.ndarray:
        layout = self.layout
        published = Expectation(*(part[:, layout.published] for part in forecast))
        possible = join.at_leads(layout.all_leads[layout.published], leads, published)
        mean, quantiles, _ = self.delivery.at(possible, (age + leads) * layout.step, allowed, plant)
        return np.concatenate([mean[..., None], quantiles], axis=-1)

    def _near_is_all(self, weather: WeatherOutlook | None) -> bool:
        """Whether the step's own forecast has every lead and site, and has seen this very weather."""
        latest = self.latest
        if len(self.layout.all_leads) > len(self.layout.leads) or _is_blank(latest.near.chance):
            return False
        if weather is None:
            return True
        heard = np.isfinite(latest.level[:-1]).any(axis=1).all()
        same = latest.near.covered.any() and np.array_equal(latest.alone.mean, weather.alone.mean, equal_nan=True)
        return bool(heard and same and (latest.trust == 1).all() and (latest.maturity == 1).all())


def _is_blank(values: np.ndarray) -> bool:
    return isnan(values.item(0)) and bool(np.isnan(values).all())
