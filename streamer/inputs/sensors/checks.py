"""Runs the sensor checks on each step and counts what they find."""

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.inputs.sensors import frozen, spikes, witnesses
from streamer.inputs.sensors.evidence import Installation, SensorPast
from streamer.inputs.sensors.verdicts import DISAGREES, FROZEN, KINDS, OUT_OF_RANGE, TRUSTED
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY

_NEIGHBOURS = 4
# Speed, direction, speed_std, power and pressure. The last may be a mountain station's own.
_LOWEST = (0.0, 0.0, 0.0, -1e12, 500.0)
_HIGHEST = (75.0, 360.0, 40.0, 1e12, 1100.0)
# As shares of capacity. Turbines draw power at rest, and a region's fleet outgrows its nominal capacity.
_POWER_RANGE = (-0.2, 1.5)


class SensorChecks(Stateful):
    """`counts[site, kind]` holds the steps flagged with each of `kinds`; kind k is bit k of a flag."""

    kinds = KINDS
    stored = {"counts": "site", "runs": "site", "trusted": "site", "agreement": "site", "peak": "site"}

    def __init__(self, layout: Layout) -> None:
        sites = len(layout.sites)
        self.layout = layout
        neighbours = np.ascontiguousarray(layout.neighbours(_NEIGHBOURS + 1)[:, 1:])
        limits = np.tile(np.column_stack([_LOWEST, _HIGHEST]), (sites, 1, 1))
        rated = np.isfinite(layout.capacity)
        limits[rated, reading.POWER] = layout.capacity[rated, None] * _POWER_RANGE
        self.installation = Installation(limits, layout.capacity, neighbours, float(layout.step))

        self.counts = np.zeros((sites, len(KINDS)), dtype=np.int64)
        self.runs = frozen.fresh_runs(sites)
        self.trusted = np.full((sites, reading.MEASURED, 4), np.nan)
        self.agreement = witnesses.fresh_agreement(sites)
        self.peak = np.zeros((sites, 2))
        self.verdicts = np.full((sites, reading.MEASURED), TRUSTED)
        """[site, field] for the latest step: the kind of each fault, or −1."""

    def screen(self, index: int, elapsed: int, readings: np.ndarray) -> np.ndarray:
        """Blank the untrustworthy among a step's `readings[site, field]`, in place, and give each site's flags."""
        if elapsed > DAY // self.layout.step:
            frozen.end_runs(self.runs)
        flags = np.zeros(len(readings), np.int64)
        past = SensorPast(self.runs, self.trusted, self.agreement, self.peak)
        _screen(flags, self.counts, readings, self.verdicts, float(index), self.installation, past)
        return flags


@kernel
def _screen(
    flags: np.ndarray,
    counts: np.ndarray,
    readings: np.ndarray,
    verdicts: np.ndarray,
    index: float,
    installation: Installation,
    past: SensorPast,
) -> None:
    """The checks in their order: each reads the verdicts of those before it."""
    _check_ranges(readings, installation.limits, verdicts)
    frozen.check(readings, verdicts, installation, past)
    spikes.measure_jumps(readings, verdicts, index, past.trusted)
    spikes.check(readings, verdicts, installation, past)
    witnesses.check(readings, verdicts, installation, past)
    spikes.remember(readings, verdicts, index, past.trusted, past.peak)
    _blank(readings, verdicts, flags, counts)


@kernel
def _check_ranges(readings: np.ndarray, limits: np.ndarray, verdicts: np.ndarray) -> None:
    """Starts the step's verdicts. What is beyond its limits is blanked at once, so that no other check sees it."""
    for site in range(len(readings)):
        for field in range(reading.MEASURED):
            verdicts[site, field] = TRUSTED
            if readings[site, field] < limits[site, field, 0] or readings[site, field] > limits[site, field, 1]:
                readings[site, field], verdicts[site, field] = np.nan, OUT_OF_RANGE


@kernel
def _blank(readings: np.ndarray, verdicts: np.ndarray, flags: np.ndarray, counts: np.ndarray) -> None:
    """Blanks each reading that is not trusted, and flags and counts each kind of fault once for its site."""
    for site in range(len(readings)):
        if verdicts[site, reading.SPEED] in (FROZEN, DISAGREES):  # the spread comes from the same faulty cup
            readings[site, reading.SPEED_STD] = np.nan
        for field in range(reading.MEASURED):
            kind = verdicts[site, field]
            if kind != TRUSTED:
                readings[site, field] = np.nan
                if not flags[site] & (1 << kind):
                    counts[site, kind] += 1
                flags[site] |= 1 << kind
