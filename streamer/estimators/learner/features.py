"""The learner's inputs for one patch of sites, in blocks. Stored state follows their names."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamer.channels import CHANNELS, SERIES
from streamer.compiled import kernel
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


class Seen(NamedTuple):
    step: Step
    rows: np.ndarray
    """The patch's sources."""
    mean: np.ndarray
    """[series, trend]: their mean trends."""
    clock: np.ndarray


class Block(NamedTuple):
    names: Sequence[str]
    values: Callable[[Seen], np.ndarray]
    per_site: bool = False
    """If so, the names repeat for each source, with the site's name appended."""


BLOCKS: list[Block] = []


def _block(names: Sequence[str], per_site: bool = False) -> Callable[[Callable[[Seen], np.ndarray]], None]:
    return lambda values: BLOCKS.append(Block(names, values, per_site))


@_block([f"mean {series} {trend}" for series in SERIES for trend in TRENDS])
def _mean_trends(seen: Seen) -> np.ndarray:
    mean = seen.mean.copy()
    mean[:, LEVEL] -= _USUAL_LEVELS
    return mean


@_block([f"site {series} {trend}" for series in SERIES for trend in _SITE_TRENDS], per_site=True)
def _departures_from_the_mean(seen: Seen) -> np.ndarray:
    return (seen.step.trends.take(seen.rows, axis=0).astype(np.float32) - seen.mean).take(_SITE_COLUMNS, axis=2)


@_block([f"daily {series} {wave}" for series in CHANNELS for wave in CLOCK[:2]])
def _daily_cycle_by_strength(seen: Seen) -> np.ndarray:
    """The daily cycle differs between weather above and below the week's mean."""
    return seen.mean[: len(CHANNELS), _WEEKLY, None] * seen.clock[:2]


@_block([f"clock {wave}" for wave in CLOCK])
def _clock(seen: Seen) -> np.ndarray:
    return seen.clock


@_block([f"shape {name}" for name in FEATURES])
def _fitted_shapes(seen: Seen) -> np.ndarray:
    return _mean(seen.step.shapes, seen.rows)


_SPANS = ("now", "change", "slow_change")
_FIELD_INPUTS = [
    *(f"field response {span} {response}" for span in _SPANS for response in RESPONSE_NAMES),
    *(f"field strength {span} {scale}" for span in _SPANS for scale in SCALES),
    *(f"field pressure {span}" for span in _SPANS),
    "field age",
]
_NO_FIELD = np.full(len(_FIELD_INPUTS), np.nan)


@_block(_FIELD_INPUTS)
def _pressure_field(seen: Seen) -> np.ndarray:
    """The factors bring each to the order of one."""
    fields = seen.step.fields
    if fields is None:
        return _NO_FIELD
    strength = magnitudes(np.stack([fields.now, fields.now - fields.change, fields.now - fields.slow_change]))
    columns = [
        *(fields.now, 3 * fields.change, fields.slow_change),
        *(strength[0], *3 * (strength[0] - strength[1:])),
        *((fields.pressure - _USUAL_PRESSURE) / 4, fields.pressure_change, fields.pressure_slow_change),
        np.full(len(fields.now), fields.age / HOUR),
    ]
    return _mean(np.column_stack(columns), seen.rows)


def names(sites: Sequence[str]) -> list[str]:
    return [
        name + suffix
        for block in BLOCKS
        for suffix in ([f" {site}" for site in sites] if block.per_site else [""])
        for name in block.names
    ]


def values(rows: np.ndarray, step: Step) -> np.ndarray:
    """In the order of `names`; NaN for what the patch does not have."""
    mean = _mean(step.trends.reshape(len(step.trends), -1), rows).reshape(step.trends.shape[1:])
    seen = Seen(step, rows, mean, np.array(clock(step.time)))
    return np.concatenate([block.values(seen) for block in BLOCKS], axis=None, dtype=np.float32)


def _mean(by_site: np.ndarray, rows: np.ndarray) -> np.ndarray:
    mean = np.empty(by_site.shape[1], dtype=np.float32)
    _mean_of_known(mean, by_site, rows)
    return mean


@kernel
def _mean_of_known(out: np.ndarray, by_site: np.ndarray, rows: np.ndarray) -> None:
    for column in range(by_site.shape[1]):
        total = count = 0.0
        for row in rows:
            if not np.isnan(by_site[row, column]):
                total, count = total + by_site[row, column], count + 1
        out[column] = total / count
