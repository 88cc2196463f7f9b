"""How well a source's calibration would have done under each account of its scale."""

from typing import NamedTuple

import numpy as np

from streamer.channels import LEARNING_UNITS, POWER, SPEED, where_known
from streamer.weather.archive import RUN_LEAD, rescaled
from streamer.weather.cases import Cases, Lesson
from streamer.weather.correction import DEPARTURES
from streamer.weather.regression import Regression
from streamer.weather.scales import SCALES

# The calibration is tried this far from the believed scale. Scales between lie on straight lines.
TRIED = np.array([-1.3, -0.7, -0.3, 0.0, 0.3, 0.7, 1.3])
# Nonsense must be clearly worse than the site's mean: its squared error by this factor.
HANDICAP = 1.3
_FULL_POWER = 1.05
_FROM_TRIED = np.stack(
    [np.interp([[*(SCALES - one), *DEPARTURES] for one in SCALES], TRIED, unit) for unit in np.eye(len(TRIED))], axis=-1
)
"""[believed scale, each scale and then each departure, tried]"""


class Trial(NamedTuple):
    """Squared errors in learning units, each [site, step, ...]; or NaN."""

    by_account: np.ndarray
    by_departure: np.ndarray
    """From the believed scale."""


def try_scales(regression: Regression, cases: Cases, lesson: Lesson, believed: np.ndarray) -> Trial:
    """`cases` are of the runs as given. A site is tried on its speed if it has one, since no outage changes that."""
    sites, points = np.arange(len(believed)), cases.read.shape[1]
    read = np.concatenate([rescaled(cases.read, np.exp(-SCALES[believed] - away)[:, None]) for away in TRIED], axis=1)
    starts = points * np.arange(len(TRIED))[:, None]
    at, around = (starts + cases.at).ravel(), np.concatenate(starts[..., None] + cases.around)
    tried = regression.predict(regression.describe(Cases(read, at, around, np.tile(cases.times, len(TRIED)))))

    by_speed = lesson.has[:, SPEED] & np.isfinite(cases.read[:, cases.at, SPEED]).any(axis=1)
    channels = np.where(by_speed, SPEED, POWER)
    outcomes = lesson.outcomes[sites, :, channels][..., None]
    tried = where_known(read[:, at, RUN_LEAD], tried[sites, :, channels]).reshape(len(sites), len(TRIED), -1)
    forecasts = (_FROM_TRIED[believed] @ tried).swapaxes(1, 2)
    forecasts = forecasts.clip(0, np.where(by_speed, np.inf, _FULL_POWER)[:, None, None])
    units = LEARNING_UNITS[channels, None, None]
    by_scale, by_departure = np.split((units * (forecasts - outcomes)) ** 2, [len(SCALES)], axis=-1)
    nonsense = HANDICAP * (units * (regression.ridge.means[sites, channels][:, None, None] - outcomes)) ** 2
    return Trial(np.concatenate([by_scale, nonsense], axis=-1), by_departure)
