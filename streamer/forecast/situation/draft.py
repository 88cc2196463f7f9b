"""What the draft says: at each lead, and as a path through the leads."""

import numpy as np

from streamer.channels import BAND_NAMES, BANDS, CHANNELS, LEARNING_UNITS, POWER
from streamer.compiled import kernel
from streamer.forecast.situation.scene import Scene, SituationBlock
from streamer.layout import Layout
from streamer.learning.clock import DAILY_WAVES
from streamer.learning.inputs import Inputs
from streamer.ramps.signal import THIRDS, RampRules
from streamer.times import DAY

ADVISERS = ("learner", "weather_model")

Taps = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Weighted sums of a path, one after another: each term's point, each term's weight, and where each sum ends."""


class DraftAtLead(SituationBlock):
    """Changes and departures are in units of the draft's usual error."""

    inputs = Inputs(
        "lead",
        "log_steps",
        "nearness",
        ("clock", DAILY_WAVES),
        ("change", CHANNELS),  # from the present
        ("draft", BAND_NAMES),
        ("log_error", BAND_NAMES),
        ("advice", [f"{band} {adviser}" for band in BAND_NAMES for adviser in ADVISERS]),  # less the draft
        ("group_change", BAND_NAMES),
        "trickle",  # the draft's power, stretched near zero
        exact=("log_steps", "nearness", "change", "draft", "trickle"),
    )

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        running = layout.config.estimators
        self.advisers = np.array([running.index(name if name in running else "persistence") for name in ADVISERS])

    def describe(self, scene: Scene, out: np.ndarray) -> None:
        step, forecasts, draft, scale = scene
        _describe_times(out, self.layout.leads, step.time, self.layout.step)
        _describe_draft(out, step.level, forecasts, self.advisers, draft, scale)


class DraftPath(SituationBlock):
    """The last window of measurements followed by the draft, in ramp thresholds."""

    inputs = Inputs(
        "path",
        "signal_size",
        "signal",
        ("change", [f"{third:+}/3 window" for third in THIRDS]),
        exact=("signal_size", "signal"),
    )

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.rules = RampRules(layout)
        taps = np.concatenate([self.rules.reader.signal[..., None], self.rules.reader.changes], axis=-1)
        taps = taps.reshape(len(taps), -1).T
        _, points = taps.nonzero()
        self.taps = points.astype(np.uint64), taps[taps != 0], np.count_nonzero(taps, axis=1).cumsum()
        self._path = np.empty(taps.shape[1])

    def describe(self, scene: Scene, out: np.ndarray) -> None:
        step = scene.step
        assert step.history is not None
        past = step.history.last_window(step.index, step.ramp_channels, step.level)
        _describe_path(out, self._path, past, scene.draft, step.ramp_channels, self.rules.thresholds, self.taps)


@kernel
def _describe_times(out: np.ndarray, leads: np.ndarray, time: int, step: int) -> None:
    """How far off each lead is, and its time of day. `time` and `step` are in seconds."""
    for lead in range(len(leads)):
        day = 2 * np.pi / DAY * ((time + leads[lead] * step) % DAY)
        sine, cosine, log_steps = np.sin(day), np.cos(day), np.log(leads[lead])
        waves = (sine, cosine, 2 * sine * cosine, cosine * cosine - sine * sine)
        for row in range(out.shape[0]):
            inputs = out[row, lead]
            inputs.log_steps, inputs.nearness = log_steps, 2 / leads[lead]
            for i in range(len(waves)):
                inputs.clock[i] = waves[i]


@kernel
def _describe_draft(
    out: np.ndarray,
    level: np.ndarray,
    forecasts: np.ndarray,
    advisers: np.ndarray,
    draft: np.ndarray,
    scale: np.ndarray,
) -> None:
    """The other inputs of `DraftAtLead`, from the arrays of a `Scene` and the present `level[row, channel]`."""
    for row in range(out.shape[0]):
        for lead in range(out.shape[1]):
            inputs, mean, error = out[row, lead], draft[row, lead], scale[row, lead]
            for channel in range(len(CHANNELS)):
                inputs.change[channel] = (mean[channel] - level[row, channel]) / error[channel]
            for band, channel in enumerate(BANDS):
                if np.isnan(mean[channel]):
                    inputs.log_error[band] = np.nan
                else:
                    inputs.log_error[band] = np.log(error[channel] * LEARNING_UNITS[channel])
                inputs.draft[band] = mean[channel] * LEARNING_UNITS[channel]
                for adviser in range(len(advisers)):
                    departure = forecasts[advisers[adviser], row, lead, channel] - mean[channel]
                    inputs.advice[band * len(advisers) + adviser] = departure / error[channel]
                inputs.group_change[band] = (draft[-1, lead, channel] - level[-1, channel]) / error[channel]
            inputs.trickle = np.arcsinh(30 * mean[POWER])


@kernel
def _describe_path(
    out: np.ndarray,
    path: np.ndarray,
    past: np.ndarray,
    draft: np.ndarray,
    channels: np.ndarray,
    thresholds: np.ndarray,
    taps: Taps,
) -> None:
    """Each lead's signal and then its changes are weighted sums of the path's points. `path` is room for one row's."""
    points, weights, ends = taps
    window = past.shape[1]
    for row, channel in enumerate(channels):
        for point in range(len(path)):
            value = past[row, point] if point < window else draft[row, point - window, channel]
            path[point] = value / thresholds[channel]
        start = 0
        for lead, inputs in enumerate(out[row]):
            for tap in range(1 + len(THIRDS)):
                total, end = 0.0, ends[lead * (1 + len(THIRDS)) + tap]
                for i in range(np.uint64(start), np.uint64(end)):
                    total += weights[i] * path[points[i]]
                start = end
                if tap:
                    inputs.change[tap - 1] = total
                else:
                    inputs.signal, inputs.signal_size = total, abs(total)
