"""Whether a row's outcomes have lately lain outside their bands far more often than chance allows."""

import numpy as np

from streamer.channels import LEARNING_UNITS, POWER, POWER_BAND, SPEED_BAND
from streamer.compiled import kernel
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


class Track(Stateful):
    stored = {"outside": "row", "is_off": "row"}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.kept = layout, max(layout.decay(HALF_LIFE), LEAST_KEPT)
        near = layout.published[layout.published < len(layout.leads)]
        self.leads = near if len(near) else np.array([len(layout.leads) - 1])
        self.outside = np.full(len(layout.sites) + 1, 0.1)
        self.is_off = np.zeros(len(self.outside), dtype=bool)

    def learn(self, step: Step, due: np.ndarray, experience: np.ndarray, needed: int) -> None:
        """`due[lead, row, band, level]`. A row counts once it has had the `needed` outcomes, and while it runs free."""
        assert step.episodes is not None
        counted = experience >= needed
        if any(step.episodes.kind.tolist()):
            counted &= np.append(step.episodes.kind == 0, False)
        outcomes = step.truth, step.ramp_channels, counted
        _learn(self.outside, self.is_off, due, self.leads, self.layout.band, *outcomes, self.kept)


@kernel
def _learn(
    outside: np.ndarray,
    is_off: np.ndarray,
    due: np.ndarray,
    leads: np.ndarray,
    edges: np.ndarray,
    truth: np.ndarray,
    channels: np.ndarray,
    counted: np.ndarray,
    kept: float,
) -> None:
    for row, channel in enumerate(channels):
        outcome, margin = truth[row, channel], MARGIN / LEARNING_UNITS[channel]
        cases = misses = 0
        for lead in leads:
            band = due[lead, row, POWER_BAND if channel == POWER else SPEED_BAND]
            cases += not np.isnan(outcome + band[0])
            misses += outcome < band[edges[0]] - margin or outcome > band[edges[1]] + margin
        if cases and counted[row]:
            outside[row] = kept * outside[row] + (1 - kept) * misses / cases
            is_off[row] = outside[row] > (BACK if is_off[row] else OFF)
