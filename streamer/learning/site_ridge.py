"""A small recursive ridge regression for each site, from outside information about a time to what was measured then."""

import numpy as np

from streamer.channels import CHANNELS, where_known
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.step import Step
from streamer.times import DAY, HOUR

HALF_LIFE = 270 * DAY
SOLVE_EVERY = 16
LEAST_SAMPLES = 12


class SiteRidge(Stateful):
    """Inputs are of order one, and the first is 1, or NaN where all are unknown. `penalty` counts hours of data."""

    stored = {
        "gram": "site input input",
        "cross": "site input",
        "coefficients": "site input",
        "channels": "site",
        "unsolved": "",
    }

    def __init__(self, layout: Layout, name: str, names: list[str], penalty: float) -> None:
        self.layout, self.name, self.names = layout, name, names
        sites, inputs = len(layout.sites), len(names)
        self.gram = np.zeros((sites, inputs, inputs))
        self.cross = np.zeros((sites, inputs, len(CHANNELS)))
        self.coefficients = np.full_like(self.cross, np.nan)
        self.channels = np.zeros(sites, dtype=np.int64)
        self.unsolved = 0
        self.penalty = np.diag([1e-3, *[penalty * HOUR / layout.step] * (inputs - 1)])
        self.fading = 0.5 ** (layout.leads * layout.step / (3 * HOUR))

    def learn(self, inputs: np.ndarray, step: Step) -> None:
        """`inputs[site, input]` describe the present. A site learns when they are known and it measured something."""
        channels = np.isfinite(step.filled).sum(axis=1)
        if (grown := channels > self.channels).any():
            # All channels share the input sums, so a site that gains one starts again.
            self.gram[grown], self.cross[grown], self.coefficients[grown], self.channels = 0, 0, np.nan, channels
        _accumulate(self.gram, self.cross, inputs, step.measured, step.filled)
        self.unsolved += 1
        if (step.index + self.layout.phase) % SOLVE_EVERY == 0 or self.unsolved > SOLVE_EVERY:
            for sums in (self.gram, self.cross):
                sums *= self.layout.decay(HALF_LIFE) ** self.unsolved
            self.unsolved = 0
            self.coefficients[:] = np.linalg.solve(self.gram + self.penalty, self.cross)
            self.coefficients[self.gram[:, 0, 0] < LEAST_SAMPLES] = np.nan

    def forecast(self, inputs: np.ndarray, step: Step, out: np.ndarray) -> None:
        """`inputs[site, time, input]` describe the present and then each lead. Today's error fades over the leads."""
        fitted = inputs @ self.coefficients
        error = step.filled - fitted[:, 0]
        error[np.isnan(error)] = 0
        out[:] = where_known(step.filled[:, None], fitted[:, 1:] + self.fading[:, None] * error[:, None])

    def export_state(self) -> State:
        return super().export_state() | {"inputs": list(self.names)}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """A new input counts as having been zero so far."""
        relabelling.note_inputs(self.name, state["inputs"], self.names)
        super().load_state(state, relabelling.within(input=(state["inputs"], self.names)))
        solved = np.isfinite(self.coefficients).any(axis=(1, 2))
        self.coefficients[solved] = np.nan_to_num(self.coefficients[solved])


@kernel
def _accumulate(
    gram: np.ndarray, cross: np.ndarray, inputs: np.ndarray, measured: np.ndarray, filled: np.ndarray
) -> None:
    for site in range(len(inputs)):
        x, missing = inputs[site], 0
        for channel in range(4):
            missing += np.isnan(measured[site, channel])
        if missing == 4 or np.isnan(x[0]):
            continue
        for i in range(len(x)):
            for j in range(len(x)):
                gram[site, i, j] += x[i] * x[j]
            for channel in range(4):
                if not np.isnan(filled[site, channel]):
                    cross[site, i, channel] += x[i] * filled[site, channel]
