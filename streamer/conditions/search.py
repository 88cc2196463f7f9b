"""Finds the periods of a site's record that best match a shape, as the paper does."""

from typing import Any

import numpy as np

from streamer.conditions.classifier import LEAST_SPREADS, Classifier
from streamer.conditions.variation import LOWEST_SPEED, UNEXPLAINED, VARIATION
from streamer.config import GroupConfig

_BATCH = 512


def best_periods(
    config: GroupConfig, times: np.ndarray, series: np.ndarray, shape: int, count: int, smallest: float | None = None
) -> list[dict[str, Any]]:
    """The best of the windows that match, none overlapping a better one.

    Best is the least total variation per channel, times the share of variance that the shape leaves. By V alone, the
    faint start of a ramp in smooth air would beat the ramp itself.

    `series[step, 3]` holds speed, direction and speed_std at ascending `times`. `smallest` replaces the change that it
    takes to match.
    """
    classifier = Classifier(config, _BATCH)
    if smallest is not None:
        classifier.smallest[shape] = smallest
    points, offsets = classifier.points, np.arange(classifier.points)
    last_times = times[points - 1 :]
    starts = (last_times - times[: len(last_times)] == (points - 1) * classifier.step).nonzero()[0]
    spreads = np.tile(record_spreads(series), (_BATCH, 1))

    def judge(batch: np.ndarray) -> None:
        windows = series[np.resize(batch, _BATCH)[:, None] + offsets]
        classifier.judge(np.ascontiguousarray(windows.transpose(0, 2, 1)), spreads)

    scores = np.empty(len(starts))
    for first in range(0, len(starts), _BATCH):
        batch = starts[first : first + _BATCH]
        judge(batch)
        fits, channels = classifier.fits[shape], np.maximum(classifier.used.sum(axis=1), 1)
        score = fits[:, VARIATION] ** (1 / channels) * fits[:, UNEXPLAINED]
        scores[first : first + _BATCH] = np.where(classifier.matches[:, shape], score, np.inf)[: len(batch)]

    chosen: list[int] = []
    taken = np.zeros(len(times), dtype=bool)
    for start in starts[np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]].tolist():
        if len(chosen) < count and not (taken[start] or taken[start + points - 1]):
            taken[start : start + points] = True
            chosen.append(start)

    periods = []
    for first in range(0, len(chosen), _BATCH):
        batch = np.array(chosen[first : first + _BATCH])
        judge(batch)
        periods += [classifier.describe(row, shape, end) for row, end in enumerate(last_times[batch].tolist())]
    return periods


def record_spreads(series: np.ndarray) -> np.ndarray:
    """The spread of speed, direction and turbulence intensity over a whole record, calms aside."""
    speed, direction, speed_std = series[series[:, 0] >= LOWEST_SPEED].T
    headings = np.exp(1j * np.radians(direction[np.isfinite(direction)]))
    intensity = (speed_std / speed)[np.isfinite(speed_std)]
    spreads = [
        speed.std() if len(speed) else 0,
        np.degrees(np.sqrt(abs(2 - 2 * abs(headings.mean())))) if len(headings) else 0,
        intensity.std() if len(intensity) else 0,
    ]
    return np.maximum(spreads, LEAST_SPREADS)
