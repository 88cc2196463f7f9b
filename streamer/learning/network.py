"""A small ReLU network, trained one batch at a time by Adam, that predicts from a running average of its weights."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel, multiply
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful

# Each parameter array holds these four along its first axis.
WEIGHT, MOMENTUM, VARIANCE, AVERAGE = range(4)
# From this many updates on, an input that joins starts with zero weights, since random ones would spoil the rest.
SETTLED_UPDATES = 25
_NO_OWNERS = np.empty(0, np.int64)

Layers = tuple[np.ndarray, ...]


class LayerParameters(NamedTuple):
    """Each array has `WEIGHT` to `AVERAGE` along its first axis."""

    weights: Layers
    biases: Layers
    offsets: np.ndarray
    """By owner, for the first layer."""


class UpdateRates(NamedTuple):
    """Of one update: Adam's step, the L2 weight, and the new weights' share in their running average."""

    rate: float
    penalty: float
    averaging: float


class Network(Stateful):
    """Starts by predicting zero. With `owners`, each of that many rows has its own offset in the first layer."""

    def __init__(self, sizes: Sequence[int], owners: int = 0, seed: int = 0) -> None:
        random = np.random.default_rng(seed)
        self.sizes, self.depth = sizes, len(sizes) - 1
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
        self._find_layers()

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
        error = np.multiply(loss_gradient(activations[-1]), 1 / len(inputs), dtype=np.float32)
        self.updates += 1
        rate *= (1 - 0.999**self.updates) ** 0.5 / (1 - 0.9**self.updates)  # Adam's correction for starting at zero
        averaging = max(averaging, 5 / (self.updates + 4))  # a young average spans the last fifth of the updates
        errors = (*[np.empty(hidden.shape, np.float32) for hidden in activations[1:-1]], error)
        scratch = np.empty(max(self.offsets.size, *[weights.size for weights in self._weights]) // 4, np.float32)
        owners = _NO_OWNERS if owners is None else owners
        parameters = LayerParameters(self._weights, self._biases, self.offsets)
        _backward(errors, scratch, activations, owners, parameters, UpdateRates(rate, penalty, averaging))

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        if state["updates"] >= SETTLED_UPDATES:
            self._weights[0][:] = 0
        super().load_state(state, relabelling)
        self._find_layers()

    def _find_layers(self) -> None:
        self._weights: Layers = tuple(getattr(self, f"weights{layer}") for layer in range(self.depth))
        self._biases: Layers = tuple(getattr(self, f"bias{layer}") for layer in range(self.depth))

    def _activations(self, inputs: np.ndarray, owners: np.ndarray | None, which: int) -> Layers:
        activations: Layers = (inputs,)
        for size in self.sizes[1:]:
            activations += (np.empty((len(inputs), size), np.float32),)
        owners = _NO_OWNERS if owners is None else owners
        _forward(activations, owners, self._weights, self._biases, self.offsets, which)
        return activations


@kernel
def _forward(
    activations: Layers, owners: np.ndarray, weights: Layers, biases: Layers, offsets: np.ndarray, which: int
) -> None:
    """Fills each of `activations[layer][case, unit]` from the one before, by the `WEIGHT` or `AVERAGE` parameters."""
    for layer in range(len(weights)):
        values, bias = activations[layer + 1], biases[layer][which]
        multiply(activations[layer], weights[layer][which], values)
        if layer == 0:
            for case in range(len(owners)):
                _add(values[case], offsets[which, owners[case]])
        is_hidden = layer < len(weights) - 1
        _add_bias(values, bias, np.float32(0.0 if is_hidden else -np.inf))


@kernel
def _backward(
    errors: Layers,
    scratch: np.ndarray,
    activations: Layers,
    owners: np.ndarray,
    parameters: LayerParameters,
    rates: UpdateRates,
) -> None:
    """From the last of `errors`, the loss's slope at the outputs, to an update of every parameter."""
    weights, biases, offsets = parameters
    rate, penalty, averaging = rates
    for layer in range(len(weights) - 1, -1, -1):
        error, inputs, own = errors[layer], activations[layer], weights[layer]
        if layer:
            multiply(error, own[WEIGHT].T, errors[layer - 1])
            _block_inactive(errors[layer - 1], inputs)
        slopes = scratch[: own.size // 4]
        multiply(inputs.T, error, slopes.reshape(own.shape[1], own.shape[2]))
        _adam(own.reshape(4, len(slopes)), slopes, rate, penalty, averaging)
        slopes = scratch[: error.shape[1]]
        _sum_by_owner(slopes, error, owners[:0])
        _adam(biases[layer], slopes, rate, 0.0, averaging)
    if len(owners):
        slopes = scratch[: offsets.size // 4]
        _sum_by_owner(slopes, errors[0], owners)
        _adam(offsets.reshape(4, len(slopes)), slopes, rate, penalty, averaging)


@kernel
def _add(total: np.ndarray, values: np.ndarray) -> None:
    """total += values, over the length of `values`."""
    for i in range(len(values)):
        total[i] += values[i]


@kernel
def _add_bias(values: np.ndarray, bias: np.ndarray, lowest: np.float32) -> None:
    """values = max(values + bias, lowest), which is the ReLU where `lowest` is zero."""
    for case in range(values.shape[0]):
        for unit in range(values.shape[1]):
            value = values[case, unit] + bias[unit]
            values[case, unit] = lowest if value < lowest else value


@kernel
def _block_inactive(error: np.ndarray, activations: np.ndarray) -> None:
    """The ReLU's slope: no error passes back through a unit that was off."""
    for case in range(error.shape[0]):
        for unit in range(error.shape[1]):
            error[case, unit] *= np.float32(activations[case, unit] > 0)


@kernel
def _sum_by_owner(sums: np.ndarray, values: np.ndarray, owners: np.ndarray) -> None:
    """`sums` holds each owner's row in turn. Without owners it is one row."""
    for i in range(len(sums)):
        sums[i] = 0
    for case in range(len(values)):
        start = owners[case] * values.shape[1] if len(owners) else 0
        _add(sums[start:], values[case])


@kernel
def _adam(parameters: np.ndarray, gradient: np.ndarray, rate: float, penalty: float, averaging: float) -> None:
    """One step of Adam (Kingma and Ba 2015) with β₁ = 0.9 and β₂ = 0.999, and then of the weights' average a.

    g = gradient + penalty · w      m += (1 − β₁)(g − m)      v += (1 − β₂)(g² − v)      w −= rate · m / (√v + ε)
    """
    weight, momentum = parameters[WEIGHT], parameters[MOMENTUM]
    variance, average = parameters[VARIANCE], parameters[AVERAGE]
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
