"""Speeds that the neighbours, or the turbine's own power, contradict.

A site is held to its neighbours only as tightly as it has agreed with them so far, so that turbines of one farm check
each other and distant stations hardly do.
"""

from math import isnan

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.inputs.sensors.evidence import APART, JUMP, OTHERS, OWN, RUN, SPREAD, STEPS, Installation, SensorPast
from streamer.inputs.sensors.frozen import CALM
from streamer.inputs.sensors.verdicts import DISAGREES, FROZEN, SPIKE, TRUSTED
from streamer.times import DAY

_MEMORY = 3 * DAY
_LONGEST_DISAGREEMENT = DAY


def fresh_agreement(sites: int) -> np.ndarray:
    return np.tile([6.0, 6.0, 1.2, 10.0, 0.0], (sites, 1))


@kernel
def _poll(
    readings: np.ndarray, verdicts: np.ndarray, runs: np.ndarray, neighbours: np.ndarray
) -> tuple[int, float, float, float]:
    """How many neighbours can bear witness, and their lowest, median and highest speed. They are at most four."""
    count, total, lowest, highest = 0, 0.0, np.inf, -np.inf
    for other in neighbours:
        speed = readings[other, reading.SPEED]
        # A cup at rest is no witness, or two iced ones would outvote the one that turns.
        turning = speed >= CALM or (speed >= 0 and runs[other, reading.SPEED, RUN] == 0)
        if turning and verdicts[other, reading.SPEED] == TRUSTED:
            count += 1
            total += speed
            lowest, highest = min(lowest, speed), max(highest, speed)
    median = (total - lowest - highest) / (count - 2) if count > 2 else total / count
    return count, lowest, median, highest


@kernel
def check(readings: np.ndarray, verdicts: np.ndarray, installation: Installation, past: SensorPast) -> None:
    """Judges each site's speed against `ratio` times its neighbours', and learns that ratio while they agree."""
    capacity, step = installation.capacity, installation.step
    runs, trusted, agreement = past.runs, past.trusted, past.agreement
    for site in range(len(readings)):
        speed, power, apart = readings[site, reading.SPEED], readings[site, reading.POWER], agreement[site, APART]
        if isnan(speed) or verdicts[site, reading.SPEED] == FROZEN:
            continue
        count, lowest, median, highest = _poll(readings, verdicts, runs, installation.neighbours[site])
        ratio, spread = (agreement[site, OWN] + 0.1) / (agreement[site, OTHERS] + 0.1), agreement[site, SPREAD]

        outvoted = count > 0 and ratio * lowest > max(5 * spread, 4.0)
        at_rest = speed < CALM and runs[site, reading.SPEED, RUN] > 0
        if at_rest and (outvoted or power > 0.2 * capacity[site] or apart > 1):
            verdicts[site, reading.SPEED] = FROZEN
            agreement[site, APART] += 1
            continue
        if count == 0:
            agreement[site, APART] = 0.0
            continue

        # Wakes and hills set sites apart in proportion to the wind.
        tolerance = max(10 * spread, 4 + 0.2 * min(speed, ratio * median))
        beyond = max(speed - ratio * highest, ratio * lowest - speed) > tolerance
        agreement[site, APART] = apart + 1 if beyond else 0.0
        if not beyond or apart * step >= _LONGEST_DISAGREEMENT:  # what lasts is the site's new normal
            if verdicts[site, reading.SPEED] == TRUSTED and not (speed < CALM and outvoted):
                agreement[site, STEPS] = min(agreement[site, STEPS] + 1, _MEMORY / step + 200)
                rate = 1 / agreement[site, STEPS]
                agreement[site, OWN] += rate * (speed - agreement[site, OWN])
                agreement[site, OTHERS] += rate * (median - agreement[site, OTHERS])
                agreement[site, SPREAD] += rate * (min(abs(speed - ratio * median), tolerance) - spread)
        elif apart == 0:  # unless the site itself jumped, this may be a front that has yet to reach it
            if abs(trusted[site, reading.SPEED, JUMP]) > tolerance:
                verdicts[site, reading.SPEED] = SPIKE
        elif count > 1 and not (power <= 0 and CALM <= speed < median):  # a parked nacelle shelters its anemometer
            verdicts[site, reading.SPEED] = DISAGREES
