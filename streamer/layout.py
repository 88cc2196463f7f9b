"""A group's settings as the arrays and step counts that the mathematics uses."""

import zlib

import numpy as np

from streamer.config import NEAR_HORIZON, GroupConfig, seconds
from streamer.times import HOUR

EARTH_RADIUS_KM = 6371.0


class Layout:
    """Fixed for the life of an engine. Sites are in name order, and leads count steps.

    `leads` and `horizon` are those of the near-term forecast. `all_leads` goes on from there, on weather alone.
    """

    def __init__(self, config: GroupConfig) -> None:
        self.config = config
        self.step = seconds(config.step)
        self.sites = [site.site for site in config.sites]
        self.row_of = {name: row for row, name in enumerate(self.sites)}
        self.latitude = np.array([site.latitude for site in config.sites], dtype=float)
        self.longitude = np.array([site.longitude for site in config.sites], dtype=float)
        self.capacity = np.array([site.capacity for site in config.sites], dtype=float)
        # The 5-95 % band is always tracked, since coverage is scored on it.
        self.levels = np.array(sorted({*config.quantiles, 0.05, 0.95}))
        self.band = np.searchsorted(self.levels, [0.05, 0.95])

        asked, furthest = config.published_leads(), seconds(config.horizon) // self.step
        self.horizon = min(furthest, NEAR_HORIZON // self.step)
        # Warnings need a forecast for every hour up to the horizon, published or not.
        hourly = range(self.steps(HOUR), self.horizon + 1, self.steps(HOUR))
        self.all_leads = np.array(sorted({*asked, *hourly, self.horizon, furthest}), dtype=np.int64)
        self.leads = self.all_leads[self.all_leads <= self.horizon]
        self.lead_widths = np.gradient(self.leads) if len(self.leads) > 1 else np.ones(1)
        """The steps that each of `leads` stands for."""
        self.published = np.searchsorted(self.all_leads, asked)

        # Differs between groups, so that their periodic work falls on different steps.
        self.phase = zlib.crc32("\n".join(self.sites).encode())

    def steps(self, duration: float) -> int:
        """The steps in a duration given in seconds; at least one."""
        return max(1, round(duration / self.step))

    def decay(self, half_life: float) -> float:
        """The factor per step that halves a memory in `half_life` seconds."""
        return float(0.5 ** (self.step / half_life))

    def distances(self) -> np.ndarray:
        """Kilometres between sites, [site, site]. Sites without coordinates are far off, and ranked by name."""
        north, east = np.radians(self.latitude), np.radians(self.longitude)
        haversine = (
            np.sin((north[:, None] - north) / 2) ** 2
            + np.cos(north[:, None]) * np.cos(north) * np.sin((east[:, None] - east) / 2) ** 2
        )
        distance = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
        rows = np.arange(len(self.sites))
        distance = np.where(np.isnan(distance), 1e5 + np.abs(rows[:, None] - rows), distance)
        np.fill_diagonal(distance, 0)
        return distance

    def neighbours(self, count: int) -> np.ndarray:
        """Each site followed by those nearest to it, [site, min(count, sites)]."""
        distance = self.distances()
        np.fill_diagonal(distance, -1)
        return np.ascontiguousarray(np.argsort(distance, axis=1, kind="stable")[:, :count])
