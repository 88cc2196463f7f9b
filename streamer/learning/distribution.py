"""A network's outputs as a distribution around a draft: a correction, quantiles and ramp probabilities."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER, SPEED
from streamer.compiled import kernel, unknown
from streamer.inputs.history import NEAR, SIGNAL

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
FIVE, NINETY_FIVE = LEVELS.tolist().index(0.05), LEVELS.tolist().index(0.95)
BAND_IN_SIGMAS = NORMAL_SCORES[NINETY_FIVE] - NORMAL_SCORES[FIVE]

# The outputs, after a correction for each channel: for speed and for power a shift, a log width and an adjustment
# per level; then for up and for down the logits of a ramp, the logits of a ramp centred nearby, and a ramp's size.
_SHIFT, _LOG_WIDTH, _ADJUSTMENTS = range(3)
_BANDS, _PER_BAND = len(CHANNELS), _ADJUSTMENTS + len(LEVELS)
_CHANCE = _BANDS + 2 * _PER_BAND
_NEARBY, _SIZE, OUTPUTS = _CHANCE + 2, _CHANCE + 4, _CHANCE + 6
# Before any learning, ramps are taken to be rare.
_BASE_LOGIT = -3.0
_BASE_SIZE = 1.5
# The losses' weights, where that of a mean is one. An error counts as at most so many usual ones.
_RAMP_WEIGHT, _SIZE_WEIGHT, _LARGEST_ERROR = 2.0, 0.3, 6.0
# Limits that keep an exponential finite.
_LARGEST_LOG_WIDTH, _LARGEST_LOGIT = 3.0, 20.0
# The targets are the errors, the signal and the nearby ramps.
TARGETS = NEAR + 2
# No sound network gives an output this large.
_DIVERGED = 1e4


class Outlook(NamedTuple):
    """Each is [row, lead, ...]."""

    mean: np.ndarray
    """By channel."""
    quantiles: np.ndarray
    """By speed and power, then by `LEVELS`."""
    chance: np.ndarray
    """By kind: that the ramp signal is beyond its threshold."""
    nearby: np.ndarray
    """By kind: that a ramp is centred within the tolerance."""
    size: np.ndarray
    """By kind: the signal's expected size in thresholds, if it is beyond one."""


def read(outputs: np.ndarray, draft: np.ndarray, scale: np.ndarray) -> Outlook:
    """`scale` is the draft's usual error. Raises `FloatingPointError` if the network has diverged."""
    rows, leads = draft.shape[:2]
    mean, quantiles = draft.copy(), np.empty((rows, leads, len(BANDS), len(LEVELS)))
    by_kind = rows, leads, 2
    chance, nearby, size = np.empty(by_kind), np.empty(by_kind), np.empty(by_kind)
    if not _read_outputs(mean, quantiles, chance, nearby, size, outputs, scale):
        raise FloatingPointError("the network has diverged")
    return Outlook(mean, quantiles, chance, nearby, size)


def targets(outcomes: np.ndarray, draft: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The draft's errors in units of its usual one; the signal where it is a ramp, else zero; nearby ramps.

    Each argument is [case, ...].
    """
    wanted = unknown((len(outcomes), TARGETS))
    _fill_targets(wanted, outcomes, draft, scale)
    return wanted


def gradient(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    slopes = np.zeros(outputs.shape, outputs.dtype)
    _fill_gradient(slopes, outputs, targets)
    return slopes


@kernel
def _fill_targets(wanted: np.ndarray, outcomes: np.ndarray, draft: np.ndarray, scale: np.ndarray) -> None:
    """See `targets`. A case with no draft is left unknown."""
    for case in range(len(wanted)):
        if np.isnan(draft[case, SPEED]) and np.isnan(draft[case, POWER]):
            continue
        for channel in range(SIGNAL):
            wanted[case, channel] = (outcomes[case, channel] - draft[case, channel]) / scale[case, channel]
        signal = outcomes[case, SIGNAL]
        if not np.isnan(signal):
            wanted[case, SIGNAL] = signal if abs(signal) > 1 else 0.0
            wanted[case, NEAR], wanted[case, NEAR + 1] = outcomes[case, NEAR], outcomes[case, NEAR + 1]


@kernel
def _odds(logit: float) -> float:
    """The odds of one kind of ramp against no ramp."""
    return np.exp(min(logit + _BASE_LOGIT, _LARGEST_LOGIT))


@kernel
def _fill_gradient(gradient: np.ndarray, outputs: np.ndarray, targets: np.ndarray) -> None:
    """Squared error for the means and sizes, pinball loss for the quantiles, log loss for the probabilities."""
    for case in range(len(outputs)):
        out, target, slope = outputs[case], targets[case], gradient[case]
        for channel in range(len(CHANNELS)):
            if not np.isnan(target[channel]):
                slope[channel] = min(max(out[channel] - target[channel], -_LARGEST_ERROR), _LARGEST_ERROR)
        for band in range(len(BANDS)):
            outcome, at = target[BANDS[band]], _BANDS + band * _PER_BAND
            if np.isnan(outcome):
                continue
            width = np.exp(min(out[at + _LOG_WIDTH], _LARGEST_LOG_WIDTH))
            for level in range(len(LEVELS)):
                reach = width * (NORMAL_SCORES[level] + out[at + _ADJUSTMENTS + level])
                push = (outcome < out[at + _SHIFT] + reach) - LEVELS[level]
                slope[at + _SHIFT] += push
                slope[at + _LOG_WIDTH] += push * reach
                slope[at + _ADJUSTMENTS + level] = push * width
        signal = target[SIGNAL]
        if np.isnan(signal):
            continue
        odds = _odds(out[_CHANCE]), _odds(out[_CHANCE + 1])
        for kind in range(2):
            size = -signal if kind else signal
            slope[_CHANCE + kind] = _RAMP_WEIGHT * (odds[kind] / (1 + odds[0] + odds[1]) - (size > 0.5))
            if not np.isnan(target[NEAR + kind]):
                nearby = 1 / (1 + np.exp(-out[_NEARBY + kind] - _BASE_LOGIT))
                slope[_NEARBY + kind] = _RAMP_WEIGHT * (nearby - (target[NEAR + kind] > 0.5))
            if size > 0.5:
                slope[_SIZE + kind] = _SIZE_WEIGHT * (out[_SIZE + kind] + _BASE_SIZE - size)


@kernel
def _read_outputs(
    mean: np.ndarray,
    quantiles: np.ndarray,
    chance: np.ndarray,
    nearby: np.ndarray,
    size: np.ndarray,
    outputs: np.ndarray,
    scale: np.ndarray,
) -> bool:
    """Fills the parts of an `Outlook`; `mean` arrives as the draft. False if the outputs are no sound network's.

    quantile = draft + scale · (shift + width · (normal score + adjustment))
    """
    sound = True
    for output in outputs.flat:
        sound &= abs(output) < _DIVERGED
    for row in range(mean.shape[0]):
        for lead in range(mean.shape[1]):
            out = outputs[row, lead]
            for band in range(len(BANDS)):
                channel, at = BANDS[band], _BANDS + band * _PER_BAND
                log_width = min(out[at + _LOG_WIDTH], _LARGEST_LOG_WIDTH)
                width = np.nan if np.isnan(mean[row, lead, channel]) else np.exp(log_width)
                for level in range(len(LEVELS)):
                    reach = out[at + _SHIFT] + width * (NORMAL_SCORES[level] + out[at + _ADJUSTMENTS + level])
                    quantiles[row, lead, band, level] = mean[row, lead, channel] + scale[row, lead, channel] * reach
            for channel in range(len(CHANNELS)):
                mean[row, lead, channel] += scale[row, lead, channel] * out[channel]
            odds = _odds(out[_CHANCE]), _odds(out[_CHANCE + 1])
            for kind in range(2):
                chance[row, lead, kind] = odds[kind] / (1 + odds[0] + odds[1])
                nearby[row, lead, kind] = 1 / (1 + np.exp(-out[_NEARBY + kind] - _BASE_LOGIT))
                size[row, lead, kind] = max(out[_SIZE + kind] + _BASE_SIZE, 1.0)
    return sound
