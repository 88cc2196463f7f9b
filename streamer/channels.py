"""The quantities that are forecast. Everywhere in the engine, a bare `SPEED` or `POWER` is one of these."""

import numpy as np

# Wind is in m/s and power is a share of capacity.
CHANNELS = ("speed", "u", "v", "power")
SPEED, U, V, POWER = range(len(CHANNELS))
# The channels that have quantiles, in the order of a `band` axis.
BANDS = (SPEED, POWER)
BAND_NAMES = tuple(CHANNELS[channel] for channel in BANDS)
SPEED_BAND, POWER_BAND = range(len(BANDS))
# The band that speaks for each channel.
BAND_OF = [POWER_BAND if channel == POWER else SPEED_BAND for channel in range(len(CHANNELS))]
# The learners work in units that make all channels alike: a tenth of capacity counts as 1 m/s.
LEARNING_UNITS = np.array([1.0, 1.0, 1.0, 10.0])
# Trends and filled holes follow the channels and then station pressure.
SERIES = (*CHANNELS, "pressure")
PRESSURE = SERIES.index("pressure")


def where_known(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`values`, with NaN wherever `known` is NaN."""
    return np.where(np.isnan(known), np.nan, values)
