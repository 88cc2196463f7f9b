"""The rival readings of a source, and their weights at each site and lead."""

import numpy as np

from streamer.channels import BANDS, LEARNING_UNITS
from streamer.compiled import kernel
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR
from streamer.weather.weights import least_variance

GIVEN, NETWORK, REGRESSION, CORRECTED, RESCALED, CLIMATE, READINGS = range(7)
LONG, SHORT = range(2)
HALF_LIVES = np.array([180 * DAY, 5 * DAY])
# A site and lead goes by its own record for this share each, and else by those of all sites and of all leads.
OWN_SITE, OWN_LEAD = 0.5, 0.5
# In learning units squared, times hours: how firmly the weights hold to those that they start with.
FIRMNESS = 150.0
# The readings that the last days alone may put in the place of the others, and likewise how firmly each is held back.
CHALLENGERS, RESISTANCE = [CORRECTED, RESCALED, CLIMATE], [100.0, 10.0, 30.0]
# The calibration already leans on the climate as far as a sound source needs, so weight for it costs this much more.
CLIMATE_TOLL = 300.0
_UNITS = LEARNING_UNITS[list(BANDS)]


class ReadingRecord(Stateful):
    """The weights are those that would have given the least squared error, are not negative, and add up to one.

    They are found over months. That mixture then meets the readings with a short memory over days.
    """

    stored = {"products": "_ site knot", "lasting": "site knot", "weights": "site knot"}

    def __init__(self, sites: int, knots: int) -> None:
        self.products = np.zeros((len(HALF_LIVES), sites, knots, len(BANDS), READINGS, READINGS))
        """Of the readings' errors, in learning units, times hours."""
        self.lasting, self.weights = np.full((2, sites, knots, len(BANDS), READINGS), np.nan)
        """NaN until there is a record."""

    def mix(self, readings: np.ndarray, first: np.ndarray, from_knots: np.ndarray) -> np.ndarray:
        """From [site, case, channel, reading] to [site, case, channel]. `first[site, band, reading]` start it off."""
        mean = np.zeros(readings.shape[:-1])
        _mix(mean, readings, np.where(np.isnan(self.weights), first[:, None], self.weights), from_knots)
        return mean

    def learn(self, errors: np.ndarray, first: np.ndarray, seconds: int) -> None:
        """`errors[site, knot, step, band, reading]`"""
        errors = np.where(np.isnan(errors).any(axis=-1, keepdims=True), 0, errors * _UNITS[:, None])
        for products, half_life in zip(self.products, HALF_LIVES, strict=True):
            products *= 0.5 ** (errors.shape[2] * seconds / half_life)
        self.products += errors.transpose(0, 1, 3, 4, 2) @ errors.swapaxes(2, 3) * (seconds / HOUR)
        records = OWN_LEAD * self.products + (1 - OWN_LEAD) * self.products.mean(axis=2, keepdims=True)

        record = OWN_SITE * records[LONG] + (1 - OWN_SITE) * records[LONG].mean(axis=0)
        # For weights that add up to one, this adds their squared distance from the first.
        departures = np.eye(READINGS) - first[..., None]
        record += FIRMNESS * (departures.swapaxes(-1, -2) @ departures)[:, None]
        self.lasting = np.where(np.isnan(self.lasting), first[:, None], self.lasting)
        self.lasting[..., :CLIMATE] = _least_error(record[..., :CLIMATE, :CLIMATE], self.lasting[..., :CLIMATE])

        rivals = np.empty((*self.lasting.shape[:-1], 1 + len(CHALLENGERS), READINGS))
        rivals[..., 0, :], rivals[..., 1:, :] = self.lasting, np.eye(READINGS)[CHALLENGERS]
        record = rivals @ records[SHORT] @ rivals.swapaxes(-1, -2) + np.diag([0, *RESISTANCE])
        record[..., -1, :] += CLIMATE_TOLL
        record[..., -1] += CLIMATE_TOLL
        shares = _least_error(record, np.eye(record.shape[-1])[0])
        self.weights = np.einsum("...c,...cr->...r", shares, rivals)


def _least_error(records: np.ndarray, start: np.ndarray) -> np.ndarray:
    weights, count = np.broadcast_to(start, records.shape[:-1]).copy(), records.shape[-1]
    _solve(weights.reshape(-1, count), np.ascontiguousarray(records).reshape(-1, count, count))
    return weights


@kernel
def _solve(weights: np.ndarray, covariances: np.ndarray) -> None:
    """`least_variance` for each row."""
    for i in range(len(weights)):
        least_variance(weights[i], covariances[i], weights[i])


@kernel
def _mix(mean: np.ndarray, readings: np.ndarray, weights: np.ndarray, from_knots: np.ndarray) -> None:
    """Adds up the readings by `weights[site, knot, band, reading]`, which lie on straight lines between the knots."""
    for site in range(len(mean)):
        for case in range(len(from_knots)):
            for knot, share in enumerate(from_knots[case]):
                for channel in range(mean.shape[2] if share else 0):
                    own = weights[site, knot, int(channel == BANDS[-1])]
                    for reading in range(len(own)):
                        mean[site, case, channel] += share * own[reading] * readings[site, case, channel, reading]
