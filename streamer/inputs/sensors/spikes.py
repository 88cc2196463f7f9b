"""Spikes: jumps from the last trusted reading that are too large for weather, and that no neighbour shares.

A second reading near the first confirms the jump as real, so a true front at a lone mast loses one step at most.
"""

from math import isnan

import numpy as np

from streamer import reading
from streamer.compiled import kernel
from streamer.inputs.sensors.verdicts import SPIKE, TRUSTED
from streamer.times import HOUR, MINUTE, WEEK

# Per site and field: the last trusted reading and its step, the doubted reading since, and this step's jump.
VALUE, INDEX, SUSPECT, JUMP = range(4)

_RECENT_STEPS = 3


@kernel
def check(
    readings: np.ndarray,
    neighbours: np.ndarray,
    capacity: np.ndarray,
    peak: np.ndarray,
    spread: np.ndarray,
    index: float,
    step: float,
    trusted: np.ndarray,
    verdicts: np.ndarray,
) -> None:
    """`spread[site]` is how far, in m/s, a site's speed usually is from what its neighbours suggest."""
    sites = len(readings)
    for site in range(sites):
        for field in range(reading.MEASURED):
            recent = index - trusted[site, field, INDEX] <= _RECENT_STEPS and verdicts[site, field] == TRUSTED
            jump = _difference(readings[site, field], trusted[site, field, VALUE], field)
            trusted[site, field, JUMP] = jump if recent else np.nan

    # 8, 11 and 14 m/s for steps of a minute, ten minutes and an hour: about the largest that gust fronts bring.
    largest_gust = 11 * (step / (10 * MINUTE)) ** 0.14
    largest_turn = 130.0 if step <= 10 * MINUTE else 155.0  # within an hour, a front can bring 150°
    largest_surge = 8 * max(step / HOUR, 1.0)  # hPa
    for site in range(sites):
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
                    doubted = spread[site] < 0.7
            elif field == reading.PRESSURE:
                doubted = abs(jump) > largest_surge
            elif field == reading.POWER and isnan(capacity[site]) and peak[site, 1] * step >= WEEK:
                doubted = peak[site, 0] > 0 and not -0.3 * peak[site, 0] < value < 4 * peak[site, 0]
            if doubted and abs(_difference(value, trusted[site, field, SUSPECT], field)) < abs(jump) / 2:
                doubted = False
            for n in range(neighbours.shape[1] if doubted and field != reading.POWER else 0):
                # A neighbour vouches for the jump by making one like it, or by having made it already.
                other = neighbours[site, n]
                theirs, near = trusted[other, field, JUMP], abs(jump) / 3
                shares = abs(theirs) > near and (field == reading.DIRECTION or theirs * jump > 0)
                if shares or abs(_difference(value, readings[other, field], field)) < near:
                    doubted = False
            if doubted or (glitch and (field == reading.SPEED_STD or (field == reading.SPEED and not jump < 2))):
                verdicts[site, field] = SPIKE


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
                    peak[site, 0], peak[site, 1] = max(peak[site, 0], value), peak[site, 1] + 1


@kernel
def _difference(value: float, other: float, field: int) -> float:
    return (value - other + 180) % 360 - 180 if field == reading.DIRECTION else value - other
