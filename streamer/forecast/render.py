"""An issue as forecast messages."""

from math import isfinite, isnan
from typing import Any

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER, POWER_BAND, SPEED, SPEED_BAND, U, V
from streamer.compiled import kernel
from streamer.delivery.delivered import DeliveredPower
from streamer.forecast.forecaster import DRAFT, Prediction
from streamer.forecast.issuer import Issued
from streamer.layout import Layout
from streamer.times import format_time
from streamer.weather.outlook import Expectation

Bodies = list[tuple[int, dict[str, Any]]]
# A site with neither measurements nor runs borrows a neighbour's forecast, with bands this many times as wide.
BORROWED_WIDENING = 1.5
# A row's series after the channels' means: then come the quantiles of speed, and those of power.
_DIRECTION, _CHANCE, _QUANTILES = len(CHANNELS), len(CHANNELS) + 1, len(CHANNELS) + 3


class ForecastWriter:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.seconds = layout.all_leads[layout.published] * layout.step
        self.level_names = [str(level) for level in layout.config.quantiles]
        self.levels = np.searchsorted(layout.levels, layout.config.quantiles)
        self._far = np.full(len(layout.all_leads) - len(layout.leads), np.nan)
        self.neighbours = layout.neighbours(len(layout.sites))

    def bodies(self, issued: Issued, units: np.ndarray, warm: list[bool]) -> Bodies:
        """Each row's own fields. `units` is the power that counts as 1, per row."""
        published, forecast, levels = self.layout.published, issued.forecast, len(self.levels)
        if any(all(map(isnan, site)) for site in forecast.mean[:-1, published.item(0)].tolist()):
            forecast = self._borrow(forecast, units)
        series = np.empty((len(units), _QUANTILES + 2 * levels, len(published)))
        mean, quantiles, chance = map(np.ascontiguousarray, forecast[:3])
        _lay_out(series, mean, quantiles, chance, units, published, self.levels)
        differs = [False] * len(units) if issued.delivered is None else issued.delivered.differs.tolist()

        times = list(map(format_time, (issued.time + self.seconds).tolist()))
        measured_until = None if issued.measured_until is None else format_time(issued.measured_until)
        reasons, reach = list(issued.reasons), self._weather_reach(forecast.covered) if issued.expects_weather else None
        bodies = []
        names = self.level_names
        for row, first in enumerate(series[:, : len(CHANNELS), 0].tolist()):
            has = list(map(isfinite, first))
            if row == len(reasons) - 1 and not has[POWER]:
                continue
            covered, last_covered = reach[row] if reach else (len(times), len(times))
            if covered < len(times):
                reasons[row] = [*reasons[row], "nwp_short" if covered else "nwp_missing"]
            body: dict[str, Any] = {"status": "ok" if warm[row] else "warming"}
            if reasons[row]:
                body = {"status": "degraded", "reason": ",".join(reasons[row])}
            body["measured_until"], body["times"], own = measured_until, times, series[row]
            if has[SPEED]:
                body["speed"] = {"mean": own[SPEED], "quantiles": dict(zip(names, own[_QUANTILES:], strict=False))}
            if has[U]:
                u, v = own[U], own[V]
                if first[U] or u.any() or v.any():  # a dead calm has none
                    body["direction"] = own[_DIRECTION]
                body["u"], body["v"] = u, v
            if has[POWER]:
                body["power"] = {"mean": own[POWER], "quantiles": dict(zip(names, own[-levels:], strict=False))}
            if has[POWER] and differs[row]:
                assert issued.delivered is not None
                body["delivered"] = self._delivered(issued.delivered, row, units[row])
            if has[SPEED] or has[POWER]:
                body["ramp"] = {"up": own[_CHANCE], "down": own[_CHANCE + 1]}
            if 0 < last_covered < len(times):
                body["nwp_until"] = times[last_covered - 1]
            if issued.estimators:
                body["estimators"] = issued.estimators[row]
            bodies.append((row, body))
        return bodies

    def own_forecasts(
        self, row: int, prediction: Prediction, extras: dict[str, dict[str, np.ndarray]], unit: float
    ) -> dict[str, Any]:
        """Each estimator's forecast for one row. NaN, for no opinion, is published as null."""
        own = {}
        for (name, more), mean in zip(extras.items(), prediction.means[:DRAFT, row], strict=True):
            series = dict(zip(CHANNELS, (mean * [1, 1, 1, unit]).T, strict=True))
            series |= {key: values[row] for key, values in more.items() if row < len(values)}
            said = {
                key: np.append(values, self._far)[self.layout.published].round(4) + 0.0
                for key, values in series.items()
            }
            if said := {key: values for key, values in said.items() if np.isfinite(values).any()}:
                own[name] = said
        return own

    def _delivered(self, delivered: DeliveredPower, row: int, unit: float) -> dict[str, Any]:
        published = self.layout.published
        series = np.vstack([delivered.mean[row], delivered.quantiles[row].T[self.levels]]).take(published, axis=1)
        to_power(series.ravel(), unit)
        mean, *bands = np.minimum(series, delivered.limit[row, published])
        return {"mean": mean, "quantiles": dict(zip(self.level_names, bands, strict=True))}

    def _borrow(self, forecast: Expectation, units: np.ndarray) -> Expectation:
        mean, quantiles, chance = (part.copy() for part in forecast[:3])
        heard = np.isfinite(mean[:-1, self.layout.published[0]]).any(axis=1)
        for site in np.flatnonzero(~heard) if heard.any() else ():
            donor = self.neighbours[site, heard[self.neighbours[site]].argmax()]
            mean[site], chance[site] = mean[donor], chance[donor]
            centre, power = (
                mean[donor][:, BANDS, None],
                quantiles[donor, self.layout.published, POWER_BAND][:, self.levels],
            )
            widened = centre + BORROWED_WIDENING * (quantiles[donor] - centre)
            quantiles[site, :, SPEED_BAND] = np.maximum(widened[:, SPEED_BAND], 0)
            quantiles[site, :, POWER_BAND] = widened[:, POWER_BAND].clip(min(0, power.min()), max(1, power.max()))
            if np.isnan(units[site]):
                mean[site, :, POWER] = np.nan
        return Expectation(mean, quantiles, chance, forecast.covered)

    def _weather_reach(self, covered: np.ndarray) -> list[tuple[int, int]]:
        """Per row, how many published leads a run covers, and how many lie up to the last of those."""
        covered = covered[:, self.layout.published]
        last = (covered * np.arange(1, covered.shape[1] + 1)).max(axis=1)
        return list(zip(covered.sum(axis=1).tolist(), last.tolist(), strict=True))


@kernel
def _lay_out(
    series: np.ndarray,
    mean: np.ndarray,
    quantiles: np.ndarray,
    chance: np.ndarray,
    units: np.ndarray,
    leads: np.ndarray,
    levels: np.ndarray,
) -> None:
    """Each row's numbers as they are published, [row, series, lead]."""
    for row in range(len(series)):
        out = series[row]
        for i, lead in enumerate(leads):
            for channel in (SPEED, U, V):
                out[channel, i] = _round(mean[row, lead, channel], 1000.0)
            bearing = np.degrees(np.arctan2(-mean[row, lead, U], -mean[row, lead, V]))
            out[_DIRECTION, i], out[POWER, i] = _round(_round(bearing, 10.0) % 360, 10.0), mean[row, lead, POWER]
            for kind in range(2):
                out[_CHANCE + kind, i] = _round(chance[row, lead, kind], 1000.0)
            for k, level in enumerate(levels):
                out[_QUANTILES + k, i] = _round(quantiles[row, lead, SPEED_BAND, level], 1000.0)
                out[_QUANTILES + len(levels) + k, i] = quantiles[row, lead, POWER_BAND, level]
        to_power(out[POWER], units[row])
        to_power(out[-len(levels) :].reshape(-1), units[row])


@kernel
def to_power(shares: np.ndarray, unit: float) -> None:
    """To five figures at capacity, whatever the unit of power."""
    steps_per_unit = 10.0 ** (4 - np.floor(np.log10(unit)))
    for i in range(len(shares)):
        shares[i] = _round(shares[i] * unit, steps_per_unit)


@kernel
def _round(value: float, steps_per_unit: float) -> float:
    return np.rint(value * steps_per_unit) / steps_per_unit + 0.0  # adding zero turns -0.0 into 0.0
