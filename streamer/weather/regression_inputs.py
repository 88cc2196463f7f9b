"""The inputs of a source's regression at each site. They are of order one, and zero where the source is silent.

Speeds are in units of the site's mean, so that a model's 10 m and 100 m winds look alike. A *strength* is a speed
through the rough shape of a power curve. The *slope* is that curve's steepness, which says how much a detail matters.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamer.channels import POWER, SPEED, U, V
from streamer.compiled import kernel
from streamer.learning.inputs import Inputs
from streamer.weather.archive import EARLIER_POWER, EARLIER_SPEED
from streamer.weather.cases import AROUND, Cases
from streamer.weather.profile import SHEAR, TEMPERATURE, UPPER_SHEAR, VEER

NEIGHBOURS = 9
_KNOTS = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.9, 2.4, 4.0])
_POWER_KNOTS = np.array([0.0, 0.1, 0.25, 0.45, 0.7, 1.0])
_CALM, _LIGHT = 0.05, 0.3
_HOUR_BEFORE, _HOUR_AFTER = AROUND.index("-1h"), AROUND.index("+1h")
_THREE_BEFORE, _THREE_AFTER = AROUND.index("-3h"), AROUND.index("+3h")
# Smooths over the hours of `AROUND`, where the time itself has a weight of 3.
_SMOOTHING, _OWN_HOUR = np.array([0, 0.5, 1, 2, 2, 1, 0.5, 0]), 3.0
# The group's mean speed has this share in a site's effective speed, at `_HALF_POWER` of which the curve is halfway.
_GROUP_SHARE, _HALF_POWER = 0.2, 1.2
_HARMONICS = [f"{order} {wave}" for order in (1, 2, 3, 4) for wave in ("cos", "sin")]
# In °C: a mild day, the span that counts as one, and the half-width of the range around freezing in which blades ice.
_MILD, _WARMER, _ICY = 10.0, 10.0, 3.0
_SHEAR_SIZE = 7.0


class Setting(NamedTuple):
    cases: Cases
    usual: np.ndarray
    """[site]: the source's mean speed."""
    neighbours: np.ndarray


class RegressionBlock(NamedTuple):
    inputs: Inputs
    describe: Callable[[Setting, np.ndarray], None]


WIND = Inputs(
    "wind",
    "constant",
    "strength",
    "earlier_run",  # its strength, less the newest run's
    ("curve", [str(knot) for knot in _KNOTS[:-1]]),  # ramps of the three-hour mean speed, from each knot
    ("around", AROUND),  # the strength at nearby hours, less this hour's
    "u",
    "v",
    ("by_heading", ("u", "v", "diagonal", "axial")),  # the strength times two harmonics of the direction
    ("day", ("sin", "cos")),
    ("by_day", ("sin", "cos")),  # the same, times the strength
    ("neighbour", [f"{k + 1} {part}" for k in range(NEIGHBOURS) for part in ("strength", "u", "v")]),
)
DETAIL = Inputs(
    "detail",
    "power",  # the curve at the effective speed, less the strength. All others here are times the slope.
    ("heading", _HARMONICS),  # wakes and hills
    ("day", ("sin", "cos", "2 sin", "2 cos")),
    ("breeze", ("sin u", "sin v", "cos u", "cos v")),  # the daily cycle by direction
    ("turning", "uv"),  # over six hours
    ("trend", "uv"),  # the change of speed over six hours, by direction
    "unsteadiness",
    "earlier_run",
    "shear",
    ("shear_by", ("u", "v", "sin", "cos")),
    "upper_shear",
    "veer",
    ("neighbour", [f"{k + 1} {part}" for k in range(NEIGHBOURS) for part in ("speed", "u", "v")]),
    "warmth",  # cold air is dense
    "icing",  # times the power, not the slope
)
PROVIDED = Inputs(
    "provided",
    "power",
    ("curve", [str(knot) for knot in _POWER_KNOTS[:-1]]),
    ("around", AROUND),
    "earlier_run",
    ("by_day", ("sin", "cos")),
    "group",  # the mean over the sites, less this one's
)


def _wind(setting: Setting, out: np.ndarray) -> None:
    cases, usual, neighbours = setting
    _describe_wind(out, cases, cases.day_angles, usual, neighbours)


def _detail(setting: Setting, out: np.ndarray) -> None:
    cases, usual, neighbours = setting
    smooth = np.empty((len(usual), V + 1))
    _describe_detail(out, smooth, cases, cases.day_angles, usual, neighbours)


def _provided(setting: Setting, out: np.ndarray) -> None:
    cases = setting.cases
    _describe_provided(out, cases, cases.day_angles)


BLOCKS = [RegressionBlock(WIND, _wind), RegressionBlock(DETAIL, _detail), RegressionBlock(PROVIDED, _provided)]


@kernel
def _strength(speed: float) -> float:
    """3 s² / (s² + 2) for a speed s in units of the site's mean: 1 at the mean, and never above 3."""
    return 3 * speed**2 / (speed**2 + 2)


@kernel
def _ramp(value: float, start: float, end: float) -> float:
    """0 up to `start`, 1 from `end`, and a straight line between."""
    return min(max((value - start) / (end - start), 0.0), 1.0)


@kernel
def _describe_wind(
    out: np.ndarray, cases: Cases, angles: np.ndarray, usual: np.ndarray, neighbours: np.ndarray
) -> None:
    """Fills `out[site, case]` with the inputs of `WIND`. `angles` are the times of day in radians."""
    read, at, around = cases.read, cases.at, cases.around
    for case in range(len(at)):
        sine, cosine = np.sin(angles[case]), np.cos(angles[case])
        for site in range(len(read)):
            inputs, own, here, unit = out[site, case], read[site], read[site, at[case]], usual[site]
            inputs.constant, inputs.day[0], inputs.day[1] = 1.0, sine, cosine
            speed, u, v = here[SPEED] / unit, here[U] / unit, here[V] / unit
            if np.isnan(speed):
                continue
            smooth = (own[around[case, _HOUR_BEFORE], SPEED] + here[SPEED] + own[around[case, _HOUR_AFTER], SPEED]) / 3
            smooth = speed if np.isnan(smooth) else smooth / unit
            strength, steady = _strength(speed), _strength(smooth)
            east, north = u / (speed + _CALM), v / (speed + _CALM)
            inputs.strength, inputs.u, inputs.v = strength, u, v
            inputs.earlier_run = _strength(here[EARLIER_SPEED] / unit) - strength
            for k in range(len(_KNOTS) - 1):
                inputs.curve[k] = 2 * _ramp(smooth, _KNOTS[k], _KNOTS[k + 1])
            for k in range(around.shape[1]):
                inputs.around[k] = _strength(own[around[case, k], SPEED] / unit) - strength
            for k, harmonic in enumerate((east, north, 2 * east * north, east * east - north * north)):
                inputs.by_heading[k] = steady * harmonic
            inputs.by_day[0], inputs.by_day[1] = strength * sine, strength * cosine
            for k, neighbour in enumerate(neighbours[site]):
                there, theirs = read[neighbour, at[case]], usual[neighbour]
                inputs.neighbour[3 * k] = _strength(there[SPEED] / theirs) - strength
                inputs.neighbour[3 * k + 1] = (there[U] / theirs - u) / 2
                inputs.neighbour[3 * k + 2] = (there[V] / theirs - v) / 2


@kernel
def _smooth(out: np.ndarray, read: np.ndarray, at: int, nearby: np.ndarray, usual: np.ndarray) -> float:
    """Each site's wind averaged over the hours `nearby`, in units of its mean. Returns the group's mean speed."""
    group = count = 0.0
    for site in range(len(read)):
        for channel in (SPEED, U, V):
            total, weight = _OWN_HOUR * read[site, at, channel], _OWN_HOUR
            for hour in range(len(nearby)):
                value = read[site, nearby[hour], channel]
                if not np.isnan(value):
                    total += _SMOOTHING[hour] * value
                    weight += _SMOOTHING[hour]
            out[site, channel] = total / weight / usual[site]
        if not np.isnan(out[site, SPEED]):
            group += out[site, SPEED]
            count += 1
    return group / count


@kernel
def _describe_detail(
    out: np.ndarray, smooth: np.ndarray, cases: Cases, angles: np.ndarray, usual: np.ndarray, neighbours: np.ndarray
) -> None:
    """Likewise for `DETAIL`. `smooth` is room for one case's smoothed winds, [site, channel]."""
    read, at, around = cases.read, cases.at, cases.around
    for case in range(len(at)):
        sine, cosine, nearby = np.sin(angles[case]), np.cos(angles[case]), around[case]
        group_speed = _smooth(smooth, read, at[case], nearby, usual)
        for site in range(len(read)):
            inputs, own, here, unit = out[site, case], read[site], read[site, at[case]], usual[site]
            speed, u, v = smooth[site, SPEED], smooth[site, U], smooth[site, V]
            if np.isnan(speed):
                continue
            cube = (speed + _GROUP_SHARE * (group_speed - speed)) ** 3
            power = cube / (cube + _HALF_POWER**3)
            slope, east, north = 4 * power * (1 - power), u / (speed + _CALM), v / (speed + _CALM)
            inputs.power = 3 * power - _strength(here[SPEED] / unit)
            harmonic = complex(slope, 0)
            for k in range(len(inputs.heading) // 2):
                harmonic *= complex(east, north)
                inputs.heading[2 * k] = harmonic.real / np.sqrt(k + 1)
                inputs.heading[2 * k + 1] = harmonic.imag / np.sqrt(k + 1)
            for k, wave in enumerate((sine, cosine, 2 * sine * cosine, cosine * cosine - sine * sine)):
                inputs.day[k] = slope * wave
            for k, wave in enumerate((sine * east, sine * north, cosine * east, cosine * north)):
                inputs.breeze[k] = slope * wave / 2
            before, after, size = own[nearby[_THREE_BEFORE]], own[nearby[_THREE_AFTER]], slope / unit
            for k, part in enumerate((east, north)):
                inputs.turning[k] = size * (after[U + k] - before[U + k]) / 2
                inputs.trend[k] = size * (after[SPEED] - before[SPEED]) * part
            rise, fall = own[nearby[_HOUR_AFTER], SPEED] - here[SPEED], own[nearby[_HOUR_BEFORE], SPEED] - here[SPEED]
            inputs.unsteadiness = size * (abs(rise) + abs(fall))
            inputs.earlier_run = 2 * slope * np.log((here[EARLIER_SPEED] / unit + _LIGHT) / (speed + _LIGHT))
            shear = _SHEAR_SIZE * slope * here[SHEAR]
            inputs.shear, inputs.upper_shear = shear, _SHEAR_SIZE * slope * here[UPPER_SHEAR]
            for k, part in enumerate((east, north, sine, cosine)):
                inputs.shear_by[k] = shear * part
            inputs.veer = 3 * slope * here[VEER]
            for k, neighbour in enumerate(neighbours[site]):
                there = smooth[neighbour]
                inputs.neighbour[3 * k] = 2 * slope * np.log((there[SPEED] + _LIGHT) / (speed + _LIGHT))
                inputs.neighbour[3 * k + 1] = slope * (there[U] - u) / 2
                inputs.neighbour[3 * k + 2] = slope * (there[V] - v) / 2
            inputs.warmth = slope * (here[TEMPERATURE] - _MILD) / _WARMER / 2
            inputs.icing = power * np.exp(-((here[TEMPERATURE] / _ICY) ** 2))


@kernel
def _describe_provided(out: np.ndarray, cases: Cases, angles: np.ndarray) -> None:
    """Fills `out[site, case]` with the inputs of `PROVIDED`: in thirds of capacity, like a strength."""
    read, at, around = cases.read, cases.at, cases.around
    for case in range(len(at)):
        group = count = 0.0
        for power in read[:, at[case], POWER]:
            if not np.isnan(power):
                group, count = group + power, count + 1
        for site in range(len(read)):
            inputs, power = out[site, case], read[site, at[case], POWER]
            if np.isnan(power):
                continue
            inputs.power, inputs.group = 3 * power, 3 * (group / count - power)
            for k in range(len(_POWER_KNOTS) - 1):
                inputs.curve[k] = _ramp(power, _POWER_KNOTS[k], _POWER_KNOTS[k + 1]) / 2
            for k in range(around.shape[1]):
                inputs.around[k] = 3 * (read[site, around[case, k], POWER] - power)
            inputs.earlier_run = 3 * (read[site, at[case], EARLIER_POWER] - power)
            inputs.by_day[0], inputs.by_day[1] = power * np.sin(angles[case]), power * np.cos(angles[case])
