"""Whether a ramp has already begun, and where its centre is then to be expected."""

from math import isnan

import numpy as np

from streamer.compiled import kernel
from streamer.ramps.signal import RampRules

# The present level is the mean over this share of a window, since one short step is mostly gusts.
_PRESENT = 1 / 6
# Where the forecast takes back part of the change, the ramp is timed by the top of what is left.
_TOP = 0.75


def centre_of_begun_ramp(past: np.ndarray, forecast: np.ndarray, leads: np.ndarray, rules: RampRules) -> float | None:
    """Steps from now to the centre of a rise that has begun, or None if none has. It may be negative.

    `past` is the last three windows and `forecast` the mean at `leads`, both in thresholds. A rise has begun if the
    signal is beyond the threshold at this step or a recent one, should the present level merely hold.
    """
    centre = _centre(np.empty(6 * rules.window), past, forecast, leads, rules.tolerance)
    return None if isnan(centre) else centre


@kernel
def _centre(sums: np.ndarray, past: np.ndarray, forecast: np.ndarray, leads: np.ndarray, tolerance: int) -> float:
    """`sums` is room for the running sums of the path: the past, and then a future."""
    window = len(past) // 3
    now, present = 2 * window, max(1, int(_PRESENT * window))
    sums[0] = 0.0
    for i, value in enumerate(past):
        sums[i + 1] = sums[i] + (past[-1] if np.isnan(value) else value)
    level, begun = (sums[len(past)] - sums[len(past) - present]) / present, False
    for i in range(len(past), len(past) + window):
        sums[i + 1] = sums[i] + level
    for step in range(now - tolerance, now + 1):
        begun |= _signal(sums, step, window) > 1
    if not begun:
        return np.nan

    lead, start, value = 0, 0, past[-1]
    for ahead in range(1, 3 * window):
        if lead < len(leads):  # beyond the last lead the path stays level
            value += (forecast[lead] - value) / (leads[lead] - start)
            start = ahead
            if ahead == leads[lead]:
                lead += 1
        sums[len(past) + ahead] = sums[len(past) + ahead - 1] + value
    first = now - tolerance
    for step in range(now - tolerance, now + tolerance):
        first = step if _signal(sums, step, window) > _signal(sums, first, window) else first
    last, edge = first, min(1.0, _TOP * _signal(sums, first, window))
    while first > 0 and _signal(sums, first - 1, window) > edge:
        first -= 1
    while last + 1 < 4 * window and _signal(sums, last + 1, window) > edge:
        last += 1
    return (first + last) / 2 - now


@kernel
def _signal(sums: np.ndarray, step: int, window: int) -> float:
    """Steps count from the first that has a window before it."""
    return (sums[step + 2 * window] - 2 * sums[step + window] + sums[step]) / window
