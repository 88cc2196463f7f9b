"""Picks out the sites that need judging at a step. At most steps there are none, so this has to be quick.

All arrays are by site, and powers are shares of capacity.
"""

import numpy as np

from streamer.compiled import kernel
from streamer.delivery.kinds import NONE, SILENT, STANDSTILL, STEADY, TELLING
from streamer.inputs.curve import LOWEST_CUT_OUT

# The columns of `last`.
LAST_POWER, LAST_SPEED = range(2)


@kernel
def any_to_follow(
    kind: np.ndarray,
    last: np.ndarray,
    short_for: np.ndarray,
    made: np.ndarray,
    speed: np.ndarray,
    flagged: np.ndarray,
    planned: np.ndarray,
) -> bool:
    """False where there is no power now or before, no episode, no flag and no storm, as at masts."""
    for site in range(len(made)):
        has_power = not (np.isnan(made[site]) and np.isnan(last[site, LAST_POWER]))
        is_held_back = kind[site] != NONE or short_for[site] > 0 or flagged[site] > NONE or planned[site]
        if has_power or is_held_back or speed[site] > LOWEST_CUT_OUT:
            return True
    return False


@kernel
def count_steady(
    steady: np.ndarray, is_level: np.ndarray, last: np.ndarray, made: np.ndarray, planned: np.ndarray
) -> None:
    """Counts the steps for which the power has hardly changed, and marks where no restriction explains that."""
    for site in range(len(made)):
        steady[site] = steady[site] + 1 if abs(made[site] - last[site, LAST_POWER]) < STEADY else 0
        # A gap in the readings ends no standstill.
        is_level[site] = (steady[site] > 0 or made[site] < STANDSTILL) and not planned[site]


@kernel
def mark_by_state(
    ordinary: np.ndarray,
    running: np.ndarray,
    suspect: np.ndarray,
    kind: np.ndarray,
    made: np.ndarray,
    flagged: np.ndarray,
    planned: np.ndarray,
) -> None:
    """An `ordinary` site has no episode, flag or restriction. Any other is `suspect`, unless it is merely silent."""
    for site in range(len(made)):
        is_free = kind[site] == NONE and not planned[site]
        ordinary[site] = is_free and flagged[site] == NONE
        running[site] = ordinary[site] and not made[site] < STANDSTILL
        suspect[site] = not (is_free and flagged[site] in (NONE, SILENT))


@kernel
def mark_by_wind(
    suspect: np.ndarray, ordinary: np.ndarray, made: np.ndarray, speed: np.ndarray, expected: np.ndarray
) -> bool:
    """An ordinary site is `suspect` too if it falls short or has a gale. Says whether any site is."""
    found = False
    for site in range(len(made)):
        if ordinary[site]:
            suspect[site] = expected[site] - made[site] > TELLING / 2 or speed[site] > LOWEST_CUT_OUT
        found |= suspect[site]
    return found
