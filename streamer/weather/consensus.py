"""One wind from all sources, for the near-term learners, which were trained on one scale and must keep seeing it."""

import numpy as np

from streamer.channels import SPEED, U, V
from streamer.state.stateful import Stateful
from streamer.weather.archive import EARLIER_SPEED

# A source's scale is fixed once the others' speeds beside it add up to this, in m/s times hours per site: a month.
ENOUGH = 5000.0
_WINDS = [SPEED, U, V, EARLIER_SPEED]


class Consensus(Stateful):
    """The first source sets the scale, and each later one is brought to that of those before it."""

    stored = {"sums": "source", "hours": "source"}

    def __init__(self, sources: int) -> None:
        self.sums = np.ones((sources, 2))
        """The speeds of the sources before it, and its own at the same times."""
        self.hours = np.zeros(sources)
        """For how long it has given wind."""

    def learn(self, present: list[int], speeds: np.ndarray, hours: float) -> None:
        """`speeds[source, site, step]` are from the newest runs, and each step stands for so many hours."""
        earlier = np.full(speeds.shape[1:], np.nan)
        for i in np.argsort(-self.hours[present], kind="stable"):
            sums, both = self.sums[present[i]], np.isfinite(earlier + speeds[i])
            if sums[0] < ENOUGH:
                sums += np.array([earlier[both].sum(), speeds[i][both].sum()]) * hours / len(earlier)
            earlier = np.where(np.isnan(earlier), speeds[i] * sums[0] / sums[1], earlier)
            self.hours[present[i]] += hours * np.isfinite(speeds[i]).any(axis=0).sum()

    def wind(self, present: list[int], readings: list[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """The weighted mean of `readings[source][site, step, quantity]` over the sources that have wind there."""
        scaled = np.stack(readings)
        scaled[..., _WINDS] *= (self.sums[present, 0] / self.sums[present, 1])[:, None, None, None]
        if len(scaled) == 1:
            return scaled[0]
        shares = np.where(np.isnan(scaled + scaled[..., SPEED, None]), 0, weights[:, None, None, None] + 1e-9)
        return np.nansum(shares * scaled, axis=0) / shares.sum(axis=0)
