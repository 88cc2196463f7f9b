"""Cut-out. Storms are too rare to learn from, so near one the power forecast follows from the speed forecast."""

import numpy as np
from scipy.special import ndtr

from streamer.channels import POWER, POWER_BAND, SPEED, SPEED_BAND
from streamer.compiled import kernel
from streamer.delivery.kinds import STORM_STOP
from streamer.inputs.curve import LOWEST_CUT_OUT
from streamer.learning.distribution import BAND_IN_SIGMAS, FIVE, LEVELS, NINETY_FIVE, NORMAL_SCORES, Outlook
from streamer.ramps.signal import RampRules
from streamer.step import Step
from streamer.times import HOUR

_NEGLIGIBLE = 0.01
# Gusts trip a turbine before the mean reaches cut-out, so the speed is never taken as surer than this, in m/s.
_LEAST_SIGMA, _LEAST_RESTART_SIGMA = 1.5, 0.7
# Of power about its curve, as a share of capacity.
_SCATTER = 0.03
_STORM_LASTS = 4 * HOUR
# A restart takes a lasting lull, not one low reading, so only this share of the speed's spread counts.
_LULL_SHARE = 0.6
# The log-odds of a ramp per threshold that the path's signal is beyond one.
_RAMP_STEEPNESS = 3


def allow_for_cut_out(
    step: Step, outlook: Outlook, mean: np.ndarray, rules: RampRules, seconds: np.ndarray
) -> np.ndarray | None:
    """Changes `outlook` and `mean[row, lead, channel]` in place, at sites that may stand still in a storm.

    Gives the chance of that, [site, lead], or None if no site has any. `seconds` are the leads.
    """
    assert step.curve is not None and step.history is not None and step.episodes is not None
    if not any(step.shares.tolist()) or not _may_be_stormy(outlook.quantiles, step.filled, step.episodes.kind):
        return None
    stopped = step.episodes.kind == STORM_STOP
    highest = np.fmax(outlook.quantiles[:-1, :, SPEED_BAND, -1].max(axis=1), step.filled[:, SPEED])
    stormy = np.flatnonzero(((highest > LOWEST_CUT_OUT) | stopped) & step.curve.trusted)
    if not len(stormy):
        return None
    cut_outs, risks = step.curve.cut_out()[0], np.zeros((len(stopped), len(seconds)))
    past = step.history.last_window(step.index, step.ramp_channels, step.level)
    for site in stormy.tolist():
        speeds, speed = outlook.quantiles[site, :, SPEED_BAND], mean[site, :, SPEED]
        sigma = (speeds[:, NINETY_FIVE] - speeds[:, FIVE]) / BAND_IN_SIGMAS
        in_storm = stopped[site] or step.filled[site, SPEED] > LOWEST_CUT_OUT
        if in_storm:  # the learners have seen few storms, and expect each to end at once
            lift = np.exp(-((seconds / _STORM_LASTS) ** 2)) * np.fmax(step.filled[site, SPEED] - speed, 0)
            speeds += lift[:, None]
            speed += lift
        risk = ndtr((speed - cut_outs[site]) / np.maximum(sigma, _LEAST_SIGMA))
        if stopped[site]:
            risk = np.maximum(risk, _still_waiting(speed - step.episodes.storms.restart_speeds[site], sigma))
        elif risk.max() < _NEGLIGIBLE:
            continue
        risks[site], running, quantiles = risk, mean[site, :, POWER], outlook.quantiles[site, :, POWER_BAND]
        if in_storm:  # nor can they know that a standstill ends when the wind drops
            power = step.curve.of_site(site, np.minimum(np.column_stack([speed, speeds]), LOWEST_CUT_OUT))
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
    return risks if risks.any() else None


def _still_waiting(above_restart: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """The chance that the wind has not dropped to the restart speed by each lead."""
    return np.minimum.accumulate(ndtr(above_restart / np.maximum(_LULL_SHARE * sigma, _LEAST_RESTART_SIGMA)))


@kernel
def _may_be_stormy(quantiles: np.ndarray, level: np.ndarray, episodes: np.ndarray) -> bool:
    """Whether any site stands in a storm, or has or may get a speed at which turbines cut out."""
    found = False
    for site in range(len(level)):
        found |= episodes[site] == STORM_STOP or level[site, SPEED] > LOWEST_CUT_OUT
        for highest in quantiles[site, :, SPEED_BAND, -1]:
            found |= highest > LOWEST_CUT_OUT
    return found
