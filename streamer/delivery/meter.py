"""What the meters read at a step, and what explains it."""

import numpy as np

from streamer import reading
from streamer.delivery.episodes import CURTAILED, NONE, SILENT, UNAVAILABLE, Episodes, Seen
from streamer.delivery.restrictions import Restrictions
from streamer.inputs.curve import PowerCurve
from streamer.inputs.sensors.verdicts import OUT_OF_RANGE, SPIKE, TRUSTED
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY

# A limit holds the power back once this share of it is reached.
BINDING = 0.95


class Meter(Stateful):
    stored = {"restrictions": "", "episodes": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.restrictions, self.episodes = layout, Restrictions(layout), Episodes(layout)
        self._unplanned = np.zeros(len(layout.sites), dtype=bool)

    def planned(self, time: int, reported: np.ndarray) -> np.ndarray:
        """[site]: whether a restriction that was known at this step held its power back."""
        if not self.restrictions.versions:
            return self._unplanned
        if time % DAY == 0:
            self.restrictions.forget(time)
        allowed, power = self.restrictions.allowed(time, np.array([time])), reported[:, reading.POWER]
        if allowed is None:
            return self._unplanned
        available, limit = allowed.available[:-1, 0], allowed.limit[:, 0]
        at_limit = (power >= BINDING * limit[:-1]) | (limit[:-1] == 0) | (np.nansum(power) >= BINDING * limit[-1])
        limited = np.isfinite(np.fmin(limit[:-1], limit[-1])) & (reported[:, reading.CURTAILED] == 1)
        # A limit on the group says nothing of a turbine that is out of order.
        broken = (reported[:, reading.AVAILABLE] == 0) & (limit[:-1] > 0) & (limit[-1] > 0)
        return (available < 1) | ((at_limit | limited) & ~broken)

    def read(
        self,
        reported: np.ndarray,
        verdicts: np.ndarray,
        planned: np.ndarray,
        units: np.ndarray,
        curve: PowerCurve,
        elapsed: int,
    ) -> np.ndarray:
        """Each site's power as a share of capacity, whatever its flags, and even if a cap makes it look frozen."""
        power = reported[:, reading.POWER] / units
        power[(verdicts[:, reading.POWER] == OUT_OF_RANGE) | (verdicts[:, reading.POWER] == SPIKE)] = np.nan
        speed = np.where(verdicts[:, reading.SPEED] == TRUSTED, reported[:, reading.SPEED], np.nan)
        available = reported[:, reading.AVAILABLE]
        flagged = np.where(available == 0, UNAVAILABLE, np.where(reported[:, reading.CURTAILED] == 1, CURTAILED, NONE))
        flagged[np.isnan(available)] = SILENT
        self.episodes.update(Seen(power, speed, reported[:, reading.TEMPERATURE], flagged, planned), curve, elapsed)
        return power
