"""The learner's inputs for one patch of sites: the patch's mean, each site's departure from it, and the clock."""

from collections.abc import Sequence

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.trends import LEVEL, PAST, TRENDS
from streamer.learning.clock import CLOCK, clock
from streamer.step import CHANNELS, Step

SERIES = (*CHANNELS, "pressure")

_SITE_TRENDS = np.array([TRENDS.index(name) for name in ("level", "change1", "past2", "past4")])
_USUAL_LEVELS = np.array([6.0, 0.0, 0.0, 3.0, 0.0])


def labels(sites: Sequence[str], step: Step) -> list[str]:
    """A name for each entry of `features`. Stored state follows these names, so they must not change."""
    return [
        *(f"mean {series} {trend}" for series in SERIES for trend in TRENDS),
        *(f"site {series} {TRENDS[trend]} {site}" for site in sites for series in SERIES for trend in _SITE_TRENDS),
        *(f"daily {series} {wave}" for series in CHANNELS for wave in CLOCK[:2]),
        *(f"clock {wave}" for wave in CLOCK),
        *(f"shape {i}" for i in range(step.shapes.shape[1])),
        *(f"field {i}" for i in range(step.field_trends.shape[1])),
    ]


def features(rows: np.ndarray, step: Step) -> np.ndarray:
    """NaN for what the patch does not have."""
    size = len(SERIES) * (len(TRENDS) + len(rows) * len(_SITE_TRENDS)) + 2 * len(CHANNELS) + len(CLOCK)
    out = np.empty(size + step.shapes.shape[1] + step.field_trends.shape[1], dtype=np.float32)
    _gather(out, step.trends, rows, np.array(clock(step.time)))
    _mean_of_known(out[size:], step.shapes, rows)
    if step.fields is None:
        out[size + step.shapes.shape[1] :] = np.nan
    else:
        _mean_of_known(out[size + step.shapes.shape[1] :], step.field_trends, rows)
    return out


@kernel
def _mean_of_known(out: np.ndarray, values: np.ndarray, rows: np.ndarray) -> None:
    for column in range(values.shape[1]):
        total = count = 0.0
        for row in rows:
            if not np.isnan(values[row, column]):
                total, count = total + values[row, column], count + 1
        out[column] = total / count


@kernel
def _gather(out: np.ndarray, trends: np.ndarray, rows: np.ndarray, waves: np.ndarray) -> None:
    _, all_series, all_trends = trends.shape
    for series in range(all_series):
        for trend in range(all_trends):
            total = count = 0.0
            for row in rows:
                if not np.isnan(trends[row, series, trend]):
                    total, count = total + trends[row, series, trend], count + 1
            out[series * all_trends + trend] = total / count
    at = all_series * all_trends
    for row in rows:
        for series in range(all_series):
            for trend in _SITE_TRENDS:
                out[at] = np.float32(trends[row, series, trend]) - out[series * all_trends + trend]
                at += 1
    for series in range(all_series - 1):
        out[series * all_trends + LEVEL] -= _USUAL_LEVELS[series]
        for wave in range(2):
            out[at] = waves[wave] * out[series * all_trends + PAST + 4]
            at += 1
    for wave in waves:
        out[at] = wave
        at += 1
