"""A small ReLU network, trained one batch at a time by Adam, that predicts from a running average of its weights."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from streamer.compiled import kernel
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# Each parameter array holds these four along its first axis.
WEIGHT, MOMENTUM, VARIANCE, AVERAGE = range(4)
# From this many updates on, an input that joins starts with zero weights, since random ones would spoil the rest.
SETTLED_UPDATES = 25


class Network(Stateful):
    """Starts by predicting zero. With `owners`, each of that many rows has its own offset in the first layer."""

    def __init__(self, sizes: Sequence[int], owners: int = 0, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        self.depth = len(sizes) - 1
        self.updates = 0
        self.offsets = np.zeros((4, owners, sizes[1]), dtype=np.float32)
        stored = {"updates": "", "offsets": "_ row"}
        for layer, (inputs, outputs) in enumerate(pairwise(sizes)):
            weights = np.zeros((4, inputs, outputs), dtype=np.float32)
            last = layer == self.depth - 1
            if not last:
                weights[[WEIGHT, AVERAGE]] = random.normal(size=(inputs, outputs)) / np.sqrt(inputs)
            setattr(self, f"weights{layer}", weights)
            setattr(self, f"bias{layer}", np.zeros((4, outputs), dtype=np.float32))
            columns = "output" if last else "_"
            stored |= {f"weights{layer}": f"_ {'_' if layer else 'input'} {columns}", f"bias{layer}": f"_ {columns}"}
        self.stored = stored

    def predict(self, inputs: np.ndarray, owners: np.ndarray | None = None) -> np.ndarray:
        return self._activations(inputs, owners, AVERAGE)[-1]

    def train(
        self,
        inputs: np.ndarray,
        owners: np.ndarray | None,
        loss_gradient: Callable[[np.ndarray], np.ndarray],
        rate: float,
        penalty: float,
        averaging: float,
    ) -> None:
        """One update. `loss_gradient` maps outputs to d(loss)/d(output) per row; `penalty` is the L2 weight."""
        activations = self._activations(inputs, owners, WEIGHT)
        error = loss_gradient(activations[-1]) * np.float32(1 / len(inputs))
        self.updates += 1
        rate *= (1 - 0.999**self.updates) ** 0.5 / (1 - 0.9**self.updates)  # Adam's correction for starting at zero
        averaging = max(averaging, 5 / (self.updates + 4))  # a young average spans the last fifth of the updates
        ones = np.ones(len(inputs), dtype=np.float32)
        for layer in reversed(range(self.depth)):
            weights, bias = self._layer(layer)
            gradients = [(weights, activations[layer].T @ error, penalty), (bias, ones @ error, 0.0)]
            if layer:
                error = error @ weights[WEIGHT].T
                error *= activations[layer] > 0
            elif owners is not None:
                gradient = np.zeros_like(self.offsets[WEIGHT])
                _add_rows(gradient, owners, error)
                gradients.append((self.offsets, gradient, penalty))
            for parameters, gradient, decay in gradients:
                weight, momentum, variance, average = parameters.reshape(4, -1)
                _adam(weight, momentum, variance, average, gradient.reshape(-1), rate, decay, averaging)

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if state["updates"] >= SETTLED_UPDATES:
            self._layer(0)[0][:] = 0
        super().load_state(state, relabelling)

    def _layer(self, layer: int) -> tuple[np.ndarray, np.ndarray]:
        return getattr(self, f"weights{layer}"), getattr(self, f"bias{layer}")

    def _activations(self, inputs: np.ndarray, owners: np.ndarray | None, which: int) -> list[np.ndarray]:
        activations = [inputs]
        for layer in range(self.depth):
            weights, bias = self._layer(layer)
            values = activations[-1] @ weights[which]
            if layer == 0 and owners is not None:
                values += self.offsets[which][owners]
            _finish_layer(values, bias[which], 0.0 if layer < self.depth - 1 else -np.inf)
            activations.append(values)
        return activations


@kernel
def _finish_layer(values: np.ndarray, bias: np.ndarray, floor: float) -> None:
    lowest = np.float32(floor)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            value = values[i, j] + bias[j]
            values[i, j] = lowest if value < lowest else value


@kernel
def _add_rows(total: np.ndarray, rows: np.ndarray, values: np.ndarray) -> None:
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            total[rows[i], j] += values[i, j]


@kernel
def _adam(
    weight: np.ndarray,
    momentum: np.ndarray,
    variance: np.ndarray,
    average: np.ndarray,
    gradient: np.ndarray,
    rate: float,
    penalty: float,
    averaging: float,
) -> None:
    step, decay, mix = np.float32(rate), np.float32(penalty), np.float32(averaging)
    # Unused weights decay into denormal numbers, on which arithmetic is a hundred times slower; zero them first.
    tiny, zero = np.float32(1e-12), np.float32(0)
    for i in range(len(weight)):
        g = gradient[i] + decay * weight[i]
        m = momentum[i] + np.float32(0.1) * (g - momentum[i])
        v = variance[i] + np.float32(0.001) * (g * g + np.float32(1e-20) - variance[i])
        w = weight[i] - step * m / (np.sqrt(v) + np.float32(1e-7))
        a = average[i] + mix * (w - average[i])
        variance[i] = v
        momentum[i] = zero if abs(m) < tiny else m
        weight[i] = zero if abs(w) < tiny else w
        average[i] = zero if abs(a) < tiny else a
