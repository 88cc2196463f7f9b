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
_SLOPE, _TURN, _LOG_VARIATION, _RAMP_UNDER_WAY, _WAVE_TENDENCY = range(len(FEATURES))

# Per channel, a count of steps and two running means: of x and x², or for direction of its sine and cosine.
# They start as a day of ordinary wind, with spreads of 3 m/s, 70° and 0.06.
_FIRST_MEANS = np.array([[7.0, 58.0], [0.25, 0.0], [0.12, 0.018]])
_COUNT, _FIRST_MEAN, _SECOND_MEAN = range(3)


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
        _announce(self.due, self.announced, judged.classes, judged.fits, float(step.index), judged.points)
        _describe(self.features, judged.classes, judged.matches, judged.fits, judged.used, self.windows, self.spreads)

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
            if channel == reading.DIRECTION:
                x, y = u / speed, v / speed
            else:
                x = speed if channel == reading.SPEED else speed_std[site] / speed
                y = x * x
            own = moments[site, channel]
            if speed >= LOWEST_SPEED and not isnan(x):
                own[_COUNT] += own[_COUNT] < memory
                own[_FIRST_MEAN] += (x - own[_FIRST_MEAN]) / own[_COUNT]
                own[_SECOND_MEAN] += (y - own[_SECOND_MEAN]) / own[_COUNT]
            first, second = own[_FIRST_MEAN], own[_SECOND_MEAN]
            if channel == reading.DIRECTION:  # the angular deviation
                spread = np.degrees(sqrt(abs(2 - 2 * sqrt(first * first + second * second))))
            else:
                spread = sqrt(abs(second - first * first))
            spreads[site, channel] = max(spread, LEAST_SPREADS[channel])


@kernel
def _announce(
    due: np.ndarray, announced: np.ndarray, classes: np.ndarray, fits: np.ndarray, index: float, points: int
) -> None:
    """Marks the sites whose class has not been announced for `points` steps, and notes that it is now."""
    for site, kind in enumerate(classes):
        due[site] = False
        if kind == UNCLASSIFIED:
            continue
        falling = 1 if kind in (RAMP, TURN) and fits[kind, site, FIRST] < 0 else 0
        if index - announced[site, kind, falling] >= points:
            announced[site, kind, falling] = index
            due[site] = True


@kernel
def _describe(
    features: np.ndarray,
    classes: np.ndarray,
    matches: np.ndarray,
    fits: np.ndarray,
    used: np.ndarray,
    windows: np.ndarray,
    spreads: np.ndarray,
) -> None:
    """Fills `features[site]` from its fits. Speeds are in long-run spreads, and a turn is in right angles."""
    for site, out in enumerate(features):
        if classes[site] == UNCLASSIFIED:
            for feature in range(len(out)):
                out[feature] = np.nan
            continue
        speeds, spread = windows[site, reading.SPEED], spreads[site, reading.SPEED]
        out[_SLOPE] = fits[RAMP, site, FIRST] / spread
        out[_TURN] = fits[TURN, site, FIRST] / 90 if fits[TURN, site, RESIDUAL] <= ERRATIC_VANE else 0.0
        # The log of a typical channel's standard deviation, near zero in ordinary weather.
        channels = used[site, reading.SPEED] + used[site, reading.DIRECTION] + used[site, reading.SPEED_STD]
        out[_LOG_VARIATION] = max(log(fits[STATIONARY, site, VARIATION] + 1e-30) / (2 * channels) + 1.3, -3.0)
        # A ramp is under way if the window's last sixth has kept a third of its pace.
        pace = 6 * (speeds[-1] - speeds[-1 - len(speeds) // 6]) / fits[RAMP, site, FIRST]
        out[_RAMP_UNDER_WAY] = out[_SLOPE] if matches[site, RAMP] and pace > 1 / 3 else 0.0
        out[_WAVE_TENDENCY] = fits[WAVE, site, FIRST] / spread if matches[site, WAVE] else 0.0
