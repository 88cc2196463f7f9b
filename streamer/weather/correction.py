"""A source's short memory: how its calibration has lately been off, as a factor on its output and one on its input."""

from typing import NamedTuple

import numpy as np

from streamer.channels import BAND_OF, BANDS, LEARNING_UNITS
from streamer.state.pending import NEVER, Recent
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR
from streamer.weather.scales import LEAST_LEAP, SCALES

HALF_LIFE = 5 * DAY
# Once measurements stop, they fall to 1/e in these times: a part of a farm is soon mended, but a model stays changed.
OUTPUT_LASTS, INPUT_LASTS = 6 * DAY, 15 * DAY
# In learning units squared, times hours: a day of ordinary forecasts that needed no factor on the output; and the
# cost of a factor of e on the input.
NO_EXCESS, NO_RESCALING = 400.0, 300.0
# A site's factor on the input goes by its own errors for this share, and else by the group's.
OWN_SITE = 0.5
# The logarithms of the factors by which the source may be too strong.
DEPARTURES = SCALES[np.abs(SCALES) < 0.72]
# What is remembered of a day: by band the output's factor less one, and then the logarithm of the input's.
RESCALING = len(BANDS)
_DAYS_KEPT = 13
_UNITS = LEARNING_UNITS[list(BANDS)]


class Lately(NamedTuple):
    of_output: np.ndarray
    """[site, case, channel]"""
    of_input: np.ndarray
    """[site, case]"""
    left: np.ndarray
    """[case]: the share of the latter's effect that has not faded."""


class Correction(Stateful):
    """The output's factor serves when a part of a farm is out, and the input's when a model's wind has changed."""

    stored = {**dict.fromkeys(("sums", "errors", "latest", "scale"), "site"), "time": "", "by_day": ""}

    def __init__(self, sites: int) -> None:
        self.sums = np.zeros((sites, len(BANDS), 2))
        """Of forecast times error, and of the forecast squared."""
        self.errors = np.zeros((sites, len(DEPARTURES)))
        self.latest, self.time = np.zeros((sites, RESCALING + 1)), NEVER
        self.scale = np.ones(sites)
        """The believed scale at which all this was learned. At another, it would correct the same fault twice."""
        self.by_day = Recent(_DAYS_KEPT, (sites, RESCALING + 1), "site")

    def follow(self, scale: np.ndarray) -> None:
        other = self._is_other(scale)
        self.sums[other], self.errors[other], self.latest[other], self.scale = 0, 0, 0, scale

    def ahead(self, times: np.ndarray, scale: np.ndarray) -> Lately:
        latest = self.latest * ~self._is_other(scale)[:, None]
        return _faded(latest[:, None].repeat(len(times), axis=1), times - self.time)

    def as_of(self, moments: np.ndarray, times: np.ndarray) -> Lately:
        """The same by what was known on the day before each moment, so that their record owes nothing to hindsight."""
        days = moments // DAY
        return _faded(np.nan_to_num(self.by_day.take(days - 1)).swapaxes(0, 1), times - days * DAY)

    def learn(self, forecast: np.ndarray, outcomes: np.ndarray, tried: np.ndarray, time: int, seconds: int) -> None:
        """The first two are [site, step, band], and `tried[site, step, departure]` are squared errors."""
        errors, forecast = (outcomes - forecast) * _UNITS, forecast * _UNITS
        products = np.stack([forecast * errors, forecast * forecast + 0 * errors], axis=-1)
        kept, hours = 0.5 ** ((time - self.time) / HALF_LIFE), seconds / HOUR
        self.sums = kept * self.sums + hours * np.nansum(products, axis=1)
        self.errors = kept * self.errors + hours * np.nansum(tried, axis=1)
        costs = OWN_SITE * self.errors + (1 - OWN_SITE) * self.errors.mean(axis=0) + NO_RESCALING * DEPARTURES**2
        excess = self.sums[..., 0] / (self.sums[..., 1] + NO_EXCESS)
        self.latest, self.time = np.column_stack([excess, -DEPARTURES[costs.argmin(axis=1)]]), time
        self.by_day.put(time // DAY, self.latest)

    def _is_other(self, scale: np.ndarray) -> np.ndarray:
        return np.abs(np.log(scale / self.scale)) > LEAST_LEAP


def _faded(remembered: np.ndarray, ages: np.ndarray) -> Lately:
    of_output, of_input = (np.exp(-((ages / lasts) ** 2)) for lasts in (OUTPUT_LASTS, INPUT_LASTS))
    return Lately(1 + of_output[:, None] * remembered[..., BAND_OF], np.exp(remembered[..., RESCALING]), of_input)
