"""Wind and power at each site from a weather model's wind: model output statistics, learned online."""

import numpy as np

from streamer.compiled import kernel
from streamer.estimators.base import Estimator
from streamer.inputs.weather import EARLIER_SPEED, SPEED, U, V, WeatherOutlook
from streamer.layout import Layout
from streamer.learning.site_ridge import SiteRidge
from streamer.state.stateful import UNCHANGED, Relabelling, State
from streamer.step import Step
from streamer.times import DAY, HOUR

NEIGHBOURS = 6
PENALTY = 5.0
# Speeds are divided by the site's mean, so that a model's 10 m and 100 m winds look alike.
_KNOTS = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.9, 2.4, 4.0])
_OWN_INPUTS = 26
_INPUTS = _OWN_INPUTS + 3 * NEIGHBOURS


class WeatherModel(Estimator):
    """Has no opinion at the leads that no run covers."""

    stored = {"ridge": "", "usual": "site"}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.ridge = SiteRidge(layout, _INPUTS, PENALTY)
        self.usual = np.tile([1.0, 5.0], (len(layout.sites), 1))
        """The count and the sum of the model's speeds."""
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)[:, 1:].copy()
        self.offsets = np.array([np.sign(h) * layout.steps(abs(h) * HOUR) for h in (-3, -2, -1, 1, 2, 3)])
        self.times = np.concatenate([[0], layout.leads])

    def learn(self, step: Step) -> None:
        if step.weather is not None:
            self.ridge.learn(self._inputs(step.time, step.weather, self.times[:1])[:, 0], step)
            speed = step.weather.values[:, step.weather.now, SPEED]
            self.usual[:, 0] += speed >= 0
            self.usual[:, 1] += np.fmax(speed, 0)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.weather is not None:
            self.ridge.forecast(self._inputs(step.time, step.weather, self.times), step, out)

    def _inputs(self, time: int, outlook: WeatherOutlook, steps: np.ndarray) -> np.ndarray:
        values = outlook.values / (self.usual[:, 1] / self.usual[:, 0])[:, None, None]
        inputs = np.zeros((len(values), len(steps), _INPUTS))
        _describe(inputs, values, outlook.now, steps, self.offsets, self.neighbours, time, self.layout.step)
        return inputs

    def export_state(self) -> State:
        return super().export_state() | {"neighbours": self.neighbours.copy()}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        if relabelling.changed("site"):
            # A site keeps the neighbours that its coefficients were learned on. It stands in for one that left.
            before, now = relabelling.common("site")
            kept = relabelling.follow("site", state["neighbours"][before])
            width = max(kept.shape[1], self.neighbours.shape[1])
            table = np.tile(np.arange(len(self.neighbours))[:, None], width)
            table[:, : self.neighbours.shape[1]] = self.neighbours
            table[now, : kept.shape[1]] = np.where(kept < 0, now[:, None], kept)
            self.neighbours = table
        else:
            self.neighbours = state["neighbours"].copy()


@kernel
def _saturate(speed: float) -> float:
    """The rough shape of a power curve."""
    return 3 * speed**2 / (speed**2 + 2)


@kernel
def _describe(
    out: np.ndarray,
    values: np.ndarray,
    now: int,
    steps: np.ndarray,
    offsets: np.ndarray,
    neighbours: np.ndarray,
    time: int,
    step: int,
) -> None:
    """A curve of the speed, its turn with direction and time of day, and the departures of nearby times and sites."""
    for i in range(len(steps)):
        at, day = now + steps[i], 2 * np.pi / DAY * ((time + steps[i] * step) % DAY)
        sine, cosine = np.sin(day), np.cos(day)
        for site in range(len(values)):
            inputs, speed, u, v = out[site, i], values[site, at, SPEED], values[site, at, U], values[site, at, V]
            if np.isnan(speed):
                inputs[0] = np.nan
                continue
            smooth = (values[site, at + offsets[2], SPEED] + speed + values[site, at + offsets[3], SPEED]) / 3
            smooth = speed if np.isnan(smooth) else smooth
            strength, steady, east, north = _saturate(speed), _saturate(smooth), u / (speed + 0.05), v / (speed + 0.05)
            inputs[0], inputs[1], inputs[2] = 1.0, strength, _saturate(values[site, at, EARLIER_SPEED]) - strength
            for k in range(7):
                inputs[3 + k] = 2 * min(max((smooth - _KNOTS[k]) / (_KNOTS[k + 1] - _KNOTS[k]), 0.0), 1.0)
            for k in range(6):
                inputs[10 + k] = _saturate(values[site, at + offsets[k], SPEED]) - strength
            inputs[16], inputs[17], inputs[18], inputs[19] = u, v, steady * east, steady * north
            inputs[20], inputs[21] = steady * 2 * east * north, steady * (east * east - north * north)
            inputs[22], inputs[23], inputs[24], inputs[25] = sine, cosine, strength * sine, strength * cosine
            for k in range(neighbours.shape[1]):
                other, first = values[neighbours[site, k], at], _OWN_INPUTS + 3 * k
                inputs[first] = _saturate(other[SPEED]) - strength
                inputs[first + 1], inputs[first + 2] = (other[U] - u) / 2, (other[V] - v) / 2
            for k in range(len(inputs)):
                inputs[k] = 0.0 if np.isnan(inputs[k]) else inputs[k]
