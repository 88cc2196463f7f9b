"""The sources' forecast, corrected by how wrong they are at present."""

import numpy as np

from streamer.channels import CHANNELS, LEARNING_UNITS
from streamer.compiled import kernel
from streamer.estimators.base import Estimator
from streamer.layout import Layout
from streamer.state.pending import Ledger
from streamer.state.stateful import UNCHANGED, Relabelling, State, StatefulDict
from streamer.step import Step
from streamer.times import DAY, HOUR

# What the correction is made of: the sources' error now, its last change, its mean over about a day, and the change
# that they expect from now to the lead, which is often too sure of its timing.
CLUES = ("error", "error_change", "mean_error", "expected_change")
# After the clues comes what the sources expect.
ERROR, ERROR_CHANGE, MEAN_ERROR, EXPECTED_CHANGE, EXPECTED = range(len(CLUES) + 1)
HALF_LIFE = 120 * DAY
MEAN_ERROR_HALF_LIFE = 12 * HOUR
# At first the error is taken to halve in this time, and what is learned counts half after the second.
FIRST_FADING, EXPERIENCE = 3 * HOUR, 10 * DAY
# In hours of clues of one learning unit.
PENALTY = 10.0
SOLVE_EVERY = 6


class WeatherModel(Estimator):
    """Has no opinion at the leads that no run covers. All sites share the correction's weights."""

    stored = {"mean_error": "site", "sums": "lead", "weights": "lead", "open": "", "seconds": ""}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        sites, shape = len(layout.sites), (len(layout.leads), len(CHANNELS), len(CLUES))
        self.first_weights = np.zeros(shape)
        self.first_weights[..., ERROR] = 0.5 ** (layout.leads * layout.step / FIRST_FADING)[:, None]
        self.weights = self.first_weights.copy()
        self.sums = np.zeros((*shape, len(CLUES) + 1))
        """Products of the clues with each other and with the error that followed."""
        self.seconds = 0
        self.mean_error = np.zeros((sites, len(CHANNELS)))
        self.open: StatefulDict[Ledger] = StatefulDict()
        """The clues of forecasts that are not yet due. A group without weather spares the room."""
        self._clues = np.empty(0)

    def learn(self, step: Step) -> None:
        if step.weather is None:
            return
        assert step.history is not None
        ledger = self._ledger()
        self.seconds += self.layout.step
        _accumulate(self.sums, ledger.due(step.index), step.measured, self.layout.decay(HALF_LIFE))
        if step.index % SOLVE_EVERY == 0:
            self._solve()

        before, now = step.weather.lately.swapaxes(0, 1)
        error, error_before = step.filled - now, step.history.recent.at(step.index - 1)[:-1, : len(CHANNELS)] - before
        decay = self.layout.decay(MEAN_ERROR_HALF_LIFE)
        self.mean_error = decay**step.elapsed * self.mean_error + (1 - decay) * np.where(np.isnan(error), 0, error)

        errors = np.array([error, error - error_before, self.mean_error])
        self._clues = np.empty((len(self.layout.leads), *error.shape, len(CLUES) + 1))
        _describe(self._clues, errors, step.weather.alone.mean, step.weather.alone.covered, now.copy(), step.filled)
        instructive = self._clues.copy()
        instructive[:, np.isnan(step.measured - now)] = np.nan
        ledger.issue(step.index, instructive)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.weather is not None:
            _correct(out, self._clues, self.weights)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if state["open"]:
            self._ledger()
        super().load_state(state, relabelling)

    def _solve(self) -> None:
        """Ridge regression towards the first weights, which also count for more while there is little experience."""
        prior = PENALTY * HOUR / self.layout.step
        targets = self.sums[..., -1:] + prior * self.first_weights[..., None]
        fitted = np.linalg.solve(self.sums[..., :-1] + prior * np.eye(len(CLUES)), targets)[..., 0]
        self.weights = fitted + (self.first_weights - fitted) / (1 + (self.seconds / EXPERIENCE) ** 2)

    def _ledger(self) -> Ledger:
        if not self.open:
            self.open["clues"] = Ledger(self.layout.leads, (*self.mean_error.shape, len(CLUES) + 1), "site")
        return self.open["clues"]


@kernel
def _describe(
    clues: np.ndarray, errors: np.ndarray, alone: np.ndarray, covered: np.ndarray, now: np.ndarray, level: np.ndarray
) -> None:
    """Fills `clues[lead, site, channel]`. The first are the `errors[clue, site, channel]`; an unknown one is zero."""
    for lead in range(len(clues)):
        for site in range(len(level)):
            for channel in range(len(CHANNELS)):
                expected = alone[site, lead, channel] if covered[site, lead] else np.nan
                for clue in range(len(CLUES)):
                    value = expected - now[site, channel] if clue == EXPECTED_CHANGE else errors[clue, site, channel]
                    clues[lead, site, channel, clue] = 0.0 if np.isnan(value) else value
                clues[lead, site, channel, EXPECTED] = np.nan if np.isnan(level[site, channel]) else expected


@kernel
def _correct(out: np.ndarray, clues: np.ndarray, weights: np.ndarray) -> None:
    """`out[site, lead, channel]` is what the sources expect, plus the weighted clues."""
    for lead in range(len(clues)):
        for site in range(clues.shape[1]):
            for channel in range(len(CHANNELS)):
                correction = 0.0
                for clue in range(len(CLUES)):
                    correction += clues[lead, site, channel, clue] * weights[lead, channel, clue]
                out[site, lead, channel] = clues[lead, site, channel, EXPECTED] + correction


@kernel
def _accumulate(sums: np.ndarray, due: np.ndarray, measured: np.ndarray, kept: float) -> None:
    """`due[lead, site, channel]` holds the clues, and then what the sources expected."""
    clues = sums.shape[2]
    for lead in range(len(sums)):
        for channel in range(sums.shape[1]):
            products, decay, unit = sums[lead, channel], kept, LEARNING_UNITS[channel] ** 2
            for site in range(len(measured)):
                said = due[lead, site, channel]
                error = measured[site, channel] - said[clues]
                if np.isnan(error):
                    continue
                for i in range(clues):
                    for j in range(clues + 1):
                        products[i, j] = decay * products[i, j] + unit * said[i] * (said[j] if j < clues else error)
                decay = 1.0  # the sums fade once a step, with the first site that has an outcome
