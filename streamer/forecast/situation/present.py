"""What holds at every lead: the row's recent past, its neighbours' beside it, and its fitted shapes."""

import numpy as np

from streamer.channels import POWER, SERIES, SPEED, U
from streamer.compiled import kernel
from streamer.conditions.rolling import FEATURES
from streamer.forecast.situation.scene import Scene, SituationBlock
from streamer.inputs.trends import LEVEL, TRENDS
from streamer.layout import Layout
from streamer.learning.inputs import Inputs

NEIGHBOURS = 6
# In m/s. It keeps a calm from having a heading.
CALM = 0.5
# Brings a heading to the size of the other inputs.
_HEADING_SIZE = 3

_OWN = [
    *(f"{series} {trend}" for series in ("speed", "power") for trend in TRENDS if trend != "change3"),
    *(f"{series} {trend}" for series in "uv" for trend in ("level", "change1", "past2")),
    *("u gusty1", "v gusty1", "pressure past1", "pressure past4"),
]
_AROUND = [
    *(f"{series} {trend}" for series in ("speed", "power") for trend in ("level", "change1", "past2", "gusty1")),
    *("u level", "v level"),
]


class Present(SituationBlock):
    inputs = Inputs(
        "now",
        ("own", _OWN),
        ("neighbours", _AROUND),  # their mean, less the site's own
        "is_total",
        "lacks_power",
        "trickle",  # the power, stretched near zero to tell a standstill from a trickle
        "speed_std",
        ("heading", "uv"),
        ("shape", FEATURES),
        exact=("own speed level", "own power level", "is_total", "lacks_power", "trickle"),
    )
    by_lead = False

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)
        self.own, self.around = _places(_OWN), _places(_AROUND)

    def describe(self, scene: Scene, out: np.ndarray) -> None:
        step = scene.step
        _describe(out, step.trends, self.own, self.around, self.neighbours, step.speed_std, step.shapes)


def _places(names: list[str]) -> np.ndarray:
    return np.array([(SERIES.index(series), TRENDS.index(trend)) for series, trend in map(str.split, names)])


@kernel
def _describe(
    out: np.ndarray,
    trends: np.ndarray,
    own: np.ndarray,
    around: np.ndarray,
    neighbours: np.ndarray,
    speed_std: np.ndarray,
    shapes: np.ndarray,
) -> None:
    """Fills the inputs of `Present`. `own` and `around` list a series and a trend for each of theirs."""
    for row in range(len(out)):
        inputs, is_total = out[row, 0], row == len(neighbours)
        for i in range(len(own)):
            series, trend = own[i, 0], own[i, 1]
            inputs.own[i] = trends[row, series, trend]
        inputs.is_total = 1.0 if is_total else 0.0
        inputs.lacks_power = 1.0 if np.isnan(trends[row, POWER, LEVEL]) else 0.0
        inputs.trickle = np.arcsinh(10 * trends[row, POWER, LEVEL])
        if not is_total:
            inputs.speed_std = speed_std[row]
            for i in range(2):
                inputs.heading[i] = _HEADING_SIZE * trends[row, U + i, LEVEL] / (trends[row, SPEED, LEVEL] + CALM)
            for i in range(shapes.shape[1]):
                inputs.shape[i] = shapes[row, i]
            for i in range(len(around)):
                series, trend = around[i, 0], around[i, 1]
                total = count = 0.0
                for neighbour in neighbours[row, 1:]:
                    value = trends[neighbour, series, trend]
                    if not np.isnan(value):
                        total, count = total + value, count + 1
                inputs.neighbours[i] = total / count - trends[row, series, trend]
