"""The learner's inputs for one patch of sites, in blocks. Stored state follows their names."""

from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from streamer.channels import CHANNELS, SERIES
from streamer.compiled import kernel, unknown
from streamer.conditions.rolling import FEATURES
from streamer.inputs.trends import LEVEL, TRENDS
from streamer.learning.clock import CLOCK, clock
from streamer.pressure.gabor import RESPONSE_NAMES, SCALES, magnitudes
from streamer.step import Step
from streamer.times import HOUR

# By series, in learning units. Taking them off keeps the sums of squares small.
_USUAL_LEVELS = np.array([6.0, 0.0, 0.0, 3.0, 0.0])
_USUAL_PRESSURE = 1013
_SITE_TRENDS = ("level", "change1", "past2", "past4")
_SITE_COLUMNS = np.array([TRENDS.index(name) for name in _SITE_TRENDS])
_WEEKLY = TRENDS.index("past5")


class PatchView(NamedTuple):
    step: Step
    rows: np.ndarray
    """The patch's sources."""
    mean: np.ndarray
    """Their mean trends, by series and then trend."""
    clock: list[float]


Describe = Callable[[PatchView, np.ndarray], None]
"""Writes a block's inputs in the order of its names. They arrive as NaN."""


class FeatureBlock(NamedTuple):
    names: Sequence[str]
    describe: Describe
    per_site: bool = False
    """If so, the names repeat for each source, with the site's name appended."""


BLOCKS: list[FeatureBlock] = []


def _block(names: Sequence[str], per_site: bool = False) -> Callable[[Describe], None]:
    return lambda describe: BLOCKS.append(FeatureBlock(names, describe, per_site))


@_block([f"mean {series} {trend}" for series in SERIES for trend in TRENDS])
def _mean_trends(view: PatchView, out: np.ndarray) -> None:
    _less_the_usual(out, view.mean)


@_block([f"site {series} {trend}" for series in SERIES for trend in _SITE_TRENDS], per_site=True)
def _departures_from_the_mean(view: PatchView, out: np.ndarray) -> None:
    _depart(out, view.step.trends, view.rows, view.mean)


@_block([f"daily {series} {wave}" for series in CHANNELS for wave in CLOCK[:2]])
def _daily_cycle_by_strength(view: PatchView, out: np.ndarray) -> None:
    """The daily cycle differs between weather above and below the week's mean."""
    sine, cosine = view.clock[:2]
    _scale_waves(out, view.mean, sine, cosine)


@_block([f"clock {wave}" for wave in CLOCK])
def _clock(view: PatchView, out: np.ndarray) -> None:
    out[:] = view.clock


@_block([f"shape {name}" for name in FEATURES])
def _fitted_shapes(view: PatchView, out: np.ndarray) -> None:
    _mean_of_known(out, view.step.shapes, view.rows)


_SPANS = ("now", "change", "slow_change")
_FIELD_INPUTS = [
    *(f"field response {span} {response}" for span in _SPANS for response in RESPONSE_NAMES),
    *(f"field strength {span} {scale}" for span in _SPANS for scale in SCALES),
    *(f"field pressure {span}" for span in _SPANS),
    "field age",
]


@_block(_FIELD_INPUTS)
def _pressure_field(view: PatchView, out: np.ndarray) -> None:
    """The factors bring each to the order of one."""
    fields = view.step.fields
    if fields is None:
        return
    strength = magnitudes(np.stack([fields.now, fields.now - fields.change, fields.now - fields.slow_change]))
    columns = [
        *(fields.now, 3 * fields.change, fields.slow_change),
        *(strength[0], *3 * (strength[0] - strength[1:])),
        *((fields.pressure - _USUAL_PRESSURE) / 4, fields.pressure_change, fields.pressure_slow_change),
        np.full(len(fields.now), fields.age / HOUR),
    ]
    _mean_of_known(out, np.column_stack(columns).astype(float, order="C"), view.rows)


def names(sites: Sequence[str]) -> list[str]:
    return [
        name + suffix
        for block in BLOCKS
        for suffix in ([f" {site}" for site in sites] if block.per_site else [""])
        for name in block.names
    ]


class Features:
    def __init__(self, rows: np.ndarray) -> None:
        """`rows` are the patch's sources."""
        self.rows, self._mean = rows, np.empty(len(SERIES) * len(TRENDS), np.float32)
        sizes = [len(block.names) * (len(rows) if block.per_site else 1) for block in BLOCKS]
        self._places = [slice(start, end) for start, end in pairwise(accumulate(sizes, initial=0))]
        self._size = sum(sizes)

    def values(self, step: Step) -> np.ndarray:
        """In the order of `names`; NaN for what the patch does not have."""
        _mean_of_known(self._mean, step.trends.reshape(len(step.trends), -1), self.rows)
        view, values = PatchView(step, self.rows, self._mean, clock(step.time)), unknown(self._size, np.float32)
        for block, place in zip(BLOCKS, self._places, strict=True):
            block.describe(view, values[place])
        return values


@kernel
def _less_the_usual(out: np.ndarray, mean: np.ndarray) -> None:
    """The mean trends, with `_USUAL_LEVELS` taken off the levels."""
    for i in range(len(mean)):
        out[i] = mean[i] - (_USUAL_LEVELS[i // len(TRENDS)] if i % len(TRENDS) == LEVEL else 0.0)


@kernel
def _depart(out: np.ndarray, trends: np.ndarray, rows: np.ndarray, mean: np.ndarray) -> None:
    """By source, series and then each of `_SITE_TRENDS`: `trends[row, series, trend]` less the patch's mean."""
    at = 0
    for row in rows:
        for series in range(len(SERIES)):
            for trend in _SITE_COLUMNS:
                out[at] = np.float32(trends[row, series, trend]) - mean[series * len(TRENDS) + trend]
                at += 1


@kernel
def _scale_waves(out: np.ndarray, mean: np.ndarray, sine: float, cosine: float) -> None:
    """By channel: the day's two waves, times how far the level is above the week's mean."""
    for series in range(len(CHANNELS)):
        strength = mean[series * len(TRENDS) + _WEEKLY]
        out[2 * series], out[2 * series + 1] = strength * sine, strength * cosine


@kernel
def _mean_of_known(out: np.ndarray, by_site: np.ndarray, rows: np.ndarray) -> None:
    """The mean of `by_site[rows, column]` over those that are known; NaN if none is."""
    for column in range(by_site.shape[1]):
        total = count = 0.0
        for row in rows:
            if not np.isnan(by_site[row, column]):
                total, count = total + by_site[row, column], count + 1
        out[column] = total / count
