"""One closed step, as every estimator sees it."""

from dataclasses import dataclass, field

import numpy as np

from streamer.delivery.episodes import Episodes
from streamer.inputs.curve import PowerCurve
from streamer.inputs.history import History
from streamer.pressure.fields import PressureFeatures
from streamer.weather.outlook import WeatherOutlook

_NOTHING = np.empty(0)


@dataclass(slots=True)
class Step:
    """Arrays are float64, and readers do not change them. A `row` axis is the sites and then the group's total."""

    time: int
    index: int
    """Time divided by the step length."""
    elapsed: int
    """Steps since the previous closed step: 1 unless there was a gap, and very large at the first."""
    measured: np.ndarray
    """[site, channel], NaN where missing or not to be trusted. Learn from this."""
    filled: np.ndarray
    """`measured` with estimates in its holes; NaN only for a channel the site never had. Forecast from this."""
    speed_std: np.ndarray
    """[site], m/s or NaN."""
    pressure: np.ndarray
    """[site], hPa or NaN."""

    truth: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[row, channel]: `measured` and the total."""
    level: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[row, channel]: `filled` and the total."""
    doubt: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[row, channel]: the standard deviation of the error in `level`; zero where it was measured."""
    ramp_channels: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[row]: the channel whose ramps count: power where there is any, else speed."""
    shares: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[site]: each site's part in the total."""
    trends: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[row, channel and then pressure, trend], in learning units; see `streamer.inputs.trends`."""
    shapes: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[site, feature]: the total-variation fits."""
    weather: WeatherOutlook | None = None
    expects_weather: bool = False
    """Whether the group has ever had a run."""
    fields: PressureFeatures | None = None
    metered: np.ndarray = field(default_factory=lambda: _NOTHING)
    """[row]: the power that the meter read, whatever the flags. The total has it only if all its sites do."""
    episodes: Episodes | None = None
    curve: PowerCurve | None = None
    history: History | None = None
    earlier: dict[str, np.ndarray] = field(default_factory=dict)
    """The forecasts of the estimators that have already run at this step, each [site, lead, channel]."""
