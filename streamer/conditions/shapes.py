"""The shapes that a window is fitted to, each as a small grid of linear models: level + a·first(t) + b·second(t).

The grid stands in for the parameters that enter nonlinearly, so no fit needs to iterate.
"""

from typing import NamedTuple

import numpy as np

from streamer import reading

CLASSES = ("stationary", "ramp", "wave", "direction_change", "variable")
STATIONARY, RAMP, WAVE, TURN, VARIABLE = range(len(CLASSES))
UNCLASSIFIED = -1

# A window holds the first three columns of the readings, and `speed_std` is judged as a share of the speed.
CHANNELS = ("speed", "direction", "turbulence_intensity")

_MOST_CYCLES = 24


class Shape(NamedTuple):
    channel: int
    parameters: int
    """Those fitted besides the level, the gridded ones included."""
    curves: np.ndarray
    """[point, 2 × candidate]: each candidate's first curve and then its second."""
    sums: np.ndarray
    """[candidate, 5]: over all points, the sums of first, second, first², first·second and second²."""
    grid: np.ndarray
    """[candidate, ...] in steps: a wave's period, or a turn's centre and half-width."""


def shapes(points: int) -> tuple[Shape, ...]:
    """Constant, ramp, wave and turn. For a ramp and a turn, `a` is the change from the first point to the last."""
    time = np.arange(points, dtype=float)[:, None]
    periods = points / np.arange(1, min(points / 4, _MOST_CYCLES) + 0.01, 0.1)
    phase = 2 * np.pi * (time - time[-1]) / periods

    margin = points / 8 - 0.5
    centres = np.linspace(margin, points - 1 - margin, min(points - 5, 19))
    turns = np.array([(centre, width * points) for width in (0.015, 0.05, 0.15) for centre in centres])
    arctangent = np.arctan((time - turns[:, 0]) / turns[:, 1])
    arctangent = (arctangent - arctangent[0]) / (arctangent[-1] - arctangent[0])
    flat = np.zeros_like(time)
    return (
        _shape(reading.SPEED, 0, flat, flat, np.empty(0)),
        _shape(reading.SPEED, 1, time / time[-1], flat, np.empty(0)),
        _shape(reading.SPEED, 3, np.sin(phase), np.cos(phase), periods),
        _shape(reading.DIRECTION, 3, arctangent, np.zeros_like(arctangent), turns),
    )


def _shape(channel: int, parameters: int, first: np.ndarray, second: np.ndarray, grid: np.ndarray) -> Shape:
    sums = np.array([first, second, first * first, first * second, second * second]).sum(axis=1)
    return Shape(channel, parameters, np.stack([first, second], axis=-1).reshape(len(first), -1), sums.T.copy(), grid)
