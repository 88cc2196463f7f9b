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
SHAPES = 4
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


class Situation:
    def __init__(self, layout: Layout, estimators: list[str]) -> None:
        self.layout, self.rules = layout, RampRules(layout)
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)
        self.taps = PathReader(layout, self.rules.window).taps
        self.own, self.around = np.array(_OWN), np.array(_AROUND)
        self.advisers = np.array([estimators.index(n) if n in estimators else 0 for n in ("learner", "weather_model")])
        self.offsets = np.array([np.sign(h) * layout.steps(abs(h) * HOUR) for h in (-3, -2, -1, 1, 2, 3)])

    def describe(self, step: Step, forecasts: np.ndarray, draft: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """[row, lead, input], NaN for what the group does not have. `scale` is the draft's usual error."""
        assert step.history is not None
        rows, leads = draft.shape[:2]
        channels = self.rules.channels(step.level)
        path = np.hstack(
            [step.history.last_window(step.index, channels, step.level), draft[np.arange(rows), :, channels]]
        )
        around = (path / self.rules.thresholds[channels, None]) @ self.taps.reshape(len(self.taps), -1)

        out = np.full((rows, leads, INPUTS), np.nan, dtype=np.float32)
        per_row = np.full((rows, _ROW_INPUTS), np.nan)
        _describe_rows(per_row, step.trends, self.own, self.around, self.neighbours, step.doubt, step.speed_std)
        per_row[:-1, -SHAPES:] = step.shapes[:, :SHAPES]
        out[:, :, :_ROW_INPUTS] = per_row[:, None]
        day = 2 * np.pi / DAY * ((step.time + self.layout.leads * self.layout.step) % DAY)
        around = around.reshape(rows, leads, -1)
        _describe_leads(out, step.level, forecasts, self.advisers, draft, scale, around, self.layout.leads, day)
        if step.weather is not None:
            self._describe_weather(out[:, :, _ROW_INPUTS + _LEAD_INPUTS :], step, step.weather)
        if step.fields is not None:
            self._describe_fields(out[:, :, -_FIELD_INPUTS:], step.fields, step.shares)
        return out

    def _describe_weather(self, out: np.ndarray, step: Step, outlook: weather.WeatherOutlook) -> None:
        values = np.concatenate([outlook.values, _weighted_mean(step.shares, outlook.values)[None]])
        at = outlook.now + self.layout.leads
        speed, now = values[:, :, weather.SPEED], values[:, outlook.now]
        then = speed[:, at]
        out[:, :, :5] = values[:, at]
        out[:, :, weather.EARLIER_SPEED] -= then
        out[:, :, 5:11] = speed[:, at[:, None] + self.offsets] - then[:, :, None]
        out[:, :, 11] = then - now[:, None, weather.SPEED]
        out[:, :, 12] = now[:, None, weather.SPEED]
        out[:, :, 13:15] = values[:, at, weather.U : weather.V + 1] / (then[:, :, None] + 0.5)
        out[:, :, 15] = speed[-1, at] - then
        out[:, :, 16] = speed[-1, at + self.offsets[-2]] - speed[-1, at + self.offsets[1]]
        vectors = values[:, :, weather.U : weather.V + 1]
        out[:, :, 17:19] = vectors[:, at + self.offsets[-2]] - vectors[:, at + self.offsets[1]]
        out[:, :, 19] = 4.0 * np.isfinite(then)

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
    weights = np.isfinite(values) * (shares + 1e-6)[:, None, None]
    return np.where(weights > 0, values * weights, 0).sum(axis=0) / weights.sum(axis=0)


@kernel
def _describe_rows(
    out: np.ndarray,
    trends: np.ndarray,
    own: np.ndarray,
    around: np.ndarray,
    neighbours: np.ndarray,
    doubt: np.ndarray,
    speed_std: np.ndarray,
) -> None:
    sites = len(neighbours)
    for row in range(sites + 1):
        for i in range(len(own)):
            out[row, i] = trends[row, own[i, 0], own[i, 1]]
        at = len(own) + len(around)
        out[row, at] = 1.0 if row == sites else 0.0
        out[row, at + 1] = 1.0 if np.isnan(trends[row, POWER, LEVEL]) else 0.0
        out[row, at + 2] = np.arcsinh(10 * trends[row, POWER, LEVEL])  # tells a standstill from a trickle
        if row == sites:
            continue
        out[row, at + 3] = speed_std[row]
        for i in range(2):
            out[row, at + 4 + i] = 3 * trends[row, U + i, LEVEL] / (trends[row, SPEED, LEVEL] + 0.5)
        for i in range(len(around)):
            total = count = 0.0
            for other in neighbours[row, 1:]:
                value = trends[other, around[i, 0], around[i, 1]]
                if not np.isnan(value):
                    total, count = total + value, count + 1
            out[row, len(own) + i] = total / count - trends[row, around[i, 0], around[i, 1]]


@kernel
def _describe_leads(
    out: np.ndarray,
    level: np.ndarray,
    forecasts: np.ndarray,
    advisers: np.ndarray,
    draft: np.ndarray,
    scale: np.ndarray,
    around: np.ndarray,
    leads: np.ndarray,
    day: np.ndarray,
) -> None:
    for lead in range(len(leads)):
        sine, cosine, distance = np.sin(day[lead]), np.cos(day[lead]), np.log(leads[lead])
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
            inputs[21] = abs(around[row, lead, 0])
            for tap in range(6):
                inputs[22 + tap] = around[row, lead, tap]
