"""From the forecast's chance of a ramp to the chance that a warning of it comes true, learned from how warnings end.

The two differ: a warning picks the forecast's most hopeful lead, may be cancelled, and needs a ramp after its raising.
"""

from collections.abc import Sequence
from math import exp, log
from operator import mul
from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY

HALF_LIFE = 60 * DAY
# The prior's precision: it counts for as much as about 16 outcomes.
CAUTION = 4.0
# The step of the drift, in log-odds per unit of error. It follows about the last 150 warnings.
DRIFT_RATE = 0.03
_SUREST = 0.99
# The share of warnings that come true starts at a half, worth five warnings, and follows the last few hundred.
_FIRST_RECORD, _RECORD_DECAY = (2.5, 5.0), 0.997


class Grounds(NamedTuple):
    """The inputs of the correction to the log-odds. Predictions, ramps under way and issues each have their own."""

    constant: float = 0
    log_odds: float = 0
    distance: float = 0
    """The log of the lead in windows, from one window on."""
    shortfall: float = 0
    """The share of a window by which the lead is less than one."""
    revised: float = 0
    """1 for an update: a warning that already stands fares differently from a new one."""
    revised_log_odds: float = 0
    under_way: float = 0
    under_way_log_odds: float = 0
    issue: float = 0
    issue_log_odds: float = 0
    issue_early: float = 0
    """1 if a later issue may yet cancel it."""
    issue_close: float = 0
    """1 within a window of the issue, which does not know how the power stands."""
    issue_revised: float = 0
    issue_total: float = 0
    issue_total_log_odds: float = 0

    @classmethod
    def of(cls, chance: float, windows_ahead: float, under_way: bool = False, revised: bool = False) -> "Grounds":
        log_odds = _log_odds(chance)
        if under_way:
            return cls(under_way=1, under_way_log_odds=log_odds)
        distance, shortfall = log(max(windows_ahead, 1)), max(1 - windows_ahead, 0) ** 2
        return cls(1, log_odds, distance, shortfall, float(revised), revised * log_odds)

    @classmethod
    def at_issue(cls, chance: float, early: bool, close: bool, revised: bool, total: bool) -> "Grounds":
        return cls(
            issue=1,
            issue_log_odds=_log_odds(chance),
            issue_early=float(early),
            issue_close=float(close),
            issue_revised=float(revised),
            issue_total=float(total),
            issue_total_log_odds=total * _log_odds(chance),
        )


# Before any outcome the forecast's odds stand, and those of a ramp that is seen to have begun are tripled.
_PRIOR = np.array(Grounds(log_odds=1, under_way=log(3), under_way_log_odds=1, issue_log_odds=1))


class Calibration(Stateful):
    """A logistic regression that takes one Newton step per outcome, and forgets with time.

    It lags while the forecast improves, so a drift on top of it steers the mean error of new predictions to zero.
    An issue's warnings go without: their outcomes come in batches, and the last days of one would set it for a month.
    """

    stored = {"curvature": "", "pull": "", "weights": "", "record": "", "drift": "", "faded_at": ""}

    def __init__(self, layout: Layout) -> None:
        self.decay, self.day = layout.decay(HALF_LIFE), layout.steps(DAY)
        count = len(Grounds._fields)
        self.curvature, self.pull, self.weights = np.zeros((count, count)), np.zeros(count), _PRIOR.copy()
        self.record = np.array(_FIRST_RECORD)
        self.drift, self.faded_at = 0.0, 0
        self._room = np.empty((count, count))

    @property
    def usual(self) -> float:
        """The share of recent predictions that came true."""
        came, count = self.record.tolist()
        return float(came / count)

    def count(self, grounds: Grounds, came_true: bool) -> None:
        """A prediction that went out, as it was raised."""
        self.drift += DRIFT_RATE * (came_true - self.probability(grounds))
        came, count = self.record.tolist()
        self.record[:] = _RECORD_DECAY * came + came_true, _RECORD_DECAY * count + 1

    def probability(self, grounds: Grounds) -> float:
        drift = 0 if grounds.under_way or grounds.revised or grounds.issue else self.drift
        return _logistic(sum(map(mul, self.weights.tolist(), grounds)) + drift)

    def learn(self, grounds: Sequence[float], came_true: bool) -> None:
        _add_outcome(self.curvature, self.pull, self.weights, self._room, np.array(grounds, float), came_true)

    def fade(self, index: int) -> None:
        if index - self.faded_at >= self.day:
            kept = self.decay ** (index - self.faded_at)
            self.faded_at = index
            self.curvature *= kept
            self.pull *= kept
            self.drift *= kept
            _solve(self.weights, self._room, self.curvature, self.pull)


def _log_odds(chance: float) -> float:
    chance = min(max(chance, 1 - _SUREST), _SUREST)
    return log(chance / (1 - chance))


def _logistic(log_odds: float) -> float:
    return 1 / (1 + exp(-log_odds))


@kernel
def _add_outcome(
    curvature: np.ndarray, pull: np.ndarray, weights: np.ndarray, room: np.ndarray, inputs: np.ndarray, came_true: bool
) -> None:
    """One Newton step. With x the inputs, p their probability, y the outcome and w the weights less their prior:

    curvature += p (1 − p) x xᵀ        pull += x · (p (1 − p) xᵀw + y − p)        (curvature + CAUTION) w = pull
    """
    log_odds = learned = 0.0
    for i in range(len(inputs)):
        log_odds += inputs[i] * weights[i]
        learned += inputs[i] * (weights[i] - _PRIOR[i])
    said = 1 / (1 + exp(-log_odds))
    variance = said * (1 - said)
    for i in range(len(inputs)):
        pull[i] += inputs[i] * (variance * learned + came_true - said)
        for j in range(len(inputs)):
            curvature[i, j] += variance * (inputs[i] * inputs[j])
    _solve(weights, room, curvature, pull)


@kernel
def _solve(weights: np.ndarray, matrix: np.ndarray, curvature: np.ndarray, pull: np.ndarray) -> None:
    """By Gauss and Jordan's elimination, which needs no pivots for a positive definite matrix. `matrix` is room."""
    for i in range(len(pull)):
        weights[i] = pull[i]
        for j in range(len(pull)):
            matrix[i, j] = curvature[i, j] + CAUTION * (i == j)
    for pivot in range(len(pull)):
        for i in range(len(pull)):
            factor = 0.0 if i == pivot else matrix[i, pivot] / matrix[pivot, pivot]
            weights[i] -= factor * weights[pivot]
            for j in range(pivot, len(pull)):
                matrix[i, j] -= factor * matrix[pivot, j]
    for i in range(len(pull)):
        weights[i] = _PRIOR[i] + weights[i] / matrix[i, i]
