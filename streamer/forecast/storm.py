"""Cut-out. Storms are too rare to learn from, so near one the power forecast follows from the speed forecast."""

from math import erfc

import numpy as np

from streamer.channels import POWER, SPEED
from streamer.inputs.curve import LOWEST_CUT_OUT, SPEEDS
from streamer.learning.distribution import BAND_IN_SIGMAS, FIVE, LEVELS, NINETY_FIVE, NORMAL_SCORES, Outlook
from streamer.ramps.signal import RampRules
from streamer.step import Step

_NEGLIGIBLE = 0.01
# Gusts trip a turbine before the mean reaches cut-out, so the speed is never taken as surer than this, in m/s.
_LEAST_SIGMA = 1.5
# Of power about its curve, as a share of capacity.
_SCATTER = 0.03
# A turbine at under half its plateau counts as shut down from this far below cut-out, in m/s.
_RESTART_MARGIN = 2
# The log-odds of a ramp per threshold that the path's signal is beyond one.
_RAMP_STEEPNESS = 3


def allow_for_cut_out(step: Step, outlook: Outlook, mean: np.ndarray, rules: RampRules) -> bool:
    """Changes `outlook` and `mean[row, lead, channel]` in place, at sites that may shut down. True if any may."""
    assert step.curve is not None and step.history is not None
    if not step.shares.any():
        return False
    highest = np.fmax(outlook.quantiles[:-1, :, 0, -1].max(axis=1), step.filled[:, SPEED])
    stormy = np.flatnonzero((highest > LOWEST_CUT_OUT) & step.curve.trusted)
    if not len(stormy):
        return False
    curves, (cut_outs, plateaus) = step.curve.table(), step.curve.cut_out()
    past = step.history.last_window(step.index, step.ramp_channels, step.level)
    any_at_risk = False
    for site in stormy:
        speeds = outlook.quantiles[site, :, 0]
        sigma = np.maximum((speeds[:, NINETY_FIVE] - speeds[:, FIVE]) / BAND_IN_SIGMAS, _LEAST_SIGMA)
        risk = np.array([erfc(z / 2**0.5) / 2 for z in (cut_outs[site] - mean[site, :, SPEED]) / sigma])
        near_cut_out = step.filled[site, SPEED] >= cut_outs[site] - _RESTART_MARGIN
        shut_down = near_cut_out and step.filled[site, POWER] < plateaus[site] / 2
        if risk.max() < _NEGLIGIBLE and not shut_down:
            continue
        any_at_risk = True
        running, quantiles = mean[site, :, POWER], outlook.quantiles[site, :, 1]
        if shut_down:  # the learners see a standstill, and cannot know that it ends when the wind drops
            working = np.minimum(np.column_stack([mean[site, :, SPEED], speeds]), cut_outs[site] - _LEAST_SIGMA)
            power = np.interp(working, SPEEDS, curves[site])
            running, quantiles[:] = power[:, 0], power[:, 1:] + _SCATTER * NORMAL_SCORES
        mean[site, :, POWER] = (1 - risk) * running
        quantiles[risk[:, None] > LEVELS] = 0

        # What can still fall is what ran in the window before each lead.
        signal = np.concatenate([past[site], mean[site, :, POWER]]) @ rules.reader.signal / rules.thresholds[POWER]
        for kind, size in enumerate((signal, -signal)):
            chance = 1 / (1 + np.exp(-_RAMP_STEEPNESS * (np.clip(size, -9, 9) - 1)))
            outlook.chance[site, :, kind] = chance
            outlook.nearby[site, :, kind] = chance
            outlook.size[site, :, kind] = np.maximum(size, 1)
    return any_at_risk
