"""Whether a row's outcomes have lately lain outside their bands far more often than chance allows."""

import numpy as np

from streamer.channels import LEARNING_UNITS, POWER, POWER_BAND, SPEED_BAND
from streamer.compiled import kernel
from streamer.delivery.kinds import NONE
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.step import Step
from streamer.times import DAY, HOUR

# The share outside fades with this half-life, but takes at least six long steps to pass the threshold.
HALF_LIFE, LEAST_KEPT = 12 * HOUR, 0.9
# One in ten is outside by design, and misses come in spells. A row is off track from the first share to the second.
OFF, BACK = 0.55, 0.4
# In learning units. A meter that reads zero is not missed by a band that starts just above.
MARGIN = 0.1
# After this long without a measurement, the finding is of other weather.
LASTS = 3 * DAY
_CASES, _MISSES = range(2)


class Track(Stateful):
    stored = {"outside": "row", "is_off": "row"}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.kept = layout, max(layout.decay(HALF_LIFE), LEAST_KEPT)
        near = layout.published[layout.published < len(layout.leads)]
        self.leads = near if len(near) else np.array([len(layout.leads) - 1])
        self.outside = np.full(len(layout.sites) + 1, 0.1)
        self.is_off = np.zeros(len(self.outside), dtype=bool)
        self._tally = np.zeros((len(self.outside), 2), dtype=np.int64)

    def learn(self, step: Step, due: np.ndarray, experience: np.ndarray, needed: int) -> None:
        """`due[lead, row, band, level]`. A row counts once it has had the `needed` outcomes, and while it runs free."""
        assert step.episodes is not None
        _count_misses(self._tally, due, self.leads, self.layout.band, step.truth, step.ramp_channels)
        _learn(self.outside, self.is_off, self._tally, step.episodes.kind, experience, needed, self.kept)


@kernel
def _count_misses(
    tally: np.ndarray, due: np.ndarray, leads: np.ndarray, edges: np.ndarray, truth: np.ndarray, channels: np.ndarray
) -> None:
    """By row: how many of `leads` have a band that is due, and how many of those the outcome is outside."""
    low, high = edges[0], edges[1]
    for row, channel in enumerate(channels):
        outcome, margin = truth[row, channel], MARGIN / LEARNING_UNITS[channel]
        cases = misses = 0
        for lead in leads:
            band = due[lead, row, POWER_BAND if channel == POWER else SPEED_BAND]
            cases += not np.isnan(outcome + band[0])
            misses += outcome < band[low] - margin or outcome > band[high] + margin
        tally[row, _CASES], tally[row, _MISSES] = cases, misses


@kernel
def _learn(
    outside: np.ndarray,
    is_off: np.ndarray,
    tally: np.ndarray,
    episodes: np.ndarray,
    experience: np.ndarray,
    needed: int,
    kept: float,
) -> None:
    """outside = kept · outside + (1 − kept) · misses / cases. The total runs free if no site is in an episode."""
    all_run_free = True
    for kind in episodes:
        all_run_free &= kind == NONE
    for row in range(len(outside)):
        runs_free = episodes[row] == NONE if row < len(episodes) else all_run_free
        if tally[row, _CASES] and runs_free and experience[row] >= needed:
            outside[row] = kept * outside[row] + (1 - kept) * tally[row, _MISSES] / tally[row, _CASES]
            is_off[row] = outside[row] > (BACK if is_off[row] else OFF)
