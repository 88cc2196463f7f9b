"""What the meters read at a step, and what explains it."""

from typing import NamedTuple

import numpy as np

from streamer import reading
from streamer.delivery.episodes import CURTAILED, NONE, SILENT, STANDSTILL, UNAVAILABLE, Episodes, Seen
from streamer.delivery.restrictions import Restrictions
from streamer.inputs.curve import PowerCurve
from streamer.inputs.sensors.verdicts import OUT_OF_RANGE, SPIKE, TRUSTED
from streamer.layout import Layout
from streamer.state.stateful import Stateful

# A limit holds the power back once this share of it is reached.
BINDING = 0.95
# While this share of a site is available, its power still tells what the whole would make.
REPRESENTATIVE = 0.5


class Planned(NamedTuple):
    """What the restrictions that were known at a step did to each site."""

    shut: np.ndarray
    """It was allowed nothing."""
    held: np.ndarray
    """Its power says nothing about the wind."""
    share: np.ndarray
    """Otherwise, the share of it that was available."""

    @property
    def restricted(self) -> np.ndarray:
        return self.held | (self.share < 1)


class Meter(Stateful):
    stored = {"restrictions": "", "episodes": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.restrictions, self.episodes = layout, Restrictions(layout), Episodes(layout)
        nowhere = np.zeros(len(layout.sites), dtype=bool)
        self._unplanned = Planned(nowhere, nowhere, np.ones(len(nowhere)))

    def allow_for_restrictions(self, time: int, readings: np.ndarray, units: np.ndarray) -> Planned:
        """Changes `readings` so that the learners see possible power only: scaled up to the whole site, or flagged."""
        allowed, power = self.restrictions.allowed(time, np.array([time])), readings[:, reading.POWER]
        if allowed is None:
            return self._unplanned
        available, limit = allowed.available[:-1, 0], allowed.limit[:, 0]
        shut = (available == 0) | (limit[:-1] == 0) | (limit[-1] == 0)
        at_limit = (power >= BINDING * limit[:-1]) | (np.nansum(power) >= BINDING * limit[-1])
        held = shut | at_limit | (available < REPRESENTATIVE)
        planned = Planned(shut, held, np.where(held, 1, available))
        readings[held, reading.CURTAILED] = 1
        readings[(planned.share < 1) & (power > STANDSTILL * units), reading.AVAILABLE] = 1
        power[:] = np.minimum(power / planned.share, np.fmax(power, units))
        return planned

    def read(
        self,
        reported: np.ndarray,
        verdicts: np.ndarray,
        planned: Planned,
        units: np.ndarray,
        curve: PowerCurve,
        elapsed: int,
    ) -> np.ndarray:
        """Each site's power as a share of capacity, whatever its flags, and even if a cap makes it look frozen."""
        power = reported[:, reading.POWER] / units
        power[(verdicts[:, reading.POWER] == OUT_OF_RANGE) | (verdicts[:, reading.POWER] == SPIKE)] = np.nan
        speed = np.where(verdicts[:, reading.SPEED] == TRUSTED, reported[:, reading.SPEED], np.nan)
        # A restriction that allows some power does not explain a standstill.
        available, running = reported[:, reading.AVAILABLE], power > STANDSTILL
        unavailable = (available == 0) & ~(running & (planned.share < 1))
        flagged = np.where(unavailable, UNAVAILABLE, np.where(reported[:, reading.CURTAILED] == 1, CURTAILED, NONE))
        flagged[np.isnan(available)] = SILENT
        explained = planned.shut | (planned.held & running)
        seen = Seen(power / planned.share, speed, reported[:, reading.TEMPERATURE], flagged, explained)
        self.episodes.update(seen, curve, elapsed)
        return power
