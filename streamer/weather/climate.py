"""What is usual at each row in this season and at each time of day: the forecast where no run reaches."""

import numpy as np

from streamer.channels import BANDS, CHANNELS, POWER, SPEED
from streamer.compiled import kernel
from streamer.inputs.history import SIGNAL
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR
from streamer.weather.cases import generic_power
from streamer.weather.outlook import Expectation

HALF_LIFE = 90 * DAY
PARTS_OF_DAY = 8
# A typical site, with Rayleigh's distribution of speeds, is worth this many hours. So is the daily mean at each part.
TYPICAL_HOURS, DAILY_MEAN_HOURS = 48.0, 24.0
TYPICAL_SPEED, TYPICAL_RAMPS = 6.5, 0.07
# Per band, the edges of the histogram's bins.
_EDGES = np.stack([np.linspace(0, 40, 161), np.arange(-10, 151) / 100])
_TYPICAL_SPEEDS = TYPICAL_SPEED * np.sqrt(-4 / np.pi * np.log(np.arange(0.5, 400) / 400))
_TYPICAL = np.stack([_TYPICAL_SPEEDS, generic_power(_TYPICAL_SPEEDS)])
_TYPICAL_COUNTS = np.array([np.histogram(*pair)[0] / 400 for pair in zip(_TYPICAL, _EDGES, strict=True)])
# The channels, and then the share of time in an up and in a down ramp.
_UP, _DOWN = len(CHANNELS), len(CHANNELS) + 1
_TYPICAL_MEANS = np.zeros(len(CHANNELS) + 2)
_TYPICAL_MEANS[[SPEED, POWER]] = _TYPICAL.mean(axis=1)
_TYPICAL_MEANS[[_UP, _DOWN]] = TYPICAL_RAMPS
_HOURS, _SUM = range(2)


class Climate(Stateful):
    stored = {"counts": "row", "sums": "row"}

    def __init__(self, layout: Layout) -> None:
        self.layout, rows = layout, len(layout.sites) + 1
        self.counts = np.zeros((rows, *_TYPICAL_COUNTS.shape), dtype=np.float32)
        self.sums = np.zeros((rows, PARTS_OF_DAY, len(_TYPICAL_MEANS), 2))
        """Hours, and the sum over them."""
        self._summary: tuple[np.ndarray, np.ndarray] | None = None

    def learn(self, times: np.ndarray, outcomes: np.ndarray, seconds: int) -> None:
        """`outcomes[row, step]` are as `History` holds them, and each stands for so many seconds."""
        kept, hours = 0.5 ** (len(times) * seconds / HALF_LIFE), seconds / HOUR
        self.counts *= kept
        self.sums *= kept
        _add(self.counts, self.sums, times, outcomes, hours)
        self._summary = None

    def expect(self, times: np.ndarray) -> Expectation:
        if self._summary is None:
            self._summary = self._summarise()
        by_part, quantiles = self._summary
        place = times % DAY * (PARTS_OF_DAY / DAY) - 0.5
        low = np.floor(place).astype(int)
        before, after = by_part[:, low], by_part[:, (low + 1) % PARTS_OF_DAY]
        means = before + (place - low)[:, None] * (after - before)
        uncovered = np.zeros(means.shape[:2], dtype=bool)
        return Expectation(means[..., :_UP], quantiles[:, None].repeat(len(times), 1), means[..., _UP:], uncovered)

    def _summarise(self) -> tuple[np.ndarray, np.ndarray]:
        """The means, [row, part of day, quantity], and the quantiles, [row, band, level]."""
        hours, sums = self.sums[..., _HOURS], self.sums[..., _SUM]
        daily = (sums.sum(axis=1) + TYPICAL_HOURS * _TYPICAL_MEANS) / (hours.sum(axis=1) + TYPICAL_HOURS)
        by_part = (sums + DAILY_MEAN_HOURS * daily[:, None]) / (hours + DAILY_MEAN_HOURS)
        below = np.cumsum(self.counts + TYPICAL_HOURS * _TYPICAL_COUNTS, axis=-1)
        levels = self.layout.levels
        wanted = levels * below[..., -1:]  # [row, band, level]: the hours that lie under each quantile
        bins = (below[..., None, :] < wanted[..., None]).sum(axis=-1)
        # A quantile lies on the outer edge of its bin, so that the band holds a standstill or full power.
        edges = bins + (levels > 0.5)
        return by_part, _EDGES[np.arange(len(BANDS))[:, None], edges]


@kernel
def _add(counts: np.ndarray, sums: np.ndarray, times: np.ndarray, outcomes: np.ndarray, hours: float) -> None:
    """Adds each of `outcomes[row, step]` to the histograms, and to the sums of its part of the day."""
    for row in range(len(outcomes)):
        for step, time in enumerate(times):
            outcome, of_part = outcomes[row, step], sums[row, time % DAY * PARTS_OF_DAY // DAY]
            for band, channel in enumerate(BANDS):
                if not np.isnan(outcome[channel]):
                    counts[row, band, _bin(_EDGES[band], outcome[channel])] += np.float32(hours)
            for channel in range(len(CHANNELS)):
                if not np.isnan(outcome[channel]):
                    of_part[channel, _HOURS] += hours
                    of_part[channel, _SUM] += hours * outcome[channel]
            signal = outcome[SIGNAL]
            if not np.isnan(signal):
                for kind, is_ramp in ((_UP, signal > 1), (_DOWN, signal < -1)):
                    of_part[kind, _HOURS] += hours
                    of_part[kind, _SUM] += hours * is_ramp


@kernel
def _bin(edges: np.ndarray, value: float) -> int:
    """The edges are evenly spaced but for rounding, and the outer bins have no end."""
    place = int(min(max((value - edges[0]) / (edges[1] - edges[0]) + 0.5, 1), len(edges) - 2))
    return place - (value < edges[place])
