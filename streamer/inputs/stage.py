"""Turns a closed step's readings into what the estimators see."""

from typing import NamedTuple

import numpy as np

from streamer import reading
from streamer.channels import BANDS, POWER, PRESSURE, SERIES, SPEED, U, V
from streamer.compiled import kernel, unknown
from streamer.conditions.rolling import Conditions
from streamer.delivery.meter import Meter
from streamer.inputs.capacity import Capacity
from streamer.inputs.curve import PowerCurve
from streamer.inputs.history import History
from streamer.inputs.holes import HoleFiller
from streamer.inputs.sensors.checks import SensorChecks
from streamer.inputs.trends import Trends
from streamer.layout import Layout
from streamer.pressure.fields import PressureFields
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import HOUR
from streamer.weather.forecaster import Plant, WeatherForecaster

# The total counts as measured while sites with this share of the capacity report.
_LEAST_REPORTING = 0.9
# The error of power read from the curve, as a share of capacity.
_CURVE_DOUBT = 0.04
# After this many samples a site has shown what it measures, and it takes a streak to add to that.
_SETTLED_SAMPLES, _CONVINCING_STREAK = 12, 3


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
        self._estimated, self._jumped = np.empty((2, sites + 1, len(SERIES)), dtype=bool)

    def prepare(self, time: int, readings: np.ndarray) -> tuple[Step, Health]:
        index = time // self.layout.step
        elapsed, self.index = min(index - self.index, 10**9), index
        reported = readings.copy()
        self.meter.restrictions.forget(time)
        planned = self.meter.allow_for_restrictions(time, readings, self.capacity.units)
        flags = self.sensors.screen(index, elapsed, readings)
        _hold_back_strays(readings, self.filler.filled, self.streaks)
        power = self.capacity.shares(readings)
        metered = self.meter.read(reported, self.sensors.verdicts, planned, self.capacity.units, self.curve, elapsed)

        series = unknown((3, len(readings) + 1, len(SERIES)))
        truth, level, doubt = series[0], series[1], series[2]
        _to_channels(truth, readings, power, self.filler.filled, self.pressure_sums)
        self.curve.learn(truth[:-1, SPEED], self.meter.episodes.unspoiled(power))
        level[:-1], doubt[:-1] = self.filler.fill(truth[:-1], elapsed)
        if _rescale_vectors(truth, level):
            self._fill_power_from_curve(truth[:-1], level[:-1], doubt[:-1])
        shares = np.zeros(len(readings))
        _add_total(shares, truth, level, doubt, metered, self.capacity.units)

        channels, since_outage = np.empty(len(level), np.int64), np.empty(len(level), np.int64)
        times = self.measured_at, self.returned_at, index, self.outage
        _mark_outages(self._estimated, self._jumped, channels, since_outage, truth, level, *times)
        trends = self.trends.update(level, elapsed, self._estimated, self._jumped)
        series = series[:, :, :PRESSURE].copy()
        truth, level, doubt = series[0], series[1], series[2]
        self.history.update(index, truth, channels)
        self.fields.advance(time)
        self._plant = plant = self.capacity.plant(self.filler.filled)
        self.weather.learn(index, elapsed, self.history, plant)

        step = Step(
            *(time, index, elapsed, truth[:-1], level[:-1]),
            speed_std=readings[:, reading.SPEED_STD].copy(),
            pressure=readings[:, reading.PRESSURE],
            truth=truth,
            level=level,
            doubt=doubt,
            ramp_channels=channels,
            shares=shares,
            trends=trends,
            shapes=self.conditions.features,
            weather=self.weather.outlook(time, plant),
            expects_weather=self.weather.in_use,
            fields=self.fields.at(time),
            metered=metered,
            episodes=self.meter.episodes,
            curve=self.curve,
            history=self.history,
        )
        self.conditions.update(step)
        return step, Health(reported, flags, since_outage, self.filler.silence, planned.restricted)

    def plant(self) -> Plant:
        """As of the last step."""
        self._plant = self._plant or self.capacity.plant(self.filler.filled)
        return self._plant

    def _fill_power_from_curve(self, truth: np.ndarray, level: np.ndarray, doubt: np.ndarray) -> None:
        """A site's own speed says more about its missing power than its neighbours do."""
        rows = np.isnan(truth[:, POWER]) & np.isfinite(truth[:, SPEED]) & self.curve.trusted
        level[rows, POWER] = self.curve.power(truth[:, SPEED : SPEED + 1])[rows, 0]
        doubt[rows, POWER] = _CURVE_DOUBT


@kernel
def _hold_back_strays(readings: np.ndarray, before: np.ndarray, streaks: np.ndarray) -> None:
    """A site that has long had only speed or only power gains the other with three samples running, not with one.

    `streaks[site]` counts the samples running of speed and of power, and then all its samples.
    """
    for site in range(len(readings)):
        if np.isnan(readings[site, reading.SPEED]) and np.isnan(readings[site, reading.POWER]):
            continue
        streaks[site, 2] += 1
        for i in range(2):
            field, channel = (reading.SPEED, reading.POWER)[i], BANDS[i]
            streaks[site, i] = 0 if np.isnan(readings[site, field]) else streaks[site, i] + 1
            if (
                np.isnan(before[site, channel])
                and streaks[site, 2] > _SETTLED_SAMPLES
                and streaks[site, i] < _CONVINCING_STREAK
            ):
                readings[site, field] = np.nan


@kernel
def _to_channels(
    truth: np.ndarray, readings: np.ndarray, power: np.ndarray, before: np.ndarray, pressure_sums: np.ndarray
) -> None:
    for site in range(len(readings)):
        speed, pressure = readings[site, reading.SPEED], readings[site, reading.PRESSURE]
        angle = np.radians(readings[site, reading.DIRECTION])
        truth[site, SPEED], truth[site, POWER] = speed, power[site]
        truth[site, U], truth[site, V] = -speed * np.sin(angle), -speed * np.cos(angle)
        if speed == 0 and not np.isnan(before[site, U]):  # at a site with a vane, a calm needs no direction
            truth[site, U] = truth[site, V] = 0.0
        if not np.isnan(pressure):
            # Less the site's own mean, which takes out its altitude.
            pressure_sums[site, 0] += 1
            pressure_sums[site, 1] += pressure
            truth[site, PRESSURE] = pressure - pressure_sums[site, 1] / pressure_sums[site, 0]


@kernel
def _rescale_vectors(truth: np.ndarray, level: np.ndarray) -> bool:
    """Give each estimated wind vector the speed that was measured. True if a site has speed but lacks its power."""
    lacking = False
    for site in range(len(truth) - 1):
        if not np.isnan(truth[site, SPEED]):
            if np.isnan(truth[site, U]):
                stretch = truth[site, SPEED] / (np.hypot(level[site, U], level[site, V]) + 1e-9)
                level[site, U], level[site, V] = stretch * level[site, U], stretch * level[site, V]
            lacking |= np.isnan(truth[site, POWER]) and not np.isnan(level[site, POWER])
    return lacking


@kernel
def _add_total(
    shares: np.ndarray, truth: np.ndarray, level: np.ndarray, doubt: np.ndarray, metered: np.ndarray, units: np.ndarray
) -> None:
    capacity = total = spread = reporting = read = 0.0
    for site in range(len(shares)):
        level[site, SPEED] = 0.0 if level[site, SPEED] < 0 else level[site, SPEED]
        if not np.isnan(level[site, POWER]):
            capacity += units[site]
    for site in range(len(shares)):
        if not np.isnan(level[site, POWER]):
            shares[site] = units[site] / capacity
            total += shares[site] * level[site, POWER]
            spread += shares[site] * doubt[site, POWER]
            read += shares[site] * metered[site]
            reporting += 0.0 if np.isnan(truth[site, POWER]) else shares[site]
    if capacity > 0:
        level[-1, POWER], doubt[-1, POWER], metered[-1] = total, spread, read
        truth[-1, POWER] = total if reporting >= _LEAST_REPORTING else np.nan


@kernel
def _mark_outages(
    estimated: np.ndarray,
    jumped: np.ndarray,
    ramp_channels: np.ndarray,
    since_outage: np.ndarray,
    truth: np.ndarray,
    level: np.ndarray,
    measured_at: np.ndarray,
    returned_at: np.ndarray,
    index: int,
    outage: int,
) -> None:
    for row in range(truth.shape[0]):
        for series in range(truth.shape[1]):
            estimated[row, series] = np.isnan(truth[row, series])
            away = index - measured_at[row, series] > outage
            jumped[row, series] = away and not estimated[row, series]
            if away:
                returned_at[row, series] = index
            if not estimated[row, series]:
                measured_at[row, series] = index
        ramp_channels[row] = SPEED if np.isnan(level[row, POWER]) else POWER
        since_outage[row] = index - returned_at[row, ramp_channels[row]]
