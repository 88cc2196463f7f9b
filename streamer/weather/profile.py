"""A run as the learners need it: the wind at each site's hub, what its heights say about the air, and its power."""

import numpy as np

from streamer.channels import CHANNELS, POWER, SPEED, U, V
from streamer.compiled import kernel
from streamer.times import HOUR
from streamer.weather.run import AT_HUB, FIELDS, Run

# After the channels, with power in the site's own unit. Shear is the exponent of the wind's growth with height, less
# the usual one: from the lowest height to the hub, and from there to the highest. Veer is the sine of the turn between
# the lowest height and the hub.
SHEAR, UPPER_SHEAR, VEER, TEMPERATURE, QUANTITIES = range(len(CHANNELS), len(CHANNELS) + 5)
USUAL_SHEAR = 1 / 7
LONGEST_HOLE = 6 * HOUR
# In m/s. It keeps a calm from having a shear or a heading.
CALM = 0.5
# Heights closer than this ratio give no shear.
_DISTINCT = 1.15
_WARMTH = V + 1


def at_hub(run: Run, hubs: np.ndarray) -> np.ndarray:
    """[site of the run, time, quantity], with short holes bridged. `hubs` has the hub height of each of the group's."""
    heights = np.unique(run.columns[:, 1])
    given = np.full((*run.values.shape[:2], len(heights), len(FIELDS)), np.nan)
    given[:, :, heights.searchsorted(run.columns[:, 1]), run.columns[:, 0].astype(int)] = run.values
    speed, direction, temperature = np.moveaxis(given, -1, 0)
    angle = np.radians(direction)
    levels = np.stack([speed, -speed * np.sin(angle), -speed * np.cos(angle), temperature], axis=-1)
    _bridge(levels.reshape(*levels.shape[:2], levels[0, 0].size), run.times)
    out = np.full((*levels.shape[:2], QUANTITIES), np.nan)
    _read_at_hub(out, levels, heights, hubs[run.sites])
    if run.power.size:
        power = run.power.astype(float)
        _bridge(power, run.times)
        out[..., POWER] = power[..., 0]
    return out.astype(np.float32)


@kernel
def _bridge(series: np.ndarray, times: np.ndarray) -> None:
    """Fills the short holes of `series[site, time, column]` along straight lines."""
    for site in range(series.shape[0]):
        for column in range(series.shape[2]):
            values, last = series[site, :, column], -1
            for t in range(len(times)):
                if np.isnan(values[t]):
                    continue
                if last >= 0 and times[t] - times[last] <= LONGEST_HOLE:
                    for hole in range(last + 1, t):
                        share = (times[hole] - times[last]) / (times[t] - times[last])
                        values[hole] = values[last] + share * (values[t] - values[last])
                last = t


@kernel
def _read_at_hub(out: np.ndarray, levels: np.ndarray, heights: np.ndarray, hubs: np.ndarray) -> None:
    """Between two heights the wind is linear in the logarithm of height. Beyond them it has the usual shear."""
    for site in range(out.shape[0]):
        hub = hubs[site]
        for t in range(out.shape[1]):
            given, read = levels[site, t], out[site, t]
            below = above = lowest = highest = -1
            nearest = np.inf
            for k in range(len(heights)):
                height = hub if heights[k] == AT_HUB else heights[k]
                if not np.isnan(given[k, _WARMTH]) and abs(height - hub) < nearest:
                    read[TEMPERATURE], nearest = given[k, _WARMTH], abs(height - hub)
                if np.isnan(given[k, SPEED]) or heights[k] == AT_HUB:
                    continue
                lowest, highest = k if lowest < 0 else lowest, k
                below = k if height <= hub else below
                above = k if height >= hub and above < 0 else above
            if len(heights) and heights[0] == AT_HUB and not np.isnan(given[0, SPEED]):
                one, other, share, stretch = 0, 0, 0.0, 1.0
            elif lowest < 0:
                continue
            elif below < 0 or above < 0 or below == above:
                one = other = max(below, above)
                share, stretch = 0.0, (hub / heights[one]) ** USUAL_SHEAR
            else:
                one, other, stretch = below, above, 1.0
                share = np.log(hub / heights[below]) / np.log(heights[above] / heights[below])
            for channel in (SPEED, U, V):
                read[channel] = stretch * (given[one, channel] + share * (given[other, channel] - given[one, channel]))
            if np.isnan(read[U]):  # models often give the direction at one height only
                for k in range(len(heights)):
                    if not np.isnan(given[k, U]):
                        stretch = read[SPEED] / (given[k, SPEED] + 1e-9)
                        read[U], read[V] = stretch * given[k, U], stretch * given[k, V]
            if lowest == highest:
                continue
            speed, low, high = read[SPEED] + CALM, given[lowest], given[highest]
            if heights[lowest] * _DISTINCT < hub:
                read[SHEAR] = np.log(speed / (low[SPEED] + CALM)) / np.log(hub / heights[lowest]) - USUAL_SHEAR
                read[VEER] = (low[V] * read[U] - low[U] * read[V]) / (speed * (low[SPEED] + CALM))
            if heights[highest] > hub * _DISTINCT:
                read[UPPER_SHEAR] = np.log((high[SPEED] + CALM) / speed) / np.log(heights[highest] / hub) - USUAL_SHEAR
