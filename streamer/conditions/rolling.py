"""Each site's condition over the window that ends at the latest step."""

from math import isnan, log, sqrt
from typing import Any

import numpy as np

from streamer import reading
from streamer.channels import SPEED, U, V
from streamer.compiled import kernel
from streamer.conditions.classifier import ERRATIC_VANE, LEAST_SPREADS, Classifier
from streamer.conditions.shapes import CLASSES, RAMP, STATIONARY, TURN, UNCLASSIFIED, WAVE
from streamer.conditions.variation import FIRST, LOWEST_SPEED, RESIDUAL, VARIATION
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.step import Step
from streamer.times import DAY, YEAR

FEATURES = ("slope", "turn", "log_variation", "ramp_under_way", "wave_tendency")

# Per channel, a count of steps and two running means: of x and x², or for direction of its sine and cosine.
# They start as a day of ordinary wind, with spreads of 3 m/s, 70° and 0.06.
_FIRST_MEANS = np.array([[7.0, 58.0], [0.25, 0.0], [0.12, 0.018]])


class Conditions(Stateful):
    """`features[site, k]` holds `FEATURES` for the learners: of order 1, and NaN where the window is unclassified.

    A class is announced when a window has it and it has not been announced for a window's length, so each event is
    told once, as soon as it shows. Rises and falls count as different classes, as do veering and backing.
    """

    stored = {"windows": "site _ age", "moments": "site", "announced": "site"}

    def __init__(self, layout: Layout) -> None:
        sites = len(layout.sites)
        self.classifier = Classifier(layout.config, sites)
        self.memory = float(layout.steps(YEAR))
        self.windows = np.full((sites, 3, self.classifier.points), np.nan)
        """Speed, direction and speed_std, oldest first."""
        self.moments = np.tile(np.column_stack([np.full(3, layout.steps(DAY)), _FIRST_MEANS]), (sites, 1, 1))
        self.announced = np.full((sites, len(CLASSES), 2), -np.inf)
        """The step at which each class was last announced, rising and falling."""
        self.spreads = np.ones((sites, 3))
        self.features = np.full((sites, len(FEATURES)), np.nan)
        self.due = np.zeros(sites, dtype=bool)

    def update(self, step: Step) -> None:
        judged = self.classifier
        _take(step.measured, step.speed_std, step.elapsed, self.memory, self.windows, self.moments, self.spreads)
        judged.judge(self.windows, self.spreads)
        _conclude(
            judged.fits,
            judged.used,
            judged.matches,
            judged.classes,
            self.windows,
            self.spreads,
            float(step.index),
            self.announced,
            self.due,
            self.features,
        )

    def bodies(self, step: Step) -> list[tuple[int, dict[str, Any]]]:
        """After `update`: each row that has a condition to announce, with the message's own fields."""
        judged = self.classifier
        return [(row, judged.describe(row, judged.classes[row], step.time)) for row in self.due.nonzero()[0].tolist()]

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """Under a new window length, the latest readings carry over."""
        ages = range(-state["windows"].shape[-1], 0), range(-self.classifier.points, 0)
        super().load_state(state, relabelling.within(age=ages))


@kernel
def _take(
    measured: np.ndarray,
    speed_std: np.ndarray,
    elapsed: int,
    memory: float,
    windows: np.ndarray,
    moments: np.ndarray,
    spreads: np.ndarray,
) -> None:
    """Put a step at the end of the windows and into the long-run spreads."""
    last = windows.shape[2] - 1
    for site in range(len(windows)):
        for channel in range(3):
            window = windows[site, channel]
            kept = window[elapsed:]
            for point in range(len(kept)):
                window[point] = kept[point]
            for point in range(len(kept), last):
                window[point] = np.nan
        speed, u, v = measured[site, SPEED], measured[site, U], measured[site, V]
        windows[site, reading.SPEED, last], windows[site, reading.SPEED_STD, last] = speed, speed_std[site]
        windows[site, reading.DIRECTION, last] = 180 + np.degrees(np.arctan2(u, v))
        for channel in range(3):
            x = speed if channel == reading.SPEED else speed_std[site] / speed
            x, y = (u / speed, v / speed) if channel == reading.DIRECTION else (x, x * x)
            count, first, second = moments[site, channel, 0], moments[site, channel, 1], moments[site, channel, 2]
            if speed >= LOWEST_SPEED and not isnan(x):
                count += count < memory
                first, second = first + (x - first) / count, second + (y - second) / count
                moments[site, channel, 0], moments[site, channel, 1], moments[site, channel, 2] = count, first, second
            if channel == reading.DIRECTION:  # the angular deviation
                spread = np.degrees(sqrt(abs(2 - 2 * sqrt(first * first + second * second))))
            else:
                spread = sqrt(abs(second - first * first))
            spreads[site, channel] = max(spread, LEAST_SPREADS[channel])


@kernel
def _conclude(
    fits: np.ndarray,
    used: np.ndarray,
    matches: np.ndarray,
    classes: np.ndarray,
    windows: np.ndarray,
    spreads: np.ndarray,
    index: float,
    announced: np.ndarray,
    due: np.ndarray,
    features: np.ndarray,
) -> None:
    points = windows.shape[2]
    for site in range(len(classes)):
        kind, due[site] = classes[site], False
        if kind == UNCLASSIFIED:
            for k in range(features.shape[1]):
                features[site, k] = np.nan
            continue
        falling = 1 if (kind == RAMP or kind == TURN) and fits[kind, site, FIRST] < 0 else 0  # noqa: SIM109
        if index - announced[site, kind, falling] >= points:
            announced[site, kind, falling], due[site] = index, True

        slope = fits[RAMP, site, FIRST] / spreads[site, reading.SPEED]
        # A ramp is under way if the window's last sixth has kept a third of its pace.
        lately = windows[site, reading.SPEED, points - 1] - windows[site, reading.SPEED, points - 1 - points // 6]
        pace = 6 * lately / fits[RAMP, site, FIRST]
        channels = used[site, 0] + used[site, 1] + used[site, 2]
        features[site, 0] = slope
        features[site, 1] = fits[TURN, site, FIRST] / 90 if fits[TURN, site, RESIDUAL] <= ERRATIC_VANE else 0.0
        # The log of a typical channel's standard deviation, near zero in ordinary weather.
        features[site, 2] = max(log(fits[STATIONARY, site, VARIATION] + 1e-30) / (2 * channels) + 1.3, -3.0)
        features[site, 3] = slope if matches[site, RAMP] and pace > 1 / 3 else 0.0
        features[site, 4] = fits[WAVE, site, FIRST] / spreads[site, reading.SPEED] if matches[site, WAVE] else 0.0
