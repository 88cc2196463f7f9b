"""What each site's power is measured against, and the range it can take."""

import numpy as np

from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.step import POWER, SPEED

HIGHEST_SPEED = 120.0


class Capacity(Stateful):
    """A site with no stated capacity goes by the highest power that it has held for two samples running."""

    stored = {"peak": "site", "last": "site", "extremes": "site"}

    def __init__(self, layout: Layout) -> None:
        self.stated = layout.capacity
        self.all_stated = bool(np.isfinite(self.stated).all())
        self.peak, self.last = np.full((2, len(layout.sites)), np.nan)
        self.extremes = np.tile([0.0, 1.0], (len(layout.sites), 1))
        """The lowest and highest share of capacity: turbines draw a little at rest, and can pass their rating."""

    @property
    def units(self) -> np.ndarray:
        """The power that counts as 1."""
        return self.stated if self.all_stated else np.where(np.isnan(self.stated), self.peak, self.stated)

    def shares(self, power: np.ndarray) -> np.ndarray:
        if np.isnan(power).all():
            return power
        size = np.abs(power) + 1e-9
        self.peak = np.fmax(self.peak, np.where(np.isnan(self.peak), size, np.minimum(size, self.last)))
        self.last = np.where(np.isnan(size), self.last, size)
        # A lone value above the peak may be a spike or a record; it counts as the peak until a second confirms it.
        shares = np.where(np.isnan(self.stated), np.clip(power / self.units, -0.05, 1), power / self.units)
        np.fmin(self.extremes[:, 0], shares, out=self.extremes[:, 0])
        np.fmax(self.extremes[:, 1], shares, out=self.extremes[:, 1])
        return shares

    def bounds(self, weights: np.ndarray) -> np.ndarray:
        """[row, channel, lowest and highest], given each site's weight in the total."""
        bounds = np.empty((len(weights) + 1, 4, 2))
        bounds[:] = -HIGHEST_SPEED, HIGHEST_SPEED
        bounds[:, SPEED, 0] = 0
        bounds[:-1, POWER], bounds[-1, POWER] = self.extremes, weights @ self.extremes
        return bounds
