"""What the weather says about the time ahead, as the rest of the engine sees it."""

from typing import NamedTuple

import numpy as np

from streamer.channels import POWER
from streamer.weather.leads import PAST_LEADS


class Expectation(NamedTuple):
    """A forecast. Each part is [row, lead, ...], and NaN for what a row does not have."""

    mean: np.ndarray
    """By channel."""
    quantiles: np.ndarray
    """By band, then by the group's levels."""
    chance: np.ndarray
    """By kind of ramp."""
    covered: np.ndarray
    """Whether a run reaches. For the total, at any site."""


class Opinion(NamedTuple):
    """One source's. Each is [site, case, ...], and NaN where the source has nothing to say."""

    mean: np.ndarray
    """By channel."""
    spread: np.ndarray
    """By band and `LEVELS`: each quantile less the mean."""
    chance: np.ndarray
    """By kind of ramp."""
    decay: np.ndarray
    """The share by which its variance is above that of its record, because its run is overdue."""


class SourceForecast(NamedTuple):
    """One source by itself. Each part is [site, lead, band, ...]."""

    mean: np.ndarray
    quantiles: np.ndarray
    weight: np.ndarray


class WeatherOutlook(NamedTuple):
    alone: Expectation
    """From the sources alone, at every lead; from the climate where no run reaches."""
    said: np.ndarray
    """[site, step, channel]: the sources' mean for the step before, for the present one, and at the leads."""
    sources: dict[str, SourceForecast]
    wind: np.ndarray
    """[site, step, quantity], as `Archive.read` gives it: the sources' winds, on one scale and averaged."""
    now: int
    """The position of the present among the steps of `wind`."""
    around: np.ndarray
    """`AROUND_HOURS` in steps."""

    @property
    def lately(self) -> np.ndarray:
        """[site, the step before and the present one, channel]"""
        return self.said[:, : len(PAST_LEADS)]

    @property
    def present_power(self) -> np.ndarray:
        return self.lately[:, -1, POWER]

    def carried(self, steps: int, places: np.ndarray) -> "WeatherOutlook | None":
        """As seen so many `steps` later, when its leads at `places` are the near ones. None if its runs have ended."""
        said = self.said[:, steps:]
        alone = Expectation._make([part.take(places, axis=1) for part in self.alone])
        if not alone.covered.any() and np.isnan(said[:, : len(PAST_LEADS)]).all():
            return None
        return WeatherOutlook(alone, said, {}, self.wind[:, steps:], self.now, self.around)
