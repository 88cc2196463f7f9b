"""The inputs of a source's network, which all sites share. Wind is in m/s, and power in tenths of capacity."""

import numpy as np

from streamer.channels import LEARNING_UNITS, POWER, SPEED, U, V
from streamer.compiled import kernel
from streamer.learning.clock import DAILY_WAVES
from streamer.learning.inputs import Inputs, InputTable
from streamer.weather.archive import EARLIER_POWER, EARLIER_SPEED, RUN_LEAD
from streamer.weather.cases import AROUND, Cases
from streamer.weather.profile import CALM, SHEAR, TEMPERATURE, UPPER_SHEAR, VEER

_HOUR_BEFORE, _HOUR_AFTER = AROUND.index("-1h"), AROUND.index("+1h")
_TWO_BEFORE, _TWO_AFTER = AROUND.index("-2h"), AROUND.index("+2h")
# These bring a shear or a veer, and a temperature, to the size of a modest change of speed.
_PROFILE_SIZE, _DEGREES = 10.0, 5.0

TABLE = InputTable(
    [
        Inputs(
            "source",
            "run_days",  # from the run's issue to the time, on a logarithmic scale
            ("clock", DAILY_WAVES),
            "speed",
            "smooth_speed",  # over three hours
            "u",
            "v",
            ("heading", ("u", "v", "diagonal", "axial")),
            ("around", AROUND),  # the speed at nearby hours, less this hour's
            "unsteadiness",
            ("turning", "uv"),  # over four hours
            "earlier_run",  # its speed, less the newest run's
            ("group", ("speed", "u", "v", "power")),  # the mean over the sites, less this one's
            "group_trend",  # of the speed, over four hours
            "shear",
            "upper_shear",
            "veer",
            "temperature",
            "warming",  # over four hours, as at a front
            "power",
            ("power_around", AROUND),
            "earlier_power",
            exact=("run_days", "speed", "smooth_speed", "power"),
        )
    ]
)


def describe(cases: Cases, longest_lead: float) -> np.ndarray:
    """[site, case, input]. The network cannot be trusted beyond the days of lead that it has learned on."""
    values, (records,) = TABLE.blank(len(cases.read), len(cases.at))
    group = np.empty((3, POWER + 1))
    _describe(records, group, cases.read, cases.at, cases.around, cases.day_angles, longest_lead)
    return values


@kernel
def _describe(
    out: np.ndarray,
    group: np.ndarray,
    read: np.ndarray,
    at: np.ndarray,
    around: np.ndarray,
    angles: np.ndarray,
    longest_lead: float,
) -> None:
    """Fills `out[site, case]`. `group` is room for the sites' mean at a case, two hours before and two after."""
    tenths = LEARNING_UNITS[POWER]
    for case in range(len(at)):
        sine, cosine, nearby = np.sin(angles[case]), np.cos(angles[case]), around[case]
        for k, point in enumerate((at[case], nearby[_TWO_BEFORE], nearby[_TWO_AFTER])):
            for channel in range(group.shape[1]):
                total = count = 0.0
                for value in read[:, point, channel]:
                    if not np.isnan(value):
                        total, count = total + value, count + 1
                group[k, channel] = total / count
        for site in range(len(read)):
            inputs, own, here = out[site, case], read[site], read[site, at[case]]
            speed, before, after = here[SPEED], own[nearby[_TWO_BEFORE]], own[nearby[_TWO_AFTER]]
            inputs.run_days = 2 * np.log1p(min(max(here[RUN_LEAD], 0.0), longest_lead))
            for k, wave in enumerate((sine, cosine, 2 * sine * cosine, cosine * cosine - sine * sine)):
                inputs.clock[k] = wave
            rise, fall = own[nearby[_HOUR_AFTER], SPEED] - speed, own[nearby[_HOUR_BEFORE], SPEED] - speed
            inputs.speed, inputs.u, inputs.v = speed, here[U], here[V]
            inputs.smooth_speed = speed if np.isnan(rise + fall) else speed + (rise + fall) / 3
            east, north = here[U] / (speed + CALM), here[V] / (speed + CALM)
            for k, harmonic in enumerate((east, north, 2 * east * north, east * east - north * north)):
                inputs.heading[k] = harmonic
            for k in range(len(nearby)):
                inputs.around[k] = own[nearby[k], SPEED] - speed
                inputs.power_around[k] = tenths * (own[nearby[k], POWER] - here[POWER])
            inputs.unsteadiness, inputs.earlier_run = abs(rise) + abs(fall), here[EARLIER_SPEED] - speed
            inputs.turning[0], inputs.turning[1] = after[U] - before[U], after[V] - before[V]
            for channel in range(group.shape[1]):
                inputs.group[channel] = LEARNING_UNITS[channel] * (group[0, channel] - here[channel])
            inputs.group_trend = group[2, SPEED] - group[1, SPEED]
            inputs.shear, inputs.upper_shear = _PROFILE_SIZE * here[SHEAR], _PROFILE_SIZE * here[UPPER_SHEAR]
            inputs.veer, inputs.temperature = _PROFILE_SIZE * here[VEER], here[TEMPERATURE] / _DEGREES
            inputs.warming = after[TEMPERATURE] - before[TEMPERATURE]
            inputs.power, inputs.earlier_power = tenths * here[POWER], tenths * (here[EARLIER_POWER] - here[POWER])
