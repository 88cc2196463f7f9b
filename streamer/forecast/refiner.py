"""Turns the blend's draft into a distribution: one network gives a correction, quantiles and ramp probabilities.

It is shared by all rows and leads, and works in units of the draft's usual error at each.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamer.channels import BANDS, CHANNELS, LEARNING_UNITS, POWER, SPEED, where_known
from streamer.compiled import kernel
from streamer.forecast.situation.blocks import Situation
from streamer.forecast.situation.scene import Scene
from streamer.inputs.history import NEAR, SIGNAL
from streamer.layout import Layout
from streamer.learning.cases import CaseLearner, Design, Schedule
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import DAY, HOUR

LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])

# The outputs, after a correction for each channel: for speed and for power a shift, a log width and an adjustment
# per level; then for up and for down the logits of a ramp, the logits of a ramp centred nearby, and a ramp's size.
_BANDS, _PER_BAND = 4, 2 + len(LEVELS)
_CHANCE = _BANDS + 2 * _PER_BAND
_NEARBY, _SIZE, _OUTPUTS = _CHANCE + 2, _CHANCE + 4, _CHANCE + 6
# Before any learning, ramps are taken to be rare.
_BASE_LOGIT = -3.0
_BASE_SIZE = 1.5
# The losses' weights, where that of a mean is one. An error counts as at most so many usual ones.
_RAMP_WEIGHT, _SIZE_WEIGHT, _LARGEST_ERROR = 2.0, 0.3, 6.0
# Limits that keep an exponential finite.
_LARGEST_LOG_WIDTH, _LARGEST_LOGIT = 3.0, 20.0
# An open case notes the draft and its usual error. Its targets are the errors, the signal and the nearby ramps.
_NOTES, _TARGETS = 2 * len(CHANNELS), NEAR + 2

ERROR_HALF_LIFE = 30 * DAY
# In learning units: the error at a lead of an hour before any is seen, its growth with the lead, and its floor.
_TYPICAL_ERROR, _ERROR_GROWTH, _LEAST_ERROR = 0.9, 0.33, 0.02
# No sound network gives an output this large.
_DIVERGED = 1e4

HIDDEN = (64, 64)
BATCH = 128
CASES_PER_STEP = 16
MEMORY_BYTES_PER_SITE = 200_000
LEAST_MEMORY_BYTES = 4_000_000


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


class Refiner(Stateful):
    stored = {"learner": "", "errors": "row lead", "fallback_errors": "row lead"}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.situation = Situation(layout)
        memory = max(LEAST_MEMORY_BYTES, MEMORY_BYTES_PER_SITE * len(layout.sites))
        design = Design(
            "the refiner", self.situation.table, _NOTES, _TARGETS, HIDDEN, _OUTPUTS, memory, CASES_PER_STEP, BATCH
        )
        self.learner = CaseLearner(layout, design)
        # A weight and a sum of the draft's squared errors, starting from two outcomes of a typical size.
        typical = (_TYPICAL_ERROR * (layout.leads * layout.step / HOUR) ** _ERROR_GROWTH)[:, None] / LEARNING_UNITS
        self.errors = np.tile(2 * np.stack([np.ones_like(typical), typical**2], -1), (len(layout.sites) + 1, 1, 1, 1))
        self.fallback_errors = self.errors.copy()

    def learn(self, step: Step, drafts_due: np.ndarray, fallbacks_due: np.ndarray, then: np.ndarray) -> None:
        """The fallback is the forecast from measurements alone."""
        decay = self.layout.decay(ERROR_HALF_LIFE)
        if step.expects_weather:
            _track_errors(self.fallback_errors, fallbacks_due, then, step.truth, decay)
        _track_errors(self.errors, drafts_due, then, step.truth, decay)
        self.learner.learn(step, _targets, _gradient, self._schedule(step))

    def _schedule(self, step: Step) -> Schedule:
        """Training follows the new information: short steps bring less each, and a weather model brings more."""
        days = self.learner.steps * self.layout.step / DAY
        updates = (0.25 if step.weather is None else 0.5) * min(self.layout.step / HOUR, 1) ** 0.75
        penalty = 0.003 * (365 / (min(days, 730) + 10)) ** 0.5  # it falls as data builds up, for two years
        return Schedule(updates, rate=0.002, penalty=penalty, averaging=0.002, noise=0.5)

    def refine(self, step: Step, forecasts: np.ndarray, draft: np.ndarray) -> Outlook | None:
        """Also keeps some of this step's cases to learn from. None if the network has diverged."""
        variance = self.errors[..., 1] / self.errors[..., 0]
        if step.expects_weather:  # where no run reaches, the errors are those of measurements alone
            fallback = np.maximum(variance, self.fallback_errors[..., 1] / self.fallback_errors[..., 0])
            variance = (
                fallback if step.weather is None else np.where(step.weather.covered[..., None], variance, fallback)
            )
        scale = np.sqrt(variance) + _LEAST_ERROR / LEARNING_UNITS
        inputs = self.situation.describe(Scene(step, forecasts, draft, scale))
        # A forecast from estimated values is not a case to learn from.
        self.learner.note(step.index, inputs, np.concatenate([where_known(step.truth[:, None], draft), scale], axis=-1))
        shape = draft.shape[:2]
        outlook = Outlook(draft.copy(), np.empty((*shape, 2, len(LEVELS))), *np.empty((3, *shape, 2)))
        outputs = self.learner.predict(inputs)
        _read_outputs(*outlook, outputs, scale)
        return outlook if np.abs(outputs).max() < _DIVERGED else None


def _targets(outcomes: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """The draft's errors in units of its usual one; the signal where it is a ramp, else zero; nearby ramps."""
    errors = (outcomes[:, :SIGNAL] - notes[:, : len(CHANNELS)]) / notes[:, len(CHANNELS) :]
    signal = outcomes[:, SIGNAL : SIGNAL + 1]
    signal = signal * (np.abs(signal) > 1)
    targets = np.hstack([errors, signal, where_known(signal, outcomes[:, NEAR:])])
    targets[np.isnan(notes[:, SPEED]) & np.isnan(notes[:, POWER])] = np.nan
    return targets


def _gradient(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    gradient = np.zeros_like(outputs)
    _fill_gradient(gradient, outputs, targets)
    return gradient


@kernel
def _odds(logit: float) -> float:
    return np.exp(min(logit + _BASE_LOGIT, _LARGEST_LOGIT))


@kernel
def _fill_gradient(gradient: np.ndarray, outputs: np.ndarray, targets: np.ndarray) -> None:
    """Squared error for the means and sizes, pinball loss for the quantiles, log loss for the probabilities."""
    for case in range(len(outputs)):
        out, target, slope = outputs[case], targets[case], gradient[case]
        for channel in range(4):
            if not np.isnan(target[channel]):
                slope[channel] = min(max(out[channel] - target[channel], -_LARGEST_ERROR), _LARGEST_ERROR)
        for band in range(2):
            outcome, at = target[BANDS[band]], _BANDS + band * _PER_BAND
            if np.isnan(outcome):
                continue
            width = np.exp(min(out[at + 1], _LARGEST_LOG_WIDTH))
            for k in range(len(LEVELS)):
                reach = width * (NORMAL_SCORES[k] + out[at + 2 + k])
                push = (outcome < out[at] + reach) - LEVELS[k]
                slope[at] += push
                slope[at + 1] += push * reach
                slope[at + 2 + k] = push * width
        signal = target[SIGNAL]
        if np.isnan(signal):
            continue
        odds = _odds(out[_CHANCE]), _odds(out[_CHANCE + 1])
        for kind in range(2):
            size = -signal if kind else signal
            slope[_CHANCE + kind] = _RAMP_WEIGHT * (odds[kind] / (1 + odds[0] + odds[1]) - (size > 0.5))
            slope[_NEARBY + kind] = _RAMP_WEIGHT * (
                1 / (1 + np.exp(-out[_NEARBY + kind] - _BASE_LOGIT)) - (target[NEAR + kind] > 0.5)
            )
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
) -> None:
    for row in range(mean.shape[0]):
        for lead in range(mean.shape[1]):
            out = outputs[row, lead]
            for band in range(2):
                channel, at = BANDS[band], _BANDS + band * _PER_BAND
                width = np.exp(min(out[at + 1], _LARGEST_LOG_WIDTH))
                for k in range(len(LEVELS)):
                    reach = out[at] + width * (NORMAL_SCORES[k] + out[at + 2 + k])
                    quantiles[row, lead, band, k] = mean[row, lead, channel] + scale[row, lead, channel] * reach
            for channel in range(4):
                mean[row, lead, channel] += scale[row, lead, channel] * out[channel]
            odds = _odds(out[_CHANCE]), _odds(out[_CHANCE + 1])
            for kind in range(2):
                chance[row, lead, kind] = odds[kind] / (1 + odds[0] + odds[1])
                nearby[row, lead, kind] = 1 / (1 + np.exp(-out[_NEARBY + kind] - _BASE_LOGIT))
                size[row, lead, kind] = max(out[_SIZE + kind] + _BASE_SIZE, 1.0)


@kernel
def _track_errors(errors: np.ndarray, due: np.ndarray, then: np.ndarray, truth: np.ndarray, decay: float) -> None:
    for row in range(errors.shape[0]):
        for lead in range(errors.shape[1]):
            for channel in range(4):
                error = due[lead, row, channel] - truth[row, channel]
                if not np.isnan(error + then[lead, row, channel]):
                    errors[row, lead, channel, 0] = decay * errors[row, lead, channel, 0] + 1
                    errors[row, lead, channel, 1] = decay * errors[row, lead, channel, 1] + error * error
