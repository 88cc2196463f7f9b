"""What outside information says about each lead: a weather model's wind, and the pressure field."""

import numpy as np

from streamer.channels import BAND_NAMES, BANDS, SPEED, U, V
from streamer.compiled import kernel
from streamer.forecast.situation.present import CALM
from streamer.forecast.situation.scene import Scene, SituationBlock
from streamer.learning.inputs import Inputs
from streamer.pressure.gabor import SCALES, magnitudes
from streamer.ramps.signal import KINDS
from streamer.step import Step
from streamer.weather.archive import EARLIER_SPEED, RUN_LEAD
from streamer.weather.cases import AROUND
from streamer.weather.outlook import Expectation

_LARGE_SCALES = SCALES[-3:]
_NEARBY = slice(AROUND.index("-3h"), AROUND.index("+3h") + 1)
_TWO_HOURS_BEFORE, _TWO_HOURS_AFTER = AROUND[_NEARBY].index("-2h"), AROUND[_NEARBY].index("+2h")
# A lead that no run covers is another kind of case, so the input that says so is large.
_COVERED = 4.0
_USUAL_CHANCE = 0.05


class ModelWind(SituationBlock):
    """In m/s. The total sees the mean over its sites."""

    inputs = Inputs(
        "model",
        "speed",
        "u",
        "v",
        "earlier_run",  # its speed, less the newest run's
        "run_days",  # from the run's issue to the lead's time
        ("around", AROUND[_NEARBY]),  # the speed at nearby hours, less that at the lead
        "change",  # from the present to the lead
        "speed_now",
        ("heading", "uv"),
        "group_departure",  # the group's speed, less the site's
        "group_trend",  # over the four hours around the lead
        ("turning", "uv"),  # likewise
        "covered",
    )

    def applies(self, step: Step) -> bool:
        return step.expects_weather

    def describe(self, scene: Scene, out: np.ndarray) -> None:
        weather = scene.step.weather
        if weather is None:
            out["covered"] = 0
        else:
            values = _with_total(scene.step.shares, weather.wind)
            _describe_wind(out, values, weather.now, self.layout.leads, weather.around[_NEARBY])


class WeatherAlone(SituationBlock):
    """The calibrated sources, where a run reaches. Departures are in units of the draft's usual error."""

    inputs = Inputs(
        "alone",
        ("departure", BAND_NAMES),  # from the draft
        ("low", BAND_NAMES),  # the 5 % quantile, less the draft
        ("high", BAND_NAMES),
        ("error", BAND_NAMES),  # the present level, less what they give for it
        ("chance", KINDS),  # of a ramp, as a logarithm
    )

    def applies(self, step: Step) -> bool:
        return step.weather is not None

    def describe(self, scene: Scene, out: np.ndarray) -> None:
        step, _, draft, scale = scene
        assert step.weather is not None
        now = _with_total(step.shares, step.weather.lately)[:, -1]
        _describe_alone(out, step.weather.alone, self.layout.band, step.level - now, draft, scale)


class PressureGradient(SituationBlock):
    """The gradient's strength at the largest scales, in hPa per 100 km."""

    inputs = Inputs(
        "gradient",
        ("now", _LARGE_SCALES),
        ("lately", _LARGE_SCALES),  # three times its change over the last 3 h
        "pressure_change",
        ("ahead", _LARGE_SCALES),  # its change up to the lead, where that is forecast
    )

    def applies(self, step: Step) -> bool:
        return step.fields is not None

    def describe(self, scene: Scene, out: np.ndarray) -> None:
        fields, shares = scene.step.fields, scene.step.shares
        assert fields is not None
        large = slice(-len(_LARGE_SCALES), None)
        now = magnitudes(fields.now)[:, None, large]
        out["now"] = _with_total(shares, now)
        out["lately"] = _with_total(shares, 3 * (now - magnitudes(fields.now - fields.change)[:, None, large]))
        out["pressure_change"] = _with_total(shares, fields.pressure_change[:, None, None])[..., 0]
        if fields.ahead is not None:
            out["ahead"] = _with_total(shares, magnitudes(fields.ahead)[:, :, large] - now)


def _with_total(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """[site, any, any], and then the mean of the sites that have a value. Where none has power, all count alike."""
    rows = np.empty((len(values) + 1, *values.shape[1:]))
    rows[:-1] = values
    _average(rows, shares + 1e-6)
    return rows


@kernel
def _average(rows: np.ndarray, weights: np.ndarray) -> None:
    """Fills the last of `rows` with the weighted mean of the others' known values."""
    for i in range(rows.shape[1]):
        for j in range(rows.shape[2]):
            total = weight = 0.0
            for site in range(len(weights)):
                if not np.isnan(rows[site, i, j]):
                    total, weight = total + weights[site] * rows[site, i, j], weight + weights[site]
            rows[-1, i, j] = total / weight


@kernel
def _describe_wind(out: np.ndarray, values: np.ndarray, now: int, leads: np.ndarray, around: np.ndarray) -> None:
    """Fills the inputs of `ModelWind` from `values[row, step, quantity]`, in which the present is step `now`."""
    for row in range(out.shape[0]):
        for lead in range(len(leads)):
            inputs, at, own, group = out[row, lead], now + leads[lead], values[row], values[-1]
            speed, before, after = own[at, SPEED], at + around[_TWO_HOURS_BEFORE], at + around[_TWO_HOURS_AFTER]
            inputs.speed, inputs.u, inputs.v = speed, own[at, U], own[at, V]
            inputs.earlier_run = np.float32(own[at, EARLIER_SPEED]) - speed
            inputs.run_days = own[at, RUN_LEAD]
            for i in range(len(around)):
                inputs.around[i] = own[at + around[i], SPEED] - speed
            inputs.change, inputs.speed_now = speed - own[now, SPEED], own[now, SPEED]
            for i in range(2):
                inputs.heading[i] = own[at, U + i] / (speed + CALM)
                inputs.turning[i] = own[after, U + i] - own[before, U + i]
            inputs.group_departure = group[at, SPEED] - speed
            inputs.group_trend = group[after, SPEED] - group[before, SPEED]
            inputs.covered = 0.0 if np.isnan(speed) else _COVERED


@kernel
def _describe_alone(
    out: np.ndarray, alone: Expectation, edges: np.ndarray, error: np.ndarray, draft: np.ndarray, scale: np.ndarray
) -> None:
    """Fills the inputs of `WeatherAlone`. `edges` are the places of the 5 % and 95 % levels."""
    mean, quantiles, chance, covered = alone
    low, high = edges[0], edges[1]
    for row in range(out.shape[0]):
        for lead in range(out.shape[1]):
            if not covered[row, lead]:
                continue
            inputs = out[row, lead]
            for band, channel in enumerate(BANDS):
                centre, unit = draft[row, lead, channel], scale[row, lead, channel]
                inputs.departure[band] = (mean[row, lead, channel] - centre) / unit
                inputs.low[band] = (quantiles[row, lead, band, low] - centre) / unit
                inputs.high[band] = (quantiles[row, lead, band, high] - centre) / unit
                inputs.error[band] = error[row, channel] / unit
            for kind in range(chance.shape[2]):
                inputs.chance[kind] = np.log(chance[row, lead, kind] / _USUAL_CHANCE + 0.1)
