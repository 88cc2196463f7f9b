"""The recent wind of each site as complex numbers u + iv, for the complex filters."""

import numpy as np

from streamer.channels import U, V
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.step import Step
from streamer.times import DAY

# A jump is suspect when its square exceeds 36 times the site's usual one plus this floor, in (m/s)².
JUMP_RATIO = 36.0
JUMP_FLOOR = 16.0
JUMP_HALF_LIFE = DAY
UNKNOWN = complex(np.nan, np.nan)


class WindHistory(Stateful):
    """`trusted[site, age]` is for learning and has holes. `lags[site, age]` is for forecasting and has none.

    Least squares would let one flipped vane reading outweigh weeks of data, so a reading far from both the last
    reading and the last trusted one is left out of `trusted`. A real turn thus loses only its first step.
    """

    stored = {"trusted": "site age", "lags": "site", "previous": "site", "jump": "site"}

    def __init__(self, layout: Layout, lags: int, depth: int) -> None:
        sites = len(layout.sites)
        self.trusted = np.full((sites, max(depth, 3)), UNKNOWN)
        self.lags = np.full((sites, lags), UNKNOWN)
        self.previous = np.full(sites, UNKNOWN)
        self.jump = np.ones(sites)
        self.decay = layout.decay(JUMP_HALF_LIFE)

    def push(self, step: Step) -> None:
        _push_trusted(self.trusted, self.previous, self.jump, self.decay, step.measured, step.elapsed)
        _push_lags(self.lags, step.filled, step.elapsed)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        ages = range(state["trusted"].shape[1]), range(self.trusted.shape[1])  # the depth follows the horizon
        super().load_state(state, relabelling.within(age=ages))


@kernel
def _push_trusted(
    trusted: np.ndarray, previous: np.ndarray, jump: np.ndarray, decay: float, measured: np.ndarray, elapsed: int
) -> None:
    """Ages `trusted`, and puts the measured wind in front. `jump[site]` is the mean square of a step's change."""
    for site in range(len(trusted)):
        for age in range(trusted.shape[1] - 1, 0, -1):
            trusted[site, age] = trusted[site, age - elapsed] if age >= elapsed else UNKNOWN
        wind = complex(measured[site, U], measured[site, V])
        change, detour = wind - previous[site], wind - trusted[site, 2]
        size = change.real * change.real + change.imag * change.imag
        trusted[site, 0] = previous[site] = wind
        if elapsed == 1 and size >= 0:
            limit = JUMP_RATIO * jump[site] + JUMP_FLOOR
            as_before = detour.real * detour.real + detour.imag * detour.imag <= limit
            back_from_a_spike = as_before and np.isnan(trusted[site, 1].real)
            if size > limit and not back_from_a_spike:
                trusted[site, 0] = UNKNOWN
            jump[site] += (1 - decay) * ((size if size < limit else limit) - jump[site])


@kernel
def _push_lags(lags: np.ndarray, filled: np.ndarray, elapsed: int) -> None:
    """Ages `lags`, and puts the present wind in front. After a gap, that stands for all of them."""
    for site in range(len(lags)):
        now = complex(filled[site, U], filled[site, V])
        unbroken = elapsed == 1 and not np.isnan(lags[site, 0].real)
        for age in range(lags.shape[1] - 1, 0, -1):
            lags[site, age] = lags[site, age - 1] if unbroken else now
        lags[site, 0] = now
