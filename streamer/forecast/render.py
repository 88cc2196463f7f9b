"""An issue as forecast messages."""

from typing import Any

import numpy as np

from streamer.channels import CHANNELS, POWER, POWER_BAND, SPEED, SPEED_BAND, U, V
from streamer.forecast.forecaster import DRAFT, Prediction
from streamer.forecast.issuer import Issued
from streamer.layout import Layout
from streamer.times import format_time

Bodies = list[tuple[int, dict[str, Any]]]
# A site with neither measurements nor runs borrows a neighbour's forecast, with bands this many times as wide.
BORROWED_WIDENING = 1.5


class ForecastWriter:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.seconds = (layout.all_leads[layout.published] * layout.step).tolist()
        self.level_names = [str(level) for level in layout.config.quantiles]
        self.levels = np.searchsorted(layout.levels, layout.config.quantiles)
        self._far = np.full(len(layout.all_leads) - len(layout.leads), np.nan)
        self.neighbours = layout.neighbours(len(layout.sites))

    def bodies(self, issued: Issued, units: np.ndarray, warm: np.ndarray) -> Bodies:
        """Each row's own fields. `units` is the power that counts as 1, per row."""
        published, forecast = self.layout.published, issued.forecast
        mean = forecast.mean[:, published].transpose(0, 2, 1).copy()
        quantiles = forecast.quantiles[:, published][..., self.levels].transpose(0, 2, 3, 1).copy()
        chance = forecast.chance[:, published].transpose(0, 2, 1).copy()
        self._borrow(mean, quantiles, chance, units)
        direction = _rounded(np.degrees(np.arctan2(-mean[:, U], -mean[:, V])), 1) % 360
        direction = direction.round(1)
        power, power_bands = _in_units(mean[:, POWER], units), _in_units(quantiles[:, POWER_BAND], units)
        differs = [False] * len(units) if issued.delivered is None else issued.delivered.differs.tolist()
        if issued.delivered is not None:
            limit = issued.delivered.limit[:, published]
            metered = np.minimum(_in_units(issued.delivered.mean[:, published], units), limit, order="C")
            metered_bands = _in_units(issued.delivered.quantiles[:, published][..., self.levels].swapaxes(1, 2), units)
            np.minimum(metered_bands, limit[:, None], out=metered_bands)
        mean, speed_bands, chance = _rounded(mean, 3), _rounded(quantiles[:, SPEED_BAND], 3), _rounded(chance, 3)

        times = [format_time(issued.time + seconds) for seconds in self.seconds]
        measured_until = None if issued.measured_until is None else format_time(issued.measured_until)
        reasons, reach = list(issued.reasons), self._weather_reach(forecast.covered) if issued.expects_weather else None
        bodies = []
        for row, has in enumerate(np.isfinite(mean[:, :, 0]).tolist()):
            if row == len(reasons) - 1 and not has[POWER]:
                continue
            covered, last_covered = reach[row] if reach else (len(times), len(times))
            if covered < len(times):
                reasons[row] = [*reasons[row], "nwp_short" if covered else "nwp_missing"]
            body: dict[str, Any] = {"status": "ok" if warm[row] else "warming"}
            if reasons[row]:
                body = {"status": "degraded", "reason": ",".join(reasons[row])}
            body["measured_until"], body["times"] = measured_until, times
            if has[SPEED]:
                bands = dict(zip(self.level_names, speed_bands[row], strict=True))
                body["speed"] = {"mean": mean[row, SPEED], "quantiles": bands}
            if has[U]:
                if mean[row, U : V + 1].any():  # a dead calm has none
                    body["direction"] = direction[row]
                body["u"], body["v"] = mean[row, U], mean[row, V]
            if has[POWER]:
                bands = dict(zip(self.level_names, power_bands[row], strict=True))
                body["power"] = {"mean": power[row], "quantiles": bands}
            if has[POWER] and differs[row]:
                bands = dict(zip(self.level_names, metered_bands[row], strict=True))
                body["delivered"] = {"mean": metered[row], "quantiles": bands}
            if has[SPEED] or has[POWER]:
                body["ramp"] = {"up": chance[row, 0], "down": chance[row, 1]}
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
                key: _rounded(np.append(values, self._far)[self.layout.published], 4) for key, values in series.items()
            }
            if said := {key: values for key, values in said.items() if np.isfinite(values).any()}:
                own[name] = said
        return own

    def _borrow(self, mean: np.ndarray, quantiles: np.ndarray, chance: np.ndarray, units: np.ndarray) -> None:
        heard = np.isfinite(mean[:-1, :, 0]).any(axis=1)
        for site in np.flatnonzero(~heard) if heard.any() else ():
            donor = self.neighbours[site, heard[self.neighbours[site]].argmax()]
            mean[site], chance[site] = mean[donor], chance[donor]
            centre = mean[donor, [SPEED, POWER], None]
            widened = centre + BORROWED_WIDENING * (quantiles[donor] - centre)
            quantiles[site, 0] = np.maximum(widened[0], 0)
            quantiles[site, 1] = np.clip(
                widened[1], min(0, quantiles[donor, 1].min()), max(1, quantiles[donor, 1].max())
            )
            if np.isnan(units[site]):
                mean[site, POWER] = np.nan

    def _weather_reach(self, covered: np.ndarray) -> list[tuple[int, int]]:
        """Per row, how many published leads a run covers, and how many lie up to the last of those."""
        covered = covered[:, self.layout.published]
        last = (covered * np.arange(1, covered.shape[1] + 1)).max(axis=1)
        return list(zip(covered.sum(axis=1).tolist(), last.tolist(), strict=True))


def _in_units(shares: np.ndarray, units: np.ndarray) -> np.ndarray:
    """By row, to five figures at capacity, whatever the unit of power."""
    units = units.reshape(-1, *[1] * (shares.ndim - 1))
    places = 10.0 ** (4 - np.floor(np.log10(units)))
    return np.ascontiguousarray(np.rint(shares * units * places) / places + 0.0)


def _rounded(values: np.ndarray, places: int) -> np.ndarray:
    return values.round(places) + 0.0  # adding zero turns -0.0 into 0.0
