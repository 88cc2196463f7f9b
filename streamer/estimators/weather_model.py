"""The sources' forecast, corrected by how wrong they are at present."""

import numpy as np

from streamer.channels import CHANNELS, LEARNING_UNITS, where_known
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
        self.first_weights[..., 0] = 0.5 ** (layout.leads * layout.step / FIRST_FADING)[:, None]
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
        error = step.filled - now
        earlier = step.history.recent.take(np.array([step.index - 1]))[0, :-1, : len(CHANNELS)] - before
        decay = self.layout.decay(MEAN_ERROR_HALF_LIFE)
        self.mean_error = decay**step.elapsed * self.mean_error + (1 - decay) * np.nan_to_num(error)
        alone, near = step.weather.alone, len(self.layout.leads)
        expected = np.where(alone.covered[:-1, :near, None], alone.mean[:-1, :near], np.nan).swapaxes(0, 1)
        self._clues = clues = np.empty((*expected.shape, len(CLUES) + 1))
        for k, clue in enumerate((error, error - earlier, self.mean_error, expected - now)):
            clues[..., k] = clue
        clues[np.isnan(clues)] = 0
        clues[..., -1] = where_known(step.filled, expected)
        ledger.issue(step.index, where_known((step.measured - now)[..., None], clues))

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.weather is not None:
            corrections = np.einsum("lsck,lck->lsc", self._clues[..., :-1], self.weights)
            out[:] = (self._clues[..., -1] + corrections).swapaxes(0, 1)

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
