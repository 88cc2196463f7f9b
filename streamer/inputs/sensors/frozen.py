"""Frozen values: a run of equal readings that is too long for this sensor.

Each sensor's chance p of repeating itself is learned, since a station that reports whole m/s does so half the time
and one with two decimals hardly ever. A run is frozen after 14 · (1 + tail · p) / −ln p repeats: the point where its
chance falls to one in a million, stretched for coarse sensors, whose runs cluster in steady weather.
"""

from math import isnan, log

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.inputs.sensors.evidence import CHANGES, HIGHEST_POWER, LATEST, REPEATS, RUN, Installation, SensorPast
from streamer.inputs.sensors.verdicts import FROZEN
from streamer.times import DAY

CALM = 1.0  # m/s. A stopped cup reads its calibration offset, which need not be zero.
_VANE_MOVES = 3.0  # m/s
_LONGEST_CALM = 2 * DAY
_PLATEAU_STEPS = 24  # a farm with some turbines out holds a level for hours in strong wind
_FORGETTING = 0.999


def fresh_runs(sites: int) -> np.ndarray:
    runs = np.zeros((sites, reading.MEASURED, 4))
    end_runs(runs)
    return runs


def end_runs(runs: np.ndarray) -> None:
    runs[..., LATEST], runs[..., RUN] = np.nan, 0


@kernel
def _repeats_allowed(repeats: float, changes: float, whole: bool, field: int) -> float:
    """The formula above, from a sensor's earlier repeats and changes. A `whole` number hints at a coarse sensor."""
    chance = min((repeats + (6.0 if whole else 1.0)) / (repeats + changes + 10), 0.99)
    tail = 3.0 if field == reading.SPEED else 8.0
    return max(14 * (1 + tail * chance) / -log(chance), 4.0)


@kernel
def check(readings: np.ndarray, verdicts: np.ndarray, installation: Installation, past: SensorPast) -> None:
    """Extends or ends each sensor's run, and marks those that have gone on for too long as `FROZEN`."""
    capacity, step, runs = installation.capacity, installation.step, past.runs
    for site in range(len(readings)):
        rated = past.peak[site, HIGHEST_POWER] if isnan(capacity[site]) else capacity[site]
        for field in range(reading.MEASURED):
            value, before = readings[site, field], runs[site, field, LATEST]
            if isnan(value) or field == reading.SPEED_STD:
                continue
            # Where the run's value is one that a sound sensor rests at, its repeats say nothing.
            rests = False
            if field == reading.SPEED:
                rests = before < CALM
            elif field == reading.POWER:
                rests = not 0.02 * rated < before < 0.9 * rated or readings[site, reading.CURTAILED] > 0

            run, repeats, changes = runs[site, field, RUN], runs[site, field, REPEATS], runs[site, field, CHANGES]
            if value == before and field == reading.DIRECTION and not readings[site, reading.SPEED] >= _VANE_MOVES:
                continue
            whole = before % 1 == 0
            allowed = _repeats_allowed(repeats, changes, whole, field) if run > 0 or value == before else 0.0
            if value != before:
                if not (rests or isnan(before)):
                    # Counting a frozen run only up to the verdict lets a coarse sensor teach us, and a fault little.
                    runs[site, field, REPEATS] = _FORGETTING * repeats + min(run, allowed)
                    runs[site, field, CHANGES] = _FORGETTING * changes + 1
                runs[site, field, LATEST], runs[site, field, RUN] = value, 0.0
                continue

            run += 1
            runs[site, field, RUN] = run
            if rests:
                stuck = field == reading.SPEED and run * step >= _LONGEST_CALM
            elif (
                field != reading.SPEED
                and verdicts[site, reading.SPEED] == FROZEN
                and run >= min(runs[site, reading.SPEED, RUN], allowed)
            ):
                stuck = True  # the whole logger has stopped
            elif whole and changes == 0:
                stuck = False  # one round number tells nothing of the sensor's resolution
            elif field == reading.POWER:
                stuck = run >= allowed and run >= _PLATEAU_STEPS
            elif field == reading.PRESSURE:
                stuck = run >= allowed and run * step >= DAY / 2
            else:
                stuck = run >= allowed
            if stuck:
                verdicts[site, field] = FROZEN
