"""Turns the blend's draft into a distribution: one network gives a correction, quantiles and ramp probabilities.

It is shared by all rows and leads, and works in units of the draft's usual error at each.
"""

import numpy as np

from streamer.channels import CHANNELS, LEARNING_UNITS, SPEED, SPEED_BAND, where_known
from streamer.compiled import kernel
from streamer.forecast.situation.blocks import Situation
from streamer.forecast.situation.scene import Scene
from streamer.layout import Layout
from streamer.learning import distribution
from streamer.learning.cases import CaseLearner
from streamer.learning.distribution import NORMAL_SCORES, Outlook
from streamer.learning.trainer import Design, Schedule, falling_penalty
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

    def learn(self, step: Step, drafts_due: np.ndarray, fallbacks_due: np.ndarray, then: np.ndarray) -> None:
        """The fallback is the forecast from measurements alone."""
        decay = self.layout.decay(ERROR_HALF_LIFE)
        if step.expects_weather:
            _track_errors(self.fallback_errors, fallbacks_due, then, step.truth, decay)
        _track_errors(self.errors, drafts_due, then, step.truth, decay)
        self.learner.learn_matured(step, _targets, distribution.gradient, self._schedule(step))

    def _schedule(self, step: Step) -> Schedule:
        """Training follows the new information: short steps bring less each, and a weather model brings more."""
        days = self.learner.steps * self.layout.step / DAY
        updates = (0.25 if step.weather is None else 0.5) * min(self.layout.step / HOUR, 1) ** 0.75
        return Schedule(updates, rate=0.002, penalty=falling_penalty(days), averaging=0.002, noise=0.5)

    def refine(self, step: Step, forecasts: np.ndarray, draft: np.ndarray) -> Outlook:
        """Also keeps some of this step's cases to learn from. Raises `FloatingPointError` on divergence."""
        variance = self.errors[..., 1] / self.errors[..., 0]
        if step.expects_weather:  # where no run reaches, the errors are those of measurements alone
            fallback = np.maximum(variance, self.fallback_errors[..., 1] / self.fallback_errors[..., 0])
            covered = step.weather is not None and step.weather.alone.covered[:, : len(self.layout.leads), None]
            variance = np.where(covered, variance, fallback)
        scale = np.sqrt(variance) + _LEAST_ERROR / LEARNING_UNITS
        inputs = self.situation.describe(Scene(step, forecasts, draft, scale))
        # A forecast from estimated values is not a case to learn from.
        self.learner.note(step.index, inputs, np.concatenate([where_known(step.truth[:, None], draft), scale], axis=-1))
        outlook = distribution.read(self.learner.predict_all(inputs), draft, scale)
        # In wind that it has never seen the network only guesses, so the band is then at least the usual one.
        for row in np.flatnonzero(self.learner.surprise(inputs[:, 0], "now own speed level") > UNHEARD_OF):
            centre, least = (
                outlook.mean[row, :, SPEED, None],
                UNHEARD_WIDENING * scale[row, :, SPEED, None] * NORMAL_SCORES,
            )
            bands = outlook.quantiles[row, :, SPEED_BAND]
            bands[:] = np.where(least < 0, np.minimum(bands, centre + least), np.maximum(bands, centre + least))
        return outlook


def _targets(outcomes: np.ndarray, notes: np.ndarray) -> np.ndarray:
    """An open case notes the draft and its usual error."""
    return distribution.targets(outcomes, *np.hsplit(notes, 2))


@kernel
def _track_errors(errors: np.ndarray, due: np.ndarray, then: np.ndarray, truth: np.ndarray, decay: float) -> None:
    for row in range(errors.shape[0]):
        for lead in range(errors.shape[1]):
            for channel in range(4):
                error = due[lead, row, channel] - truth[row, channel]
                if not np.isnan(error + then[lead, row, channel]):
                    errors[row, lead, channel, 0] = decay * errors[row, lead, channel, 0] + 1
                    errors[row, lead, channel, 1] = decay * errors[row, lead, channel, 1] + error * error
