"""Wind and power at each site from a weather model's wind: model output statistics, learned online."""

import os

import numpy as np

from streamer.estimators.base import Estimator
from streamer.inputs.weather import EARLIER_SPEED, SPEED, U, V, WeatherOutlook
from streamer.layout import Layout
from streamer.learning.site_ridge import SiteRidge
from streamer.state.stateful import UNCHANGED, Relabelling, State
from streamer.step import Step
from streamer.times import DAY, HOUR

NEIGHBOURS = 6
# Speeds are divided by the site's mean, so that a model's 10 m and 100 m winds look alike.
_KNOTS = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.9, 2.4])
_INPUTS = 1 + len(_KNOTS) + 6 + 2 + 6 + 4 + 3 * NEIGHBOURS


class WeatherModel(Estimator):
    """Has no opinion at the leads that no run covers."""

    stored = {"ridge": "", "usual": "site"}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.ridge = SiteRidge(layout, _INPUTS, float(os.environ.get("WP", 5)))
        self.usual = np.tile([1.0, 5.0], (len(layout.sites), 1))
        """The count and the sum of the model's speeds."""
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)[:, 1:]
        self.offsets = np.array([np.sign(h) * layout.steps(abs(h) * HOUR) for h in (-3, -2, -1, 1, 2, 3)])
        self.times = np.concatenate([[0], layout.leads])

    def learn(self, step: Step) -> None:
        if step.weather is not None:
            self.ridge.learn(self._inputs(step.time, step.weather, self.times[:1])[:, 0], step)
            speed = step.weather.values[:, step.weather.now, SPEED]
            known = np.isfinite(speed)
            self.usual[known] += np.stack([np.ones(known.sum()), speed[known]], axis=1)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if step.weather is not None:
            self.ridge.forecast(self._inputs(step.time, step.weather, self.times), step, out)

    def _inputs(self, time: int, outlook: WeatherOutlook, steps: np.ndarray) -> np.ndarray:
        values = outlook.values / (self.usual[:, 1] / self.usual[:, 0])[:, None, None]
        at = outlook.now + steps
        here = values[:, at]
        speed = here[:, :, SPEED : SPEED + 1]
        around = values[:, at[:, None] + self.offsets, SPEED]
        around = np.where(np.isnan(around), speed, around)
        earlier = here[:, :, EARLIER_SPEED : EARLIER_SPEED + 1]
        smooth = (speed + around[:, :, 2:4].sum(axis=-1, keepdims=True)) / 3
        strength = _saturate(speed)
        east, north = (here[:, :, i : i + 1] / (speed + 0.05) for i in (U, V))
        compass = np.concatenate([east, north, 2 * east * north, east**2 - north**2], axis=-1)
        day = 2 * np.pi / DAY * ((time + steps * self.layout.step) % DAY)
        waves = np.broadcast_to(np.stack([np.sin(day), np.cos(day)], axis=-1), (*speed.shape[:2], 2))
        others = np.concatenate([strength, here[:, :, U : V + 1] / 2], axis=-1)
        others = (others[self.neighbours] - others[:, None]).transpose(0, 2, 1, 3).reshape(*speed.shape[:2], -1)
        parts = [
            np.ones_like(speed),
            np.clip((smooth - _KNOTS) / np.diff(_KNOTS, append=4.0), 0, 1) * 2,
            _saturate(around) - strength,
            strength,
            _saturate(earlier) - strength,
            compass * _saturate(smooth),
            here[:, :, U : V + 1],
            waves,
            waves * strength,
            others,
            np.zeros((*speed.shape[:2], 3 * NEIGHBOURS - others.shape[-1])),
        ]
        inputs = np.concatenate(parts, axis=-1)
        inputs[np.isnan(inputs)] = 0
        return inputs + 0 * speed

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


def _saturate(speed: np.ndarray) -> np.ndarray:
    """The rough shape of a power curve."""
    return 3 * speed**2 / (speed**2 + 2)
