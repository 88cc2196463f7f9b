"""The learner's two models, from one step's inputs to the changes at every site, lead and channel."""

from collections.abc import Sequence

import numpy as np

from streamer.compiled import kernel, multiply
from streamer.layout import Layout
from streamer.learning.memory import Memory
from streamer.learning.network import Network
from streamer.learning.ridge import FOLDS, Ridge
from streamer.learning.scaler import Scaler, standard_score
from streamer.state.stateful import Stateful
from streamer.times import DAY, YEAR

HIDDEN = 128
BATCH = 64
STEPS_PER_UPDATE = 8
RATE = 0.001
AVERAGING = 0.002
# The L2 weight with 1,000 days of data. It falls as the square root of the days.
PENALTY = 0.007
# A site's state may take about 1.5 MB. The memory gets what the open forecasts and scores of many leads leave.
MEMORY_BYTES_PER_SITE = 1_000_000
MEMORY_BYTES_PER_SITE_WITH_MANY_LEADS = 200_000
LEAST_MEMORY_BYTES = 4_000_000
REACH = 4 * YEAR
RIDGE_HALF_LIFE = 3 * YEAR
TRUST_HALF_LIFE = 120 * DAY
LARGEST_TRUST = 1.5
LONGEST_SOLVE_INTERVAL = 20 * DAY
# Prior weights, where the patch's own trends have 1. Differences in pressure drive the wind, so they count for more.
MINOR_INPUT, PRESSURE_DEPARTURE = 0.5, 0.7
# What is held of a forecast, by target: the ridge's change, the network's correction, and the level they start from.
LINEAR, CORRECTION, START = range(3)
# The rows of `agreement`: sums of the correction times what the ridge left, and of the correction squared.
_PRODUCTS, _SQUARES = range(2)


class ChangeModel(Stateful):
    """Inputs and targets are named as in `features.names` and `<channel> <lead> <site>`."""

    stored = {
        **dict.fromkeys(("cases", "solved_at", "ridge", "network", "memory", "input_scaler", "target_scaler"), ""),
        "input_weights": "input",
        "agreement": "_ output",
        "trust": "output",
    }

    def __init__(self, layout: Layout, inputs: Sequence[str], targets: Sequence[str]) -> None:
        self.layout, self.inputs = layout, inputs
        self.cases = self.solved_at = 0
        self.ridge = Ridge(len(inputs), len(targets))
        self.network = Network([len(inputs), HIDDEN, len(targets)])
        self.sites = len({target.split(" ", 2)[2] for target in targets})
        per_site = MEMORY_BYTES_PER_SITE if len(layout.leads) <= 12 else MEMORY_BYTES_PER_SITE_WITH_MANY_LEADS
        capacity = max(LEAST_MEMORY_BYTES, per_site * self.sites) // (len(inputs) + len(targets))
        self.memory = Memory(capacity, len(inputs), len(targets), layout.steps(REACH))
        self.input_scaler, self.target_scaler = Scaler(len(inputs)), Scaler(len(targets), "output")
        self.input_weights = np.zeros(len(inputs), dtype=np.float32)
        self.agreement = np.zeros((2, len(targets)))
        self.trust = np.zeros(len(targets), dtype=np.float32)
        """How much of the network's correction to apply, from how its past corrections turned out."""
        # One channel at one lead behaves alike at all sites, so they share a penalty and a trust.
        self.families = np.unique([" ".join(target.split()[:2]) for target in targets], return_inverse=True)[1]

    def predict(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ridge's changes, and the network's correction to them in the targets' spreads."""
        for_network, linear = self._through_ridge(inputs)
        return linear, self.network.predict(for_network)

    def learn(self, index: int, inputs: np.ndarray, changes: np.ndarray, issued: np.ndarray) -> None:
        """`issued[case, LINEAR or CORRECTION, target]` is what was forecast for these cases."""
        layout, random = self.layout, np.random.default_rng(self.cases)
        self.cases += len(inputs)
        self.input_scaler.update(inputs)
        self.target_scaler.update(changes)
        fold = self.cases // (8 * layout.horizon) % FOLDS
        scaler = self.input_scaler
        self.ridge.add(scaler.standardise(inputs) * scaler.spread + scaler.mean, changes, fold)
        self.memory.offer(inputs, changes, np.zeros(len(inputs)), random)
        self._update_trust(issued, changes)
        if self._solve_is_due(index, len(inputs)):
            self.ridge.forget(layout.decay(RIDGE_HALF_LIFE) ** (self.cases - self.solved_at))
            self.solved_at = self.cases
            self.input_weights = self._input_weights()
            self.ridge.solve(self.input_weights / self.input_scaler.spread.astype(float), self.families)
        if self.solved_at:
            for _ in range(int(self.cases // STEPS_PER_UPDATE - (self.cases - len(inputs)) // STEPS_PER_UPDATE)):
                self._train(random)

    def _through_ridge(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The network's inputs, and the ridge's changes."""
        weighted, centred = np.empty(inputs.shape, np.float32), np.empty(inputs.shape, np.float32)
        scaler, ridge, linear = self.input_scaler, self.ridge, np.empty((len(inputs), len(self.trust)), np.float32)
        _prepare(weighted, centred, inputs, scaler.mean, scaler.spread, self.input_weights, ridge.centre)
        multiply(centred, ridge.coefficients, linear)
        return weighted, linear

    def _solve_is_due(self, index: int, new_cases: int) -> bool:
        """Solves thin out as the sums grow and each new day changes them less. Groups take turns."""
        interval = min(2 ** int(np.log2(max(self.cases / 8, 32))), self.layout.steps(LONGEST_SOLVE_INTERVAL))
        turn = (index + self.layout.phase) % interval < new_cases
        return self.cases >= 2 * self.layout.horizon and (turn or self.cases - self.solved_at > 2 * interval)

    def _input_weights(self) -> np.ndarray:
        """Prior weights on the standardised inputs."""
        spread = dict(zip(self.inputs, self.input_scaler.spread.tolist(), strict=True))
        years = self.cases * self.layout.step / YEAR
        weights = np.ones(len(self.inputs), dtype=np.float32)
        for i, label in enumerate(self.inputs):
            kind, name, *rest = label.split(" ", 3)
            if kind == "site":
                # Departures that are small beside the common signal, as within a farm, are mostly noise.
                common = spread.get(f"mean {name} {rest[0]}", 0.0) * (name != "pressure")
                prior = PRESSURE_DEPARTURE if name == "pressure" else MINOR_INPUT
                weights[i] = prior * spread[label] / np.hypot(spread[label], common)
            elif kind == "clock" and name in ("year", "season"):
                # Until a season comes round again, its place in the year only names the day's weather.
                weights[i] = min(years / 2, 1) * (MINOR_INPUT if name == "year" else 1)
            elif kind in ("shape", "field"):
                weights[i] = MINOR_INPUT
        return weights

    def _update_trust(self, issued: np.ndarray, changes: np.ndarray) -> None:
        self.agreement *= self.layout.decay(TRUST_HALF_LIFE) ** len(changes)
        _add_agreement(self.agreement, issued, changes)
        products, squares = (np.bincount(self.families, sums / self.target_scaler.spread**2) for sums in self.agreement)
        by_family = (products / (squares + 2 * self.sites)).clip(0, LARGEST_TRUST)
        self.trust = by_family.astype(np.float32).take(self.families)

    def _train(self, random: np.random.Generator) -> None:
        inputs, changes, _ = self.memory.draw(BATCH, random)
        for_network, linear = self._through_ridge(inputs)

        def gradient(outputs: np.ndarray) -> np.ndarray:
            _to_errors(outputs, changes, linear, self.target_scaler.spread)
            return outputs

        days = min(self.cases * self.layout.step / DAY, self.memory.size / 8)
        penalty = PENALTY * (1000 / (days + 10)) ** 0.5
        self.network.train(for_network, None, gradient, RATE, penalty, AVERAGING)


@kernel
def _prepare(
    weighted: np.ndarray,
    centred: np.ndarray,
    inputs: np.ndarray,
    mean: np.ndarray,
    spread: np.ndarray,
    weights: np.ndarray,
    centre: np.ndarray,
) -> None:
    """`inputs[case, input]` with holes filled and wild values limited, for each model.

    The network's are `weighted` standard scores, and the ridge's are `centred` in their own units.
    """
    for case in range(inputs.shape[0]):
        for i in range(inputs.shape[1]):
            score = standard_score(inputs[case, i], mean[i], spread[i])
            weighted[case, i], centred[case, i] = score * weights[i], score * spread[i] + mean[i] - centre[i]


@kernel
def _add_agreement(agreement: np.ndarray, issued: np.ndarray, changes: np.ndarray) -> None:
    """Adds the cases whose `changes[case, target]` are known to the sums behind the trust."""
    for case in range(changes.shape[0]):
        for target in range(changes.shape[1]):
            correction = issued[case, CORRECTION, target]
            residual = changes[case, target] - issued[case, LINEAR, target]
            if np.isfinite(correction + residual):
                agreement[_PRODUCTS, target] += correction * residual
                agreement[_SQUARES, target] += correction * correction


@kernel
def _to_errors(outputs: np.ndarray, changes: np.ndarray, linear: np.ndarray, spread: np.ndarray) -> None:
    """The network learns what the ridge leaves. An unknown change teaches nothing."""
    scale = np.float32(100 / outputs.shape[1])
    for case in range(outputs.shape[0]):
        for target in range(outputs.shape[1]):
            error = outputs[case, target] - (changes[case, target] - linear[case, target]) / spread[target]
            outputs[case, target] = np.float32(0) if np.isnan(error) else scale * error
