"""What a forecast from weather must know of the sites, and the limits that those set it."""

from typing import NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER
from streamer.compiled import clip, kernel
from streamer.weather.outlook import Expectation


class Plant(NamedTuple):
    """What is known of the sites, apart from the weather."""

    has: np.ndarray
    """[site, channel]: whether it has ever been measured."""
    units: np.ndarray
    """[site]: the power that counts as 1."""
    shares: np.ndarray
    """[site]: its part in the total."""
    bounds: np.ndarray
    """[row, channel, lowest and highest]"""

    @property
    def newcomers(self) -> list[int]:
        """The sites that have never reported."""
        return [site for site, has in enumerate(self.has.tolist()) if not any(has)]

    def limit(self, expected: Expectation, has: np.ndarray) -> Expectation:
        """Within the bounds, and with only the channels that each site `has`."""
        has = np.vstack([has, np.zeros(len(CHANNELS), dtype=bool)])
        has[:-1, POWER] &= np.isfinite(self.units)
        has[-1, POWER] = (has[:-1, POWER] & (self.shares > 0)).any()
        mean, quantiles = expected.mean.copy(), expected.quantiles.copy()
        _limit(mean, quantiles, has, self.bounds)
        return expected._replace(mean=mean, quantiles=quantiles)


@kernel
def _limit(mean: np.ndarray, quantiles: np.ndarray, has: np.ndarray, bounds: np.ndarray) -> None:
    """`mean[row, lead, channel]` and `quantiles[row, lead, band, level]`, in place."""
    for row in range(len(mean)):
        for channel in range(len(CHANNELS)):
            lowest, highest = bounds[row, channel, 0], bounds[row, channel, 1]
            for lead in range(mean.shape[1]):
                mean[row, lead, channel] = (
                    clip(mean[row, lead, channel], lowest, highest) if has[row, channel] else np.nan
                )
        for band, channel in enumerate(BANDS):
            lowest, highest = bounds[row, channel, 0], bounds[row, channel, 1]
            for lead in range(mean.shape[1]):
                for level, value in enumerate(quantiles[row, lead, band]):
                    quantiles[row, lead, band, level] = clip(value, lowest, highest) if has[row, channel] else np.nan
