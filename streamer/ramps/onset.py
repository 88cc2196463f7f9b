"""Whether a ramp has already begun, and where its centre is then to be expected."""

import numpy as np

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
    window, now = rules.window, 2 * rules.window
    recent = now - rules.tolerance
    past = np.where(np.isnan(past), past[-1], past)
    level = past[-max(1, int(_PRESENT * window)) :].mean()
    if not _signals(past, np.full(window, level), window)[recent:].max() > 1:
        return None
    signals = _signals(past, np.interp(np.arange(1, 3 * window), [0, *leads], [past[-1], *forecast]), window)
    first = last = recent + int(signals[recent : now + rules.tolerance].argmax())
    edge = min(1, _TOP * signals[first])
    while first > 0 and signals[first - 1] > edge:
        first -= 1
    while last + 1 < len(signals) and signals[last + 1] > edge:
        last += 1
    return (first + last) / 2 - now


def _signals(past: np.ndarray, future: np.ndarray, window: int) -> np.ndarray:
    """The ramp signal at each step that has a window on either side."""
    sums = np.concatenate([[0], past, future]).cumsum()
    return (sums[2 * window :] - 2 * sums[window:-window] + sums[: -2 * window]) / window
