"""From a step's checked readings to its series: in the engine's channels, with their estimates and their total.

The kernels work on `series[TRUTH, LEVEL or DOUBT, row, series]`, which hold what `Step` has under those names.
"""

import numpy as np

from streamer import reading
from streamer.channels import BANDS, POWER, PRESSURE, SPEED, U, V
from streamer.compiled import kernel
from streamer.inputs.curve import Bins, power_at

TRUTH, LEVEL, DOUBT = range(3)
# The total counts as measured while sites with this share of the capacity report.
_LEAST_REPORTING = 0.9
# The error of power read from the curve, as a share of capacity.
_CURVE_DOUBT = 0.04
# After this many samples a site has shown what it measures, and it takes a streak to add to that.
_SETTLED_SAMPLES, _CONVINCING_STREAK = 12, 3
_ALL_SAMPLES = len(BANDS)
_COUNT, _SUM = range(2)


@kernel
def hold_back_strays(readings: np.ndarray, before: np.ndarray, streaks: np.ndarray) -> None:
    """A site that has long had only speed or only power gains the other with three samples running, not with one.

    `streaks[site]` counts the samples running of speed and of power, and then all its samples.
    """
    for site in range(len(readings)):
        if np.isnan(readings[site, reading.SPEED]) and np.isnan(readings[site, reading.POWER]):
            continue
        streaks[site, _ALL_SAMPLES] += 1
        for band, field in enumerate((reading.SPEED, reading.POWER)):
            streaks[site, band] = 0 if np.isnan(readings[site, field]) else streaks[site, band] + 1
            is_new = np.isnan(before[site, BANDS[band]]) and streaks[site, _ALL_SAMPLES] > _SETTLED_SAMPLES
            if is_new and streaks[site, band] < _CONVINCING_STREAK:
                readings[site, field] = np.nan


@kernel
def begin(
    series: np.ndarray, readings: np.ndarray, power: np.ndarray, before: np.ndarray, pressure_sums: np.ndarray
) -> None:
    """Leaves what was measured, and NaN for all else."""
    for i in range(series.size):
        series.flat[i] = np.nan
    truth = series[TRUTH]
    for site in range(len(readings)):
        speed, pressure = readings[site, reading.SPEED], readings[site, reading.PRESSURE]
        angle = np.radians(readings[site, reading.DIRECTION])
        truth[site, SPEED], truth[site, POWER] = speed, power[site]
        truth[site, U], truth[site, V] = -speed * np.sin(angle), -speed * np.cos(angle)
        if speed == 0 and not np.isnan(before[site, U]):  # at a site with a vane, a calm needs no direction
            truth[site, U] = truth[site, V] = 0.0
        if not np.isnan(pressure):
            # Less the site's own mean, which takes out its altitude.
            pressure_sums[site, _COUNT] += 1
            pressure_sums[site, _SUM] += pressure
            truth[site, PRESSURE] = pressure - pressure_sums[site, _SUM] / pressure_sums[site, _COUNT]


@kernel
def complete(
    channels: np.ndarray, shares: np.ndarray, metered: np.ndarray, series: np.ndarray, units: np.ndarray, curve: Bins
) -> None:
    """Once the holes are filled: mends them by each site's own speed, adds the total, and copies out the channels."""
    truth, level, doubt = series[TRUTH], series[LEVEL], series[DOUBT]
    for site in range(len(shares)):
        speed = truth[site, SPEED]
        if np.isnan(speed):
            continue
        if np.isnan(truth[site, U]):
            stretch = speed / (np.hypot(level[site, U], level[site, V]) + 1e-9)
            level[site, U], level[site, V] = stretch * level[site, U], stretch * level[site, V]
        # A site's own speed says more about its missing power than its neighbours do.
        from_curve = power_at(curve, site, speed) if np.isnan(truth[site, POWER]) else np.nan
        if not np.isnan(from_curve):
            level[site, POWER], doubt[site, POWER] = from_curve, _CURVE_DOUBT
    _add_total(shares, truth, level, doubt, metered, units)
    for kind in range(len(series)):
        for row in range(channels.shape[1]):
            for channel in range(channels.shape[2]):
                channels[kind, row, channel] = series[kind, row, channel]


@kernel
def _add_total(
    shares: np.ndarray, truth: np.ndarray, level: np.ndarray, doubt: np.ndarray, metered: np.ndarray, units: np.ndarray
) -> None:
    """Fills `shares`, and the last row's power as the sites' mean by capacity. Lifts estimated speeds to a calm."""
    capacity = total = spread = reporting = read = 0.0
    for site in range(len(shares)):
        level[site, SPEED] = 0.0 if level[site, SPEED] < 0 else level[site, SPEED]
        if not np.isnan(level[site, POWER]):
            capacity += units[site]
    for site in range(len(shares)):
        if not np.isnan(level[site, POWER]):
            shares[site] = units[site] / capacity
            total += shares[site] * level[site, POWER]
            spread += shares[site] * doubt[site, POWER]
            read += shares[site] * metered[site]
            reporting += 0.0 if np.isnan(truth[site, POWER]) else shares[site]
    if capacity > 0:
        level[-1, POWER], doubt[-1, POWER], metered[-1] = total, spread, read
        truth[-1, POWER] = total if reporting >= _LEAST_REPORTING else np.nan


@kernel
def mark_outages(
    estimated: np.ndarray,
    jumped: np.ndarray,
    of_step: np.ndarray,
    measured_at: np.ndarray,
    returned_at: np.ndarray,
    index: int,
    outage: int,
) -> None:
    """Marks each [row, series] that is missing, and each that is back after more than `outage` steps.

    `returned_at` keeps up with the present step for as long as a series is away.
    """
    truth = of_step[TRUTH]
    for row in range(truth.shape[0]):
        for series in range(truth.shape[1]):
            estimated[row, series] = np.isnan(truth[row, series])
            away = index - measured_at[row, series] > outage
            jumped[row, series] = away and not estimated[row, series]
            if away:
                returned_at[row, series] = index
            if not estimated[row, series]:
                measured_at[row, series] = index


@kernel
def choose_ramp_channels(
    channels: np.ndarray, since_outage: np.ndarray, level: np.ndarray, returned_at: np.ndarray, index: int
) -> None:
    """By row: power where there is any, else speed; and the steps since that came back from an outage."""
    for row in range(len(channels)):
        channels[row] = SPEED if np.isnan(level[row, POWER]) else POWER
        since_outage[row] = index - returned_at[row, channels[row]]
