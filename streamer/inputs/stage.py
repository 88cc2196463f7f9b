"""Turns a closed step's readings into what the estimators see."""

from typing import NamedTuple

import numpy as np

from streamer import reading
from streamer.channels import CHANNELS, SERIES
from streamer.conditions.rolling import Conditions
from streamer.delivery.kinds import STOPPED
from streamer.delivery.meter import Meter
from streamer.inputs import series
from streamer.inputs.capacity import Capacity
from streamer.inputs.curve import PowerCurve
from streamer.inputs.history import History
from streamer.inputs.holes import HoleFiller
from streamer.inputs.sensors.checks import SensorChecks
from streamer.inputs.series import DOUBT, LEVEL, TRUTH
from streamer.inputs.trends import Trends
from streamer.layout import Layout
from streamer.pressure.fields import PressureFields
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import HOUR
from streamer.weather.forecaster import WeatherForecaster
from streamer.weather.outlook import WeatherOutlook
from streamer.weather.plant import Plant


class Health(NamedTuple):
    """What was wrong with each site's input at a step."""

    reported: np.ndarray
    """[site, field]: the readings before any check."""
    flags: np.ndarray
    """[site]: the sensor checks' findings, as bits."""
    since_outage: np.ndarray
    """[row]: steps since its ramp channel came back from a gap; zero while that is missing."""
    silence: np.ndarray
    """[site, series]: steps since it was last measured."""
    planned: np.ndarray
    """[site]: whether a restriction held its power back."""


class InputStage(Stateful):
    stored = {
        **dict.fromkeys(("sensors", "capacity", "curve", "filler", "trends", "history"), ""),
        **dict.fromkeys(("conditions", "weather", "meter", "fields", "index"), ""),
        "pressure_sums": "site",
        "streaks": "site",
        "measured_at": "row",
        "returned_at": "row",
    }

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.sensors, self.capacity, self.curve = SensorChecks(layout), Capacity(layout), PowerCurve(layout)
        self.filler, self.trends, self.history = HoleFiller(layout), Trends(layout), History(layout)
        self.conditions, self.fields = Conditions(layout), PressureFields(layout)
        self.weather, self.meter = WeatherForecaster(layout), Meter(layout)
        sites = len(layout.sites)
        self.index = NEVER
        self.pressure_sums = np.zeros((sites, 2))
        self.streaks = np.zeros((sites, 3))
        self.measured_at, self.returned_at = np.full((2, sites + 1, len(SERIES)), NEVER)
        # Missing for longer than this is an outage; across anything shorter, a change is taken as weather.
        self.outage = max(2, layout.steps(HOUR))
        self._plant: Plant | None = None
        self._series = np.empty((3, sites + 1, len(SERIES)))
        self._estimated, self._jumped = np.empty((2, sites + 1, len(SERIES)), dtype=bool)

    def prepare(self, time: int, readings: np.ndarray) -> tuple[Step, Health]:
        index = time // self.layout.step
        elapsed = min(index - self.index, 10**9)
        self.index = index
        reported = readings.copy()
        self.meter.restrictions.forget(time)
        planned = self.meter.allow_for_restrictions(time, readings, self.capacity.units)
        flags = self.sensors.screen(index, elapsed, readings)
        series.hold_back_strays(readings, self.filler.filled, self.streaks)
        power = self.capacity.shares(time, readings)
        units, episodes = self.capacity.units, self.meter.episodes
        metered = self.meter.read(reported, self.sensors.verdicts, planned, units, self.curve, time, elapsed)

        of_step, curve, rows = self._series, self.curve, len(readings) + 1
        series.begin(of_step, readings, power, self.filler.filled, self.pressure_sums)
        curve.learn(readings[:, reading.SPEED], episodes.unspoiled(power))
        self.filler.fill(of_step, elapsed)
        by_channel, shares = np.empty((3, rows, len(CHANNELS))), np.zeros(rows - 1)
        series.complete(by_channel, shares, metered, of_step, units, curve.bins)
        truth, level, doubt = by_channel[TRUTH], by_channel[LEVEL], by_channel[DOUBT]

        channels, since_outage = np.empty(rows, np.int64), np.empty(rows, np.int64)
        estimated, jumped = self._estimated, self._jumped
        series.mark_outages(estimated, jumped, of_step, self.measured_at, self.returned_at, index, self.outage)
        series.choose_ramp_channels(channels, since_outage, level, self.returned_at, index)
        trends = self.trends.update(of_step[LEVEL], elapsed, estimated, jumped)
        self.history.update(index, truth, channels)
        self.fields.advance(time)
        self._plant = plant = self.capacity.plant(self.filler.filled)
        self.weather.learn(index, elapsed, self.history, plant, episodes.kind == STOPPED)
        weather = self._outlook(time, plant)
        episodes.witnesses.foreseen[:] = np.nan if weather is None else weather.present_power

        step = Step(
            time=time,
            index=index,
            elapsed=elapsed,
            measured=truth[:-1],
            filled=level[:-1],
            speed_std=readings[:, reading.SPEED_STD].copy(),
            pressure=readings[:, reading.PRESSURE],
            truth=truth,
            level=level,
            doubt=doubt,
            ramp_channels=channels,
            shares=shares,
            trends=trends,
            shapes=self.conditions.features,
            weather=weather,
            expects_weather=self.weather.in_use,
            fields=self.fields.at(time),
            metered=metered,
            episodes=episodes,
            curve=self.curve,
            history=self.history,
        )
        self.conditions.update(step)
        return step, Health(reported, flags, since_outage, self.filler.silence, planned.restricted)

    def plant(self) -> Plant:
        """As of the last step."""
        self._plant = self._plant or self.capacity.plant(self.filler.filled)
        return self._plant

    def _outlook(self, time: int, plant: Plant) -> WeatherOutlook | None:
        """It is the dearest part of a step, so it is worked out afresh only where that step's forecast goes out."""
        config, is_overtaken = self.layout.config, time < self.weather.now
        if config.issue_every and (is_overtaken or not config.issue_times(time - 1, time)):
            return self.weather.carried_outlook(time, plant)
        return self.weather.outlook(time, plant)
