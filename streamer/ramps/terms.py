"""How likely a ramp must be for a warning to be raised and to stand: after a step, and at an issue by the clock."""

from math import sqrt
from typing import Protocol

from streamer.config import seconds
from streamer.layout import Layout
from streamer.ramps.alert import Alert
from streamer.ramps.calibration import Calibration, Grounds
from streamer.ramps.signal import RampRules

# Against flapping: a warning stands until the forecast's chance falls to this share of what raised it.
HYSTERESIS = 0.75
# Where few warnings come true, a last chance to warn is taken if it has this share of their usual probability.
SHARE_OF_USUAL = 0.7


class Terms(Protocol):
    """`ahead` is in steps."""

    by_clock: bool
    least_peak: float
    """The forecast's chance that makes a peak worth a look."""
    least_ahead: int
    """A warning that is due sooner only waits for its verdict."""

    def grounds(self, alert: Alert, chance: float, ahead: int, revised: bool = False) -> Grounds: ...

    def bar(self, ahead: int) -> float:
        """The probability that a new warning needs, unless this is the last chance to give it."""

    def leniency(self, ahead: int) -> float:
        """The share of the bar that is enough."""

    def least_standing(self, ahead: int) -> float:
        """Below this chance, a warning is cancelled."""


class AfterStep:
    by_clock = False

    def __init__(self, rules: RampRules, warn_at: float, calibration: Calibration) -> None:
        self.window, self.warn_at, self.calibration = rules.window, warn_at, calibration
        self.least_peak, self.least_ahead = warn_at, rules.least_move

    def grounds(self, alert: Alert, chance: float, ahead: int, revised: bool = False) -> Grounds:
        return Grounds.of(chance, max(ahead / self.window, revised), alert.under_way, revised)

    def bar(self, ahead: int) -> float:
        """A distant ramp needs more, since there is time to wait and see."""
        odds = self.warn_at / (1 - self.warn_at) * sqrt(max(ahead / self.window, 1))
        return odds / (1 + odds)

    def leniency(self, ahead: int) -> float:
        if ahead > self.window:
            return 1
        return min(max(SHARE_OF_USUAL * self.calibration.usual / self.warn_at, HYSTERESIS), 1)

    def least_standing(self, ahead: int) -> float:
        return HYSTERESIS * self.warn_at


class AtIssue:
    """No measurement will make a distant ramp clearer, and tomorrow is what such a group is forecast for."""

    by_clock = True

    def __init__(self, layout: Layout, rules: RampRules, warn_at: float) -> None:
        self.warn_at, self.total = warn_at, len(layout.sites)
        self.least_peak, self.least_ahead = HYSTERESIS**2 * warn_at, rules.notice
        self.next_chance = seconds(layout.config.issue_every or layout.config.step) // layout.step + rules.notice
        """The next issue can give notice of a ramp that is this far ahead."""

    def grounds(self, alert: Alert, chance: float, ahead: int, revised: bool = False) -> Grounds:
        is_early, is_close = ahead >= self.next_chance, ahead < self.least_ahead
        return Grounds.at_issue(chance, is_early, is_close, revised, alert.row == self.total)

    def bar(self, ahead: int) -> float:
        return self.warn_at

    def leniency(self, ahead: int) -> float:
        return HYSTERESIS if ahead < self.next_chance else 1

    def least_standing(self, ahead: int) -> float:
        return HYSTERESIS * self.leniency(ahead) * self.warn_at
