"""Turns the blend's draft into a distribution: one network gives a correction, quantiles and ramp probabilities.

It is shared by all rows and leads, and works in units of the draft's usual error at each.
"""

import numpy as np

from streamer.channels import CHANNELS, LEARNING_UNITS, SPEED, SPEED_BAND
from streamer.compiled import kernel
from streamer.forecast.situation.blocks import Situation
from streamer.forecast.situation.scene import Scene
from streamer.layout import Layout
from streamer.learning import distribution
from streamer.learning.cases import CaseLearner
from streamer.learning.distribution import NORMAL_SCORES, Outlook
from streamer.learning.trainer import Design, Training, falling_penalty
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import DAY, HOUR

ERROR_HALF_LIFE = 30 * DAY
# In learning units: the error at a lead of an hour before any is seen, its growth with the lead, and its floor.
_TYPICAL_ERROR, _ERROR_GROWTH, _LEAST_ERROR = 0.9, 0.33, 0.02

# In spreads above the mean of the speeds that it has learned on.
UNHEARD_OF, UNHEARD_WIDENING = 5.0, 1.5

HIDDEN = (64, 64)
BATCH = 128
CASES_PER_STEP = 16
MEMORY_BYTES_PER_SITE = 200_000
LEAST_MEMORY_BYTES = 4_000_000


class Refiner(Stateful):
    stored = {"learner": "", "errors": "row lead", "fallback_errors": "row lead"}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.situation = Situation(layout)
        memory = max(LEAST_MEMORY_BYTES, MEMORY_BYTES_PER_SITE * len(layout.sites))
        design = Design(
            "the refiner", self.situation.table, distribution.TARGETS, HIDDEN, distribution.OUTPUTS, memory, BATCH
        )
        self.learner = CaseLearner(layout, design, 2 * len(CHANNELS), CASES_PER_STEP)
        # A weight and a sum of the draft's squared errors, starting from two outcomes of a typical size.
        typical = (_TYPICAL_ERROR * (layout.leads * layout.step / HOUR) ** _ERROR_GROWTH)[:, None] / LEARNING_UNITS
        self.errors = np.tile(2 * np.stack([np.ones_like(typical), typical**2], -1), (len(layout.sites) + 1, 1, 1, 1))
        self.fallback_errors = self.errors.copy()
        self._decay = layout.decay(ERROR_HALF_LIFE)
        self._notes_shape = (*self.errors.shape[:2], self.learner.notes)
        self._everywhere = np.ones(self.errors.shape[:2], dtype=bool)

    def learn(self, step: Step, due: np.ndarray, draft: int, fallback: int, then: np.ndarray) -> None:
        """`due[lead, estimator]` has the draft and the fallback, which is the forecast from measurements alone."""
        if step.expects_weather:
            _track_errors(self.fallback_errors, due, fallback, then, step.truth, self._decay)
        _track_errors(self.errors, due, draft, then, step.truth, self._decay)
        self.learner.learn_matured(step, _targets, distribution.gradient, self._schedule)

    def _schedule(self, step: Step) -> Training:
        """Training follows the new information: short steps bring less each, and a weather model brings more."""
        days = self.learner.steps * self.layout.step / DAY
        updates = (0.25 if step.weather is None else 0.5) * min(self.layout.step / HOUR, 1) ** 0.75
        return Training(updates, rate=0.002, penalty=falling_penalty(days), averaging=0.002, noise=0.5)

    def refine(self, step: Step, forecasts: np.ndarray, draft: np.ndarray) -> Outlook:
        """Also keeps some of this step's cases to learn from. Raises `FloatingPointError` on divergence."""
        covered = self._everywhere
        if step.weather is not None:
            covered = step.weather.alone.covered[:, : len(self.layout.leads)].copy()
        elif step.expects_weather:
            covered = ~covered
        scale, notes = np.empty(draft.shape), np.empty(self._notes_shape)
        _usual_errors(scale, notes, self.errors, self.fallback_errors, covered, draft, step.truth)
        inputs = self.situation.describe(Scene(step, forecasts, draft, scale))
        self.learner.note(step.index, inputs, notes)
        outlook = distribution.read(self.learner.predict_all(inputs), draft, scale)
        unheard_of = self.learner.ceiling("now own speed level", UNHEARD_OF) / LEARNING_UNITS.item(SPEED)
        _widen_in_new_wind(outlook.quantiles, outlook.mean, scale, step.level, unheard_of)
        return outlook


def _targets(outcomes: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """An open case notes the draft and its usual error."""
    return distribution.targets(outcomes, notes[:, : len(CHANNELS)], notes[:, len(CHANNELS) :])


@kernel
def _track_errors(
    errors: np.ndarray, due: np.ndarray, estimator: int, then: np.ndarray, truth: np.ndarray, decay: float
) -> None:
    """Adds one estimator's squared errors to the fading `errors[row, lead, channel, weight and sum]`."""
    for row in range(errors.shape[0]):
        for lead in range(errors.shape[1]):
            for channel in range(4):
                error = due[lead, estimator, row, channel] - truth[row, channel]
                if not np.isnan(error + then[lead, row, channel]):
                    errors[row, lead, channel, 0] = decay * errors[row, lead, channel, 0] + 1
                    errors[row, lead, channel, 1] = decay * errors[row, lead, channel, 1] + error * error


@kernel
def _usual_errors(
    scale: np.ndarray,
    notes: np.ndarray,
    errors: np.ndarray,
    fallback_errors: np.ndarray,
    covered: np.ndarray,
    draft: np.ndarray,
    truth: np.ndarray,
) -> None:
    """Where an expected run does not reach, the errors are those of measurements alone."""
    for row in range(scale.shape[0]):
        for lead in range(scale.shape[1]):
            for channel in range(4):
                variance = errors[row, lead, channel, 1] / errors[row, lead, channel, 0]
                if not covered[row, lead]:
                    variance = max(
                        variance, fallback_errors[row, lead, channel, 1] / fallback_errors[row, lead, channel, 0]
                    )
                usual = np.sqrt(variance) + _LEAST_ERROR / LEARNING_UNITS[channel]
                scale[row, lead, channel] = notes[row, lead, 4 + channel] = usual
                # A forecast from estimated values is not a case to learn from.
                notes[row, lead, channel] = np.nan if np.isnan(truth[row, channel]) else draft[row, lead, channel]


@kernel
def _widen_in_new_wind(
    quantiles: np.ndarray, mean: np.ndarray, scale: np.ndarray, level: np.ndarray, unheard_of: float
) -> None:
    """In wind that it has never seen the network only guesses, so the band is then at least the usual one."""
    for row in range(len(level)):
        for lead in range(mean.shape[1] if level[row, SPEED] > unheard_of else 0):
            band = quantiles[row, lead, SPEED_BAND]
            for k, score in enumerate(NORMAL_SCORES):
                least = mean[row, lead, SPEED] + UNHEARD_WIDENING * scale[row, lead, SPEED] * score
                band[k] = min(band[k], least) if score < 0 else max(band[k], least)
