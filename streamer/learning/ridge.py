"""Recursive ridge regression for many targets on the same inputs, which chooses its own penalties."""

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dgemm, sgemm

from streamer.compiled import kernel
from streamer.state.stateful import Stateful

FOLDS = 3
PENALTIES = 10 ** np.arange(0.5, 7.1, 0.25)


class Ridge(Stateful):
    """Keeps only sums, so its cost does not grow with the history.

    The cross sums are split into folds of alternating blocks of time. What the folds agree on is signal and the
    rest is noise, however strongly neighbouring samples are correlated; `solve` picks the penalty from that.
    Targets may be missing: each is solved with the shared input sums, scaled to the weight of its own samples.

    A prediction is `(inputs - centre) @ coefficients`. It has no intercept, since the targets are changes.
    """

    stored = {
        "weight": "",
        "input_sums": "input",
        "gram": "input input",
        "cross": "_ input output",
        "target_sums": "_ output",
        "target_weights": "_ output",
        "coefficients": "input output",
        "centre": "input",
    }

    def __init__(self, inputs: int, targets: int) -> None:
        self.weight = 0.0
        self.input_sums = np.zeros(inputs)
        self.gram = np.zeros((inputs, inputs))
        self.cross = np.zeros((FOLDS, inputs, targets), dtype=np.float32)
        self.target_sums = np.zeros((FOLDS, targets))
        self.target_weights = np.zeros((FOLDS, targets))
        self.coefficients = np.zeros((inputs, targets), dtype=np.float32)
        self.centre = np.zeros(inputs, dtype=np.float32)

    def add(self, inputs: np.ndarray, targets: np.ndarray, fold: int) -> None:
        """Inputs must be finite; a NaN target is left out."""
        self.weight += len(inputs)
        wide, targets = inputs.astype(np.float64), targets.copy()
        _add_sums(self.input_sums, self.target_sums[fold], self.target_weights[fold], wide, targets)
        # BLAS adds in place, and wants its matrices by columns.
        dgemm(1.0, wide.T, wide.T, 1.0, self.gram.T, trans_b=True, overwrite_c=True)
        sgemm(1.0, targets.T, inputs.T, 1.0, self.cross[fold].T, trans_b=True, overwrite_c=True)

    def forget(self, factor: float) -> None:
        self.weight *= factor
        for sums in (self.input_sums, self.gram, self.cross, self.target_sums, self.target_weights):
            sums *= factor

    def solve(self, input_scales: np.ndarray, families: np.ndarray) -> np.ndarray:
        """Penalise coefficients on `inputs * input_scales`, with one penalty per family of targets; returns those."""
        mean = self.input_sums / self.weight
        covariance = (self.gram - self.weight * np.outer(mean, mean)) * np.outer(input_scales, input_scales)
        # Single precision halves the time, and the cross sums have no more.
        strengths, directions = eigh(covariance.astype(np.float32), driver="evd")
        strengths = np.maximum(strengths, 0, dtype=float)[:, None]
        basis = (directions * input_scales[:, None]).astype(np.float32)
        self.centre = mean.astype(np.float32)
        by_fold = basis.T @ (self.cross - self.centre[:, None] * self.target_sums[:, None].astype(np.float32))
        projection = by_fold.sum(axis=0)

        # The products between different folds estimate the squared signal without bias. With it, the squared error
        # that penalty λ saves is Σ 2·signal/(d + λ) − projection²·d/(d + λ)² over directions of strength d.
        weights = self.target_weights.sum(axis=0) + 1e-9
        between = np.maximum(1 - ((self.target_weights / weights) ** 2).sum(axis=0), 0.3)
        power = projection**2
        signal = (power - (by_fold**2).sum(axis=0)) / between
        members = np.eye(families.max() + 1)[families]
        inverse = 1 / (strengths + PENALTIES)
        saved = 2 * inverse.T @ (signal @ members) - (strengths * inverse**2).T @ (power @ members)
        penalties = PENALTIES[saved.argmax(axis=0)]

        shrunk = projection / (strengths * (weights / self.weight) + penalties[families])
        self.coefficients = basis @ shrunk.astype(np.float32)
        return penalties


@kernel
def _add_sums(
    input_sums: np.ndarray, target_sums: np.ndarray, target_weights: np.ndarray, inputs: np.ndarray, targets: np.ndarray
) -> None:
    """Also turns unknown targets into zeros."""
    for case in range(len(inputs)):
        for i in range(inputs.shape[1]):
            input_sums[i] += inputs[case, i]
        for i in range(targets.shape[1]):
            known = np.isfinite(targets[case, i])
            targets[case, i] = targets[case, i] if known else 0
            target_sums[i] += targets[case, i]
            target_weights[i] += known
