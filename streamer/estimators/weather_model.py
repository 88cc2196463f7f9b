"""Wind and power at each site from a weather model's wind: model output statistics, learned online."""

import numpy as np

from streamer.channels import SPEED, U, V
from streamer.compiled import kernel
from streamer.estimators.base import Estimator
from streamer.inputs.weather import AROUND, EARLIER_SPEED, WeatherOutlook
from streamer.layout import Layout
from streamer.learning.inputs import Inputs, InputTable
from streamer.learning.site_ridge import SiteRidge
from streamer.state.stateful import UNCHANGED, Relabelling, State
from streamer.step import Step
from streamer.times import DAY

NEIGHBOURS = 6
PENALTY = 5.0
# Speeds are divided by the site's mean, so that a model's 10 m and 100 m winds look alike.
_KNOTS = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.9, 2.4, 4.0])
_CALM = 0.05
_HOUR_BEFORE, _HOUR_AFTER = AROUND.index("-1h"), AROUND.index("+1h")

# A strength is a speed through the rough shape of a power curve.
BLOCKS = [
    Inputs(
        "wind",
        "constant",
        "strength",
        "earlier_run",  # its strength, less the newest run's
        ("curve", [str(knot) for knot in _KNOTS[:-1]]),  # ramps of the three-hour mean speed, from each knot
        ("around", AROUND),  # the strength at nearby hours, less this hour's
        "u",
        "v",
        ("by_heading", ("u", "v", "diagonal", "axial")),  # the strength times two harmonics of the direction
        ("day", ("sin", "cos")),
        ("by_day", ("sin", "cos")),  # the same, times the strength
        ("neighbour", [f"{k + 1} {part}" for k in range(NEIGHBOURS) for part in ("strength", "u", "v")]),
    )
]


class WeatherModel(Estimator):
    """Has no opinion at the leads that no run covers."""

    stored = {"ridge": "", "usual": "site"}

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.table = InputTable(BLOCKS, np.float64)
        self.ridge = SiteRidge(layout, "the weather model", self.table.names, PENALTY)
        self.usual = np.tile([1.0, 5.0], (len(layout.sites), 1))
        """The count and the sum of the model's speeds."""
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)[:, 1:].copy()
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
        inputs, records = self.table.blank(len(values), len(steps))
        _describe(records[0], values, outlook.now, steps, outlook.around, self.neighbours, time, self.layout.step)
        inputs[..., 1:][np.isnan(inputs[..., 1:])] = 0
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
            _, width = state["neighbours"].shape
            self.neighbours = state["neighbours"].reshape(len(self.neighbours), width).copy()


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
    around: np.ndarray,
    neighbours: np.ndarray,
    time: int,
    step: int,
) -> None:
    """A curve of the speed, its turn with direction and time of day, and the departures of nearby times and sites."""
    for i in range(len(steps)):
        at, day = now + steps[i], 2 * np.pi / DAY * ((time + steps[i] * step) % DAY)
        sine, cosine = np.sin(day), np.cos(day)
        for site in range(len(values)):
            inputs, own = out[site, i], values[site]
            speed, u, v = own[at, SPEED], own[at, U], own[at, V]
            if np.isnan(speed):
                continue
            smooth = (own[at + around[_HOUR_BEFORE], SPEED] + speed + own[at + around[_HOUR_AFTER], SPEED]) / 3
            smooth = speed if np.isnan(smooth) else smooth
            strength, steady, east, north = (
                _saturate(speed),
                _saturate(smooth),
                u / (speed + _CALM),
                v / (speed + _CALM),
            )
            inputs.constant, inputs.strength, inputs.u, inputs.v = 1.0, strength, u, v
            inputs.earlier_run = _saturate(own[at, EARLIER_SPEED]) - strength
            for k in range(len(_KNOTS) - 1):
                inputs.curve[k] = 2 * min(max((smooth - _KNOTS[k]) / (_KNOTS[k + 1] - _KNOTS[k]), 0.0), 1.0)
            for k in range(len(around)):
                inputs.around[k] = _saturate(own[at + around[k], SPEED]) - strength
            turned = (steady * east, steady * north, steady * 2 * east * north, steady * (east * east - north * north))
            for k in range(len(turned)):
                inputs.by_heading[k] = turned[k]
            for k, wave in enumerate((sine, cosine)):
                inputs.day[k], inputs.by_day[k] = wave, strength * wave
            for k in range(neighbours.shape[1]):
                other = values[neighbours[site, k], at]
                for j, departure in enumerate(
                    (_saturate(other[SPEED]) - strength, (other[U] - u) / 2, (other[V] - v) / 2)
                ):
                    inputs.neighbour[3 * k + j] = departure
