"""What each site's power is measured against, and the range it can take."""

import numpy as np

from streamer import reading
from streamer.channels import POWER, SPEED
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import Stateful

HIGHEST_SPEED = 120.0
# Without a stated capacity, a site is taken to draw at most this share of its peak.
_LARGEST_DRAW = 0.05


class Capacity(Stateful):
    """A site with no stated capacity goes by the highest power that it has held for two samples running."""

    stored = {"peak": "site", "held": "site", "last": "site", "extremes": "site"}

    def __init__(self, layout: Layout) -> None:
        self.stated = layout.capacity
        self.all_stated = bool(np.isfinite(self.stated).all())
        self.peak, self.held, self.last = np.full((3, len(layout.sites)), np.nan)
        self.extremes = np.tile([0.0, 1.0], (len(layout.sites), 1))
        """The lowest and highest share of capacity: turbines draw a little at rest, and can pass their rating.
        A lone reading lifts the highest only until the next."""
        self._bounds = np.tile([-HIGHEST_SPEED, HIGHEST_SPEED], (len(layout.sites) + 1, 4, 1))
        self._bounds[:, SPEED, 0] = 0

    @property
    def units(self) -> np.ndarray:
        """The power that counts as 1."""
        return self.stated if self.all_stated else np.where(np.isnan(self.stated), self.peak, self.stated)

    def shares(self, readings: np.ndarray) -> np.ndarray:
        """Each site's power as a share of capacity; NaN where it was curtailed or not available."""
        shares = np.full(len(readings), np.nan)
        _to_shares(shares, readings, self.stated, self.peak, self.held, self.last, self.extremes)
        return shares

    def bounds(self, weights: np.ndarray) -> np.ndarray:
        """[row, channel, lowest and highest], given each site's weight in the total."""
        self._bounds[:-1, POWER], self._bounds[-1, POWER] = self.extremes, weights @ self.extremes
        return self._bounds


@kernel
def _to_shares(
    shares: np.ndarray,
    readings: np.ndarray,
    stated: np.ndarray,
    peak: np.ndarray,
    held: np.ndarray,
    last: np.ndarray,
    extremes: np.ndarray,
) -> None:
    for site in range(len(shares)):
        power = readings[site, reading.POWER]
        if np.isnan(power) or readings[site, reading.CURTAILED] == 1 or readings[site, reading.AVAILABLE] == 0:
            continue
        size = abs(power) + 1e-9
        if not np.isnan(last[site]) and not held[site] >= min(size, last[site]):
            held[site] = min(size, last[site])
        peak[site] = size if np.isnan(held[site]) else held[site]
        last[site] = size
        # A lone value above the peak may be a spike or a record; it counts as the peak until a second confirms it.
        shares[site] = (
            min(max(power / peak[site], -_LARGEST_DRAW), 1.0) if np.isnan(stated[site]) else power / stated[site]
        )
        extremes[site, 0] = min(extremes[site, 0], shares[site])
        sustained = held[site] / stated[site] if held[site] > stated[site] else 1.0
        extremes[site, 1] = max(sustained, shares[site])
