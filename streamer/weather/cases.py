"""What a source says about some times, in the form that its calibration takes."""

from typing import NamedTuple

import numpy as np

from streamer.channels import CHANNELS, POWER, SPEED
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.times import DAY, HOUR

# The learners also see these hours around each time, since models get the timing wrong.
AROUND_HOURS = (-6, -3, -2, -1, 1, 2, 3, 6)
AROUND = tuple(f"{hours:+}h" for hours in AROUND_HOURS)
# The power of a typical farm, averaged over the error of a forecast speed, is a logistic curve: its top as a share
# of capacity, and its middle and width in m/s.
_TOP, _MIDDLE, _WIDTH = 0.93, 8.6, 1.7


def around_steps(layout: Layout) -> np.ndarray:
    return np.array([np.sign(hours) * layout.steps(abs(hours) * HOUR) for hours in AROUND_HOURS])


def generic_power(speed: np.ndarray) -> np.ndarray:
    at_rest = 1 / (1 + np.exp(_MIDDLE / _WIDTH))
    return _TOP * (1 / (1 + np.exp((_MIDDLE - speed) / _WIDTH)) - at_rest)


_generic_power = kernel(generic_power)


class Lesson(NamedTuple):
    """Closed steps, each as it looked from every knot's lead before. Cases go through each knot's steps in turn."""

    times: np.ndarray
    """[step]"""
    outcomes: np.ndarray
    """[row, step, ...] as `History` holds them."""
    seconds: int
    """The time that each step stands for."""
    units: np.ndarray
    has: np.ndarray
    """[site, channel]: whether the site measures it."""


class Cases(NamedTuple):
    read: np.ndarray
    """[site, point, quantity] as `Archive.read` gives it, rescaled, with power as a share of capacity."""
    at: np.ndarray
    """[case]: its own point."""
    around: np.ndarray
    """[case, hour]: the points at `AROUND_HOURS`."""
    times: np.ndarray
    """[case]"""

    @property
    def day_angles(self) -> np.ndarray:
        return self.times % DAY * (2 * np.pi / DAY)

    def uncalibrated(self) -> np.ndarray:
        """[site, case, channel]: the source taken at its word, through a generic curve if it gives no power."""
        said = np.empty((len(self.read), len(self.at), len(CHANNELS)))
        _take_at_word(said, self.read, self.at)
        return said


@kernel
def _take_at_word(said: np.ndarray, read: np.ndarray, at: np.ndarray) -> None:
    for site in range(len(said)):
        for case, point in enumerate(at):
            for channel in range(len(CHANNELS)):
                said[site, case, channel] = read[site, point, channel]
            if np.isnan(read[site, point, POWER]):
                said[site, case, POWER] = _generic_power(read[site, point, SPEED])
