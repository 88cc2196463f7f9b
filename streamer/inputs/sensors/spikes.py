"""Spikes: jumps from the last trusted reading that are too large for weather, and that no neighbour shares.

A second reading near the first confirms the jump as real, so a true front at a lone mast loses one step at most.
"""

from math import isnan

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.inputs.sensors.evidence import (
    HIGHEST_POWER,
    INDEX,
    JUMP,
    POWER_READINGS,
    SPREAD,
    SUSPECT,
    VALUE,
    Installation,
    SensorPast,
)
from streamer.inputs.sensors.verdicts import SPIKE, TRUSTED
from streamer.times import HOUR, MINUTE, WEEK

_RECENT_STEPS = 3


@kernel
def measure_jumps(readings: np.ndarray, verdicts: np.ndarray, index: float, trusted: np.ndarray) -> None:
    """Each reading less the last trusted one; NaN if that is not recent, or this one is already doubted."""
    for site in range(len(readings)):
        for field in range(reading.MEASURED):
            recent = index - trusted[site, field, INDEX] <= _RECENT_STEPS and verdicts[site, field] == TRUSTED
            jump = _difference(readings[site, field], trusted[site, field, VALUE], field)
            trusted[site, field, JUMP] = jump if recent else np.nan


@kernel
def check(readings: np.ndarray, verdicts: np.ndarray, installation: Installation, past: SensorPast) -> None:
    """Marks as `SPIKE` each jump that is too large, unless a second reading or a neighbour confirms it."""
    capacity, step, trusted = installation.capacity, installation.step, past.trusted
    # 8, 11 and 14 m/s for steps of a minute, ten minutes and an hour: about the largest that gust fronts bring.
    largest_gust = 11 * (step / (10 * MINUTE)) ** 0.14
    largest_turn = 130.0 if step <= 10 * MINUTE else 155.0  # within an hour, a front can bring 150°
    largest_surge = 8 * max(step / HOUR, 1.0)  # hPa
    for site in range(len(readings)):
        speed = readings[site, reading.SPEED]
        # A spread that no real wind of this mean has shows that the logger averaged in a glitch.
        glitch = readings[site, reading.SPEED_STD] > 4 + speed / 2
        for field in range(reading.MEASURED):
            value, jump, doubted = readings[site, field], trusted[site, field, JUMP], False
            if isnan(value) or verdicts[site, field] != TRUSTED:
                continue
            if field == reading.SPEED:
                doubted = abs(jump) > largest_gust + trusted[site, reading.SPEED, VALUE] / 10
            elif field == reading.DIRECTION:
                steady = min(speed, speed - trusted[site, reading.SPEED, JUMP])
                doubted = not isnan(trusted[site, reading.SPEED, JUMP]) and steady >= 4 and abs(jump) >= largest_turn
                if doubted and steady < 7:  # light wind does turn about, so this takes witnesses close by
                    doubted = past.agreement[site, SPREAD] < 0.7
            elif field == reading.PRESSURE:
                doubted = abs(jump) > largest_surge
            elif field == reading.POWER and isnan(capacity[site]) and past.peak[site, POWER_READINGS] * step >= WEEK:
                peak = past.peak[site, HIGHEST_POWER]
                doubted = peak > 0 and not -0.3 * peak < value < 4 * peak
            if doubted and abs(_difference(value, trusted[site, field, SUSPECT], field)) < abs(jump) / 2:
                doubted = False
            if doubted and field != reading.POWER:
                doubted = not _is_vouched_for(readings, trusted, site, field, installation.neighbours[site])
            spoiled = field == reading.SPEED_STD or (field == reading.SPEED and not jump < 2)
            if doubted or (glitch and spoiled):
                verdicts[site, field] = SPIKE


@kernel
def _is_vouched_for(readings: np.ndarray, trusted: np.ndarray, site: int, field: int, neighbours: np.ndarray) -> bool:
    """A neighbour vouches for a jump by making one like it, or by having made it already."""
    jump = trusted[site, field, JUMP]
    near = abs(jump) / 3
    for other in neighbours:
        theirs = trusted[other, field, JUMP]
        jumps_too = abs(theirs) > near and (field == reading.DIRECTION or theirs * jump > 0)
        if jumps_too or abs(_difference(readings[site, field], readings[other, field], field)) < near:
            return True
    return False


@kernel
def remember(readings: np.ndarray, verdicts: np.ndarray, index: float, trusted: np.ndarray, peak: np.ndarray) -> None:
    """Once every check has given its verdict, note what the next step's jumps are measured from."""
    for site in range(len(readings)):
        for field in range(reading.MEASURED):
            value = readings[site, field]
            trusted[site, field, SUSPECT] = value if verdicts[site, field] == SPIKE else np.nan
            if verdicts[site, field] == TRUSTED and not isnan(value):
                trusted[site, field, VALUE], trusted[site, field, INDEX] = value, index
                if field == reading.POWER:
                    peak[site, HIGHEST_POWER] = max(peak[site, HIGHEST_POWER], value)
                    peak[site, POWER_READINGS] += 1


@kernel
def _difference(value: float, other: float, field: int) -> float:
    """value − other; for directions, the shorter way round."""
    return (value - other + 180) % 360 - 180 if field == reading.DIRECTION else value - other
