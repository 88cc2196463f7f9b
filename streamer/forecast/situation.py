"""The refiner's inputs: the situation of each row at each lead. Stored weights follow their order, so only append."""

import numpy as np

from streamer.compiled import kernel
from streamer.inputs import weather
from streamer.inputs.trends import CHANGE, GUSTY, LEVEL, PAST, PRESSURE
from streamer.layout import Layout
from streamer.pressure.fields import PressureFeatures
from streamer.pressure.gabor import magnitudes
from streamer.ramps.signal import PathReader, RampRules
from streamer.step import LEARNING_UNITS, POWER, SPEED, Step, U, V
from streamer.times import DAY, HOUR

NEIGHBOURS = 6
SHAPES = 5
_OWN = [
    *((series, trend) for series in (SPEED, POWER) for trend in (LEVEL, CHANGE, CHANGE + 1, *range(PAST, GUSTY + 2))),
    *((series, trend) for series in (U, V) for trend in (LEVEL, CHANGE, PAST + 1)),
    (U, GUSTY),
    (V, GUSTY),
    (PRESSURE, PAST),
    (PRESSURE, PAST + 3),
]
_AROUND = [
    *((series, trend) for series in (SPEED, POWER) for trend in (LEVEL, CHANGE, PAST + 1, GUSTY)),
    (U, LEVEL),
    (V, LEVEL),
]
_ROW_INPUTS = len(_OWN) + len(_AROUND) + 6 + SHAPES
_LEAD_INPUTS = 28
_WEATHER_INPUTS = 20
_FIELD_INPUTS = 10
INPUTS = _ROW_INPUTS + _LEAD_INPUTS + _WEATHER_INPUTS + _FIELD_INPUTS
# What says where a case lies, and not what the weather is doing: levels, the kind of row, the lead, and the draft.
EXACT = (
    _OWN.index((SPEED, LEVEL)),
    _OWN.index((POWER, LEVEL)),
    *(len(_OWN) + len(_AROUND) + i for i in range(3)),
    *(_ROW_INPUTS + i for i in (0, 1, 6, 7, 8, 9, 10, 11, 20, 21, 22)),
)


class Situation:
    def __init__(self, layout: Layout, estimators: list[str]) -> None:
        self.layout, self.rules = layout, RampRules(layout)
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)
        taps = PathReader(layout, self.rules.window).taps
        self.taps = np.argwhere(taps).copy(), taps[taps != 0]
        self.own, self.around = np.array(_OWN), np.array(_AROUND)
        self.advisers = np.array([estimators.index(n) if n in estimators else 0 for n in ("learner", "weather_model")])
        self.offsets = np.array([np.sign(h) * layout.steps(abs(h) * HOUR) for h in (-3, -2, -1, 1, 2, 3)])

    def describe(self, step: Step, forecasts: np.ndarray, draft: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[row, lead, input], NaN for what the group does not have. `scale` is the draft's usual error."""
        assert step.history is not None
        out = np.full((*draft.shape[:2], INPUTS), np.nan, dtype=np.float32)
        _describe_rows(out, step.trends, self.own, self.around, self.neighbours, step.speed_std, step.shapes)
        past = step.history.last_window(step.index, step.ramp_channels, step.level)
        _describe_paths(out, past, draft, step.ramp_channels, self.rules.thresholds, *self.taps)
        _describe_leads(
            out, step.level, forecasts, self.advisers, draft, scale, self.layout.leads, step.time, self.layout.step
        )
        if step.weather is not None:
            values = np.concatenate([step.weather.values, _weighted_mean(step.shares, step.weather.values)[None]])
            _describe_weather(out, values, step.weather.now, self.layout.leads, self.offsets)
        else:
            out[:, :, _ROW_INPUTS + _LEAD_INPUTS + _WEATHER_INPUTS - 1] = 0  # the input that says a run reaches
        if step.fields is not None:
            self._describe_fields(out[:, :, -_FIELD_INPUTS:], step.fields, step.shares)
        return out

    def uncovered(self, step: Step) -> np.ndarray:
        """[row, lead]: where no weather-model run reaches."""
        if step.weather is None:
            return np.ones((len(step.level), len(self.layout.leads)), dtype=bool)
        missing = np.isnan(step.weather.values[:, step.weather.now + self.layout.leads, weather.SPEED])
        return np.vstack([missing, missing.all(axis=0)])

    def _describe_fields(self, out: np.ndarray, fields: PressureFeatures, shares: np.ndarray) -> None:
        """The gradient's strength at the three largest scales: now, lately, and at each lead if that is forecast."""
        now = magnitudes(fields.now)[:, None, -3:]
        values = np.full((len(now), *out.shape[1:]), np.nan)
        values[:, :, :3] = now
        values[:, :, 3:6] = 3 * (now - magnitudes(fields.now - fields.change)[:, None, -3:])
        values[:, :, 6] = fields.pressure_change[:, None]
        if fields.ahead is not None:
            values[:, :, 7:] = magnitudes(fields.ahead)[:, :, -3:] - now
        out[:-1], out[-1] = values, _weighted_mean(shares, values)


def _weighted_mean(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Over the sites that have a value. In a group with no power, all sites count alike."""
    mean = np.empty(values.shape[1:])
    _average(mean, shares + 1e-6, np.ascontiguousarray(values))
    return mean


@kernel
def _average(out: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            total = weight = 0.0
            for site in range(len(weights)):
                if not np.isnan(values[site, i, j]):
                    total, weight = total + weights[site] * values[site, i, j], weight + weights[site]
            out[i, j] = total / weight


@kernel
def _describe_rows(
    out: np.ndarray,
    trends: np.ndarray,
    own: np.ndarray,
    around: np.ndarray,
    neighbours: np.ndarray,
    speed_std: np.ndarray,
    shapes: np.ndarray,
) -> None:
    """What holds at every lead: the row's trends, its neighbours' beside them, and its fitted shapes."""
    sites = len(neighbours)
    for row in range(sites + 1):
        inputs, at = out[row, 0], len(own) + len(around)
        for i in range(len(own)):
            inputs[i] = trends[row, own[i, 0], own[i, 1]]
        inputs[at] = 1.0 if row == sites else 0.0
        inputs[at + 1] = 1.0 if np.isnan(trends[row, POWER, LEVEL]) else 0.0
        inputs[at + 2] = np.arcsinh(10 * trends[row, POWER, LEVEL])  # tells a standstill from a trickle
        if row < sites:
            inputs[at + 3] = speed_std[row]
            for i in range(2):
                inputs[at + 4 + i] = 3 * trends[row, U + i, LEVEL] / (trends[row, SPEED, LEVEL] + 0.5)
            for i in range(SHAPES):
                inputs[at + 6 + i] = shapes[row, i]
            for i in range(len(around)):
                total = count = 0.0
                for k in range(1, neighbours.shape[1]):
                    value = trends[neighbours[row, k], around[i, 0], around[i, 1]]
                    if not np.isnan(value):
                        total, count = total + value, count + 1
                inputs[len(own) + i] = total / count - trends[row, around[i, 0], around[i, 1]]
        for lead in range(1, out.shape[1]):
            for i in range(_ROW_INPUTS):
                out[row, lead, i] = inputs[i]


@kernel
def _describe_paths(
    out: np.ndarray,
    past: np.ndarray,
    draft: np.ndarray,
    channels: np.ndarray,
    thresholds: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
) -> None:
    """The ramp signal that the draft implies, and its shape around each lead: `PathReader.taps`, without the zeros."""
    first, window = _ROW_INPUTS + _LEAD_INPUTS - 6, past.shape[1]
    for row in range(out.shape[0]):
        for lead in range(out.shape[1]):
            for tap in range(6):
                out[row, lead, first + tap] = 0
        for i in range(len(weights)):
            point, lead, tap = places[i, 0], places[i, 1], places[i, 2]
            value = past[row, point] if point < window else draft[row, point - window, channels[row]]
            out[row, lead, first + tap] += weights[i] * value / thresholds[channels[row]]
        for lead in range(out.shape[1]):
            out[row, lead, first - 1] = abs(out[row, lead, first])


@kernel
def _describe_weather(out: np.ndarray, values: np.ndarray, now: int, leads: np.ndarray, offsets: np.ndarray) -> None:
    """The model's wind at each lead and around it. The last row of `values` is the group's mean."""
    for row in range(out.shape[0]):
        for lead in range(len(leads)):
            inputs, at = out[row, lead, _ROW_INPUTS + _LEAD_INPUTS :], now + leads[lead]
            speed, before, after = values[row, at, weather.SPEED], at + offsets[1], at + offsets[-2]
            for i in range(5):
                inputs[i] = values[row, at, i]
            inputs[weather.EARLIER_SPEED] -= speed
            for i in range(6):
                inputs[5 + i] = values[row, at + offsets[i], weather.SPEED] - speed
            inputs[11], inputs[12] = speed - values[row, now, weather.SPEED], values[row, now, weather.SPEED]
            for i in range(2):
                inputs[13 + i] = values[row, at, weather.U + i] / (speed + 0.5)
                inputs[17 + i] = values[row, after, weather.U + i] - values[row, before, weather.U + i]
            inputs[15] = values[-1, at, weather.SPEED] - speed
            inputs[16] = values[-1, after, weather.SPEED] - values[-1, before, weather.SPEED]
            inputs[19] = 0.0 if np.isnan(speed) else 4.0


@kernel
def _describe_leads(
    out: np.ndarray,
    level: np.ndarray,
    forecasts: np.ndarray,
    advisers: np.ndarray,
    draft: np.ndarray,
    scale: np.ndarray,
    leads: np.ndarray,
    time: int,
    step: int,
) -> None:
    for lead in range(len(leads)):
        day = 2 * np.pi / DAY * ((time + leads[lead] * step) % DAY)
        sine, cosine, distance = np.sin(day), np.cos(day), np.log(leads[lead])
        for row in range(out.shape[0]):
            inputs, mean, error = out[row, lead, _ROW_INPUTS:], draft[row, lead], scale[row, lead]
            inputs[0], inputs[1] = distance, 2 / leads[lead]
            inputs[2], inputs[3], inputs[4], inputs[5] = sine, cosine, 2 * sine * cosine, cosine * cosine - sine * sine
            for channel in range(4):
                inputs[6 + channel] = (mean[channel] - level[row, channel]) / error[channel]
            for i in range(2):
                channel = (SPEED, POWER)[i]
                inputs[10 + i] = mean[channel] * LEARNING_UNITS[channel]
                inputs[12 + i] = np.log(error[channel] * LEARNING_UNITS[channel]) + 0 * mean[channel]
                for k in range(2):
                    inputs[14 + 2 * i + k] = (forecasts[advisers[k], row, lead, channel] - mean[channel]) / error[
                        channel
                    ]
                # What the rest of the group is expected to do.
                inputs[18 + i] = (draft[-1, lead, channel] - level[-1, channel]) / error[channel]
            inputs[20] = np.arcsinh(30 * mean[POWER])
