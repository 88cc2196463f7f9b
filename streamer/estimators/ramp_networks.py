"""The three ramp models of Li et al. (2017), each a network with one hidden layer, here trained online.

    SOA       weather-model speed and direction, recent power     power, then filtered into the ramp signal
    Gabor 1   weather-model speed, recent power, Gabor features   the same
    Gabor 2   as Gabor 1                                          the ramp signal itself

At a site without power, speed takes its place.
"""

import numpy as np

from streamer.channels import SPEED, U, V, where_known
from streamer.estimators.base import Estimator
from streamer.inputs.history import SIGNAL
from streamer.layout import Layout
from streamer.learning.cases import CaseLearner
from streamer.learning.inputs import Inputs, InputTable
from streamer.learning.trainer import Design, Training
from streamer.pressure.gabor import RESPONSE_NAMES, RESPONSES
from streamer.pressure.selection import SpearmanRanking
from streamer.ramps.signal import RampRules
from streamer.step import Step
from streamer.times import DAY

SELECTED = 6
_CALM = 0.1  # m/s
_TABLE = InputTable(
    [
        Inputs(
            "ramp",
            "log_steps",
            "nearness",
            "level",  # in ramp thresholds
            ("earlier", [f"{third}/3 window" for third in (1, 2, 3)]),  # less the level
            "model_speed",
            "model_later",  # two thirds of a window away, less the speed at the lead
            "model_earlier",
            ("model_heading", "uv"),
            ("gabor", RESPONSE_NAMES),
        )
    ]
)
_GABOR = [_TABLE.names.index(f"ramp gabor {response}") for response in RESPONSE_NAMES]
_SCHEDULE = Training(updates_per_step=0.5, rate=0.003, penalty=0.001, averaging=0.01, noise=0.0)


class Soa(Estimator):
    stored = {"learner": "", "ranking": "", "selected": ""}
    gives_ramp_signal = True
    uses_gabor = False
    predicts_signal = False

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.rules = RampRules(layout)
        design = Design("the ramp networks", _TABLE, 1, (32,), 1, memory_bytes=1_000_000, batch=64)
        self.learner = CaseLearner(layout, design, notes=2, cases_per_step=16)
        self._hidden = self.learner.hidden_inputs = np.zeros(len(_TABLE.names), dtype=bool)
        self.ranking = SpearmanRanking(RESPONSES)
        self.selected = np.zeros(RESPONSES, dtype=bool)
        self.recent_steps = np.linspace(0, self.rules.window, 4).round().astype(int)
        self._predicted = np.full((len(layout.sites) + 1, len(layout.leads)), np.nan)
        """From the step just learned, in the ramp channel's unit: the change from now, or the signal."""

    def learn(self, step: Step) -> None:
        assert step.history is not None
        rows, channels = np.arange(len(step.level)), step.ramp_channels
        if self.uses_gabor and step.fields is not None:
            self._rank(step, step.fields.now, channels)
        self._hidden[_GABOR] = ~self.selected
        self.learner.learn_matured(step, self._targets, _gradient, lambda step: _SCHEDULE)
        inputs = self._inputs(step)
        notes = np.stack([channels, step.truth[rows, channels]], axis=1)
        self.learner.note(step.index, inputs, np.repeat(notes[:, None], inputs.shape[1], axis=1))
        self._predicted = (
            self.learner.predict_all(inputs)[:, :, 0].astype(float) * self.rules.thresholds[channels, None]
        )

    def forecast(self, step: Step, out: np.ndarray) -> None:
        if not self.predicts_signal:
            sites = np.arange(len(out))
            out[sites, :, step.ramp_channels[:-1]] = self._path(step)[sites]

    def extras(self, step: Step) -> dict[str, np.ndarray]:
        """The ramp signal, as a share of capacity or in m/s."""
        assert step.history is not None
        channels = step.ramp_channels
        if self.predicts_signal:
            signal = self._predicted
        else:
            past = step.history.last_window(step.index, channels, step.level)
            signal = np.hstack([past, self._path(step)]) @ self.rules.reader.signal
        return {"ramp_signal": np.where(np.isnan(step.level).all(axis=1, keepdims=True), np.nan, signal)[:-1]}

    def _path(self, step: Step) -> np.ndarray:
        channels = step.ramp_channels
        level = step.level[np.arange(len(channels)), channels]
        return level[:, None] + self._predicted

    def _targets(self, outcomes: np.ndarray, notes: np.ndarray) -> np.ndarray:
        if self.predicts_signal:
            return where_known(notes[:, 1:], outcomes[:, SIGNAL : SIGNAL + 1])
        channels = notes[:, 0].astype(int)
        return ((outcomes[np.arange(len(notes)), channels] - notes[:, 1]) / self.rules.thresholds[channels])[:, None]

    def _rank(self, step: Step, responses: np.ndarray, channels: np.ndarray) -> None:
        """Each model ranks the responses against what it predicts: the level now, or the change that follows."""
        assert step.history is not None
        sites = np.arange(len(responses))
        level = step.measured[sites, channels[:-1]]
        if self.predicts_signal and step.fields is not None:
            past = step.history.recent.take(np.array([step.index - self.rules.window]))[0]
            self.ranking.add(responses - step.fields.change, past[:-1, SIGNAL])
        else:
            self.ranking.add(responses, level)
        if (step.index + self.layout.phase) % self.layout.steps(DAY) == 0:
            self.selected = np.isin(np.arange(RESPONSES), self.ranking.best(SELECTED))

    def _inputs(self, step: Step) -> np.ndarray:
        assert step.history is not None
        leads, channels = self.layout.leads, step.ramp_channels
        rows = np.arange(len(channels))
        values, (inputs,) = _TABLE.blank(len(rows), len(leads))
        inputs["log_steps"], inputs["nearness"] = np.log(leads), 2 / leads
        level, thresholds = step.level[rows, channels, None], self.rules.thresholds[channels, None]
        recent = step.history.recent.take(step.index - self.recent_steps[1:])[:, rows, channels].T
        inputs["level"], inputs["earlier"] = level / thresholds, ((recent - level) / thresholds)[:, None]
        sites = inputs[:-1]
        if step.weather is not None:
            wind, at = step.weather.wind, step.weather.now + leads
            reach = min(self.recent_steps[2], step.weather.now)
            sites["model_speed"] = speed = wind[:, at, SPEED]
            if self.predicts_signal:  # one speed cannot tell a rise from a fall
                sites["model_later"] = wind[:, at + reach, SPEED] - speed
                sites["model_earlier"] = wind[:, at - reach, SPEED] - speed
            if not self.uses_gabor:
                sites["model_heading"] = wind[:, at, U : V + 1] / (speed[..., None] + _CALM)
        if self.uses_gabor and step.fields is not None:
            now, ahead = step.fields.now[:, None], step.fields.ahead
            sites["gabor"] = now if ahead is None else np.where(np.isnan(ahead), now, ahead)
        return values


class Gabor1(Soa):
    uses_gabor = True


class Gabor2(Gabor1):
    predicts_signal = True


def _gradient(outputs: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return outputs - targets
