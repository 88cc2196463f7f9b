"""A small recursive ridge regression for each site, from outside information about a time to what was measured then."""

import numpy as np

from streamer.channels import CHANNELS
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR

HALF_LIFE = 270 * DAY
LEAST_SAMPLES = 12
_CONSTANT_PENALTY = 1e-3
# An input that joins old sums would fit the last few days alone. So it has a further penalty, of as much data as the
# sums hold but at most the first of these times, which halves in the second.
LARGEST_CAUTION, CAUTION_HALF_LIFE = 60 * DAY, 10 * DAY


class SiteRidge(Stateful):
    """Inputs are of order one, and the one named by `constant` is 1. `penalty` counts hours of data."""

    stored = {
        "gram": "site input input",
        "cross": "site input",
        "coefficients": "site input",
        "channels": "site",
        "caution": "input",
    }

    def __init__(self, layout: Layout, name: str, names: list[str], constant: str, penalty: float) -> None:
        self.layout, self.name, self.names, self.constant = layout, name, names, names.index(constant)
        sites, inputs = len(layout.sites), len(names)
        self.gram = np.zeros((sites, inputs, inputs))
        self.cross = np.zeros((sites, inputs, len(CHANNELS)))
        self.coefficients = np.full_like(self.cross, np.nan)
        self.channels = np.zeros(sites, dtype=np.int64)
        self.penalties = np.full(inputs, penalty * HOUR / layout.step)
        self.penalties[self.constant] = _CONSTANT_PENALTY
        self.caution = np.zeros(inputs)

    @property
    def seconds(self) -> np.ndarray:
        """[site]: the time that its sums stand for."""
        return self.gram[:, self.constant, self.constant] * self.layout.step

    @property
    def means(self) -> np.ndarray:
        """[site, channel]; NaN for a channel that the site lacks."""
        means = self.cross[:, self.constant] / self.gram[:, self.constant, self.constant, None]
        return np.where(means == 0, np.nan, means)

    def add(self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, has: np.ndarray) -> None:
        """Finite `inputs[site, case, input]`, with weights in steps. `has[site, channel]` says which targets count."""
        channels = has.sum(axis=1)
        if (grown := channels > self.channels).any():
            # All channels share the input sums, so a site that gains one starts again.
            self.gram[grown], self.cross[grown], self.coefficients[grown] = 0, 0, np.nan
            self.channels = channels
        weighted = (inputs * weights[..., None]).swapaxes(1, 2)
        self.gram += weighted @ inputs
        self.cross += weighted @ np.where(has[:, None] & np.isfinite(targets), targets, 0)

    def fade(self, kept: np.ndarray) -> None:
        """By site."""
        for sums in (self.gram, self.cross):
            sums *= kept[:, None, None]

    def solve(self, steps: int) -> None:
        """`steps` have passed since the last time."""
        self.fade(np.full(len(self.gram), self.layout.decay(HALF_LIFE) ** steps))
        self.caution *= self.layout.decay(CAUTION_HALF_LIFE) ** steps
        used = np.flatnonzero(np.einsum("sii->i", self.gram) > 0)
        self.coefficients[:] = 0
        penalised = self.gram[:, used[:, None], used] + np.diag((self.penalties + self.caution)[used])
        self.coefficients[:, used] = np.linalg.solve(penalised, self.cross[:, used])
        self.coefficients[self.gram[:, self.constant, self.constant] < LEAST_SAMPLES] = np.nan

    def export_state(self) -> State:
        return super().export_state() | {"inputs": list(self.names)}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """A new input counts as having been zero so far."""
        relabelling.note_inputs(self.name, state["inputs"], self.names)
        super().load_state(state, relabelling.within(input=(state["inputs"], self.names)))
        new = np.isin(self.names, state["inputs"], invert=True)
        self.caution[new] = min(self.seconds.max(), LARGEST_CAUTION) / self.layout.step
        solved = np.isfinite(self.coefficients).any(axis=(1, 2))
        self.coefficients[solved] = np.nan_to_num(self.coefficients[solved])
