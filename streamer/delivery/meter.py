"""What the meters read at a step, and what explains it."""

from typing import NamedTuple

import numpy as np

from streamer import reading
from streamer.compiled import kernel, unknown
from streamer.delivery.episodes import Episodes
from streamer.delivery.kinds import CURTAILED, NONE, SILENT, STANDSTILL, UNAVAILABLE, MeterReading
from streamer.delivery.restrictions import Restrictions
from streamer.inputs.curve import PowerCurve
from streamer.inputs.sensors.verdicts import OUT_OF_RANGE, SPIKE, TRUSTED
from streamer.layout import Layout
from streamer.state.stateful import Stateful

# A limit holds the power back once this share of it is reached.
BINDING = 0.95
# While this share of a site is available, its power still tells what the whole would make.
REPRESENTATIVE = 0.5


class RestrictionEffects(NamedTuple):
    """What the restrictions that were known at a step did to each site."""

    shut: np.ndarray
    """For most of the step it was allowed nothing."""
    held: np.ndarray
    """Its power says nothing about the wind."""
    share: np.ndarray
    """Otherwise, the share of it that was available."""
    restricted: np.ndarray
    """Any of these."""


class Meter(Stateful):
    stored = {"restrictions": "", "episodes": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.restrictions, self.episodes = layout, Restrictions(layout), Episodes(layout)
        sites = len(layout.sites)
        nowhere = np.zeros(sites, dtype=bool)
        self._unplanned = RestrictionEffects(nowhere, nowhere, np.ones(sites), nowhere)
        self._seen = MeterReading._make(np.empty(sites, kind) for kind in (float, float, float, np.int64, bool))

    def allow_for_restrictions(self, time: int, readings: np.ndarray, units: np.ndarray) -> RestrictionEffects:
        """Changes `readings` so that the learners see possible power only: scaled up to the whole site, or flagged."""
        if not self.restrictions.versions or (allowed := self.restrictions.allowed(time, np.array([time]))) is None:
            return self._unplanned
        available, limit, power = allowed.available()[:-1, 0], allowed.binding()[:, 0], readings[:, reading.POWER]
        shut = allowed.running()[:-1, 0] < REPRESENTATIVE
        at_limit = (power >= BINDING * limit[:-1]) | (np.nansum(power) >= BINDING * limit[-1])
        held = at_limit | (available < REPRESENTATIVE)
        planned = RestrictionEffects(shut, held, np.where(held, 1.0, available), held | (available < 1))
        readings[held, reading.CURTAILED] = 1
        readings[(planned.share < 1) & (power > STANDSTILL * units), reading.AVAILABLE] = 1
        power[:] = np.minimum(power / planned.share, np.fmax(power, units))
        return planned

    def read(
        self,
        reported: np.ndarray,
        verdicts: np.ndarray,
        planned: RestrictionEffects,
        units: np.ndarray,
        curve: PowerCurve,
        time: int,
        elapsed: int,
    ) -> np.ndarray:
        """[row]: the power as a share of capacity, whatever the flags, and even if a cap makes it look frozen.

        The total's is left unknown.
        """
        power, seen = unknown(len(reported) + 1), self._seen
        _read_power(power, seen.metered, reported, verdicts, units, planned.share)
        _read_weather(seen.speed, seen.temperature, reported, verdicts)
        _read_flags(seen.flagged, seen.planned, power, reported, planned.shut, planned.held, planned.share)
        self.episodes.update(seen, curve, time, elapsed)
        return power


@kernel
def _read_power(
    power: np.ndarray,
    of_whole: np.ndarray,
    reported: np.ndarray,
    verdicts: np.ndarray,
    units: np.ndarray,
    share: np.ndarray,
) -> None:
    """As shares of capacity: what each meter read, and that scaled up from the `share` that was available."""
    for site in range(len(reported)):
        if verdicts[site, reading.POWER] not in (OUT_OF_RANGE, SPIKE):
            power[site] = reported[site, reading.POWER] / units[site]
        of_whole[site] = power[site] / share[site]


@kernel
def _read_weather(speed: np.ndarray, temperature: np.ndarray, reported: np.ndarray, verdicts: np.ndarray) -> None:
    """Each site's speed if it is trusted, and its temperature."""
    for site in range(len(reported)):
        speed[site] = reported[site, reading.SPEED] if verdicts[site, reading.SPEED] == TRUSTED else np.nan
        temperature[site] = reported[site, reading.TEMPERATURE]


@kernel
def _read_flags(
    flagged: np.ndarray,
    explained: np.ndarray,
    power: np.ndarray,
    reported: np.ndarray,
    shut: np.ndarray,
    held: np.ndarray,
    share: np.ndarray,
) -> None:
    """Each site's flag, and whether a restriction explains its power; see `MeterReading`."""
    for site in range(len(reported)):
        # A restriction that allows some power does not explain a standstill.
        available, running = reported[site, reading.AVAILABLE], power[site] > STANDSTILL
        explained[site] = shut[site] or (held[site] and running)
        if np.isnan(available):
            flagged[site] = SILENT
        elif available == 0 and not (running and share[site] < 1):
            flagged[site] = UNAVAILABLE
        else:
            flagged[site] = CURTAILED if reported[site, reading.CURTAILED] == 1 else NONE
