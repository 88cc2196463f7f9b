"""What a source says about some times, in the form that its calibration takes."""

from typing import NamedTuple

import numpy as np

from streamer.channels import CHANNELS, POWER, SPEED
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.times import DAY, HOUR
from streamer.weather.archive import RUN_LEAD, rescaled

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

    @property
    def run_leads(self) -> np.ndarray:
        """[site, case]: the days from its run's issue to its time, or NaN if no run reaches."""
        return self.read[:, self.at, RUN_LEAD]

    @property
    def issue_times(self) -> np.ndarray:
        """[site, case]: when its run became known, or NaN."""
        return np.rint(self.times - self.run_leads * DAY)

    def with_wind_times(self, factors: np.ndarray) -> "Cases | None":
        """`factors` are [site, case]. None if they change nothing."""
        by_point = np.ones(self.read.shape[:2])
        by_point[:, self.around], by_point[:, self.at] = factors[..., None], factors
        by_point[np.isnan(self.read[..., SPEED])] = 1
        return None if (by_point == 1).all() else self._replace(read=rescaled(self.read, by_point))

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
