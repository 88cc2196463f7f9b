"""What each site should be making, by its own wind, its neighbours or the weather, and how far it has fallen short."""

import numpy as np

from streamer.compiled import kernel
from streamer.inputs.curve import Bins, PowerCurve, familiar_power_at
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR, MINUTE

NEIGHBOURS = 4
OWN_WIND, NEIGHBOURS_POWER = range(2)
# As shares of capacity. A witness that is further off than this in ordinary running is not heard. Until it has a
# record it is taken to be off by the second, for so many hours' worth.
LARGEST_SCATTER, FIRST_SCATTER, FIRST_HOURS = 0.1, 0.2, 2.0
# In a calm every witness is right, so its record is kept only where it expects this much.
PRODUCING = 0.1
SCATTER_HALF_LIFE = 30 * DAY
# The weather is often far off for some hours. It is heard only against a power that stays level while it misses this
# many hours at capacity, not counting the second as a share of capacity.
CONVINCING_LOSS, WEATHER_ERROR = 1.0, 0.2
LATELY, FOR_HOURS = range(2)
_HALF_LIVES = (20 * MINUTE, 1.5 * HOUR)
_MADE, _DUE = range(2)
_COUNT, _SQUARES = range(2)


class Witnesses(Stateful):
    stored = {"errors": "site", "means": "site", "foreseen": "site", "missed": "site"}

    def __init__(self, layout: Layout) -> None:
        self.decay, sites = layout.decay(SCATTER_HALF_LIFE), len(layout.sites)
        self.neighbours = layout.neighbours(NEIGHBOURS + 1)[:, 1:].copy()
        self.errors = np.tile(FIRST_HOURS * HOUR / layout.step * np.array([1, FIRST_SCATTER**2]), (sites, 2, 1))
        """By witness: a count of ordinary steps, and the sum of its squared errors in them."""
        self.means = np.zeros((sites, 2, 2))
        """`LATELY` and `FOR_HOURS`: the fading means of what was made and of what should have been."""
        self.foreseen, self.missed = np.full(sites, np.nan), np.zeros(sites)
        """The weather's power for the last step, and the hours at capacity missed while the power has been level."""
        self.hours = layout.step / HOUR
        self.said = np.full((sites, 2), np.nan)
        self._expected, self._scatter = np.empty(sites), np.empty(sites)
        self.kept = np.array([max(layout.decay(half_life), 0.3 * (1 + k)) for k, half_life in enumerate(_HALF_LIVES)])

    def hear(
        self, speed: np.ndarray, metered: np.ndarray, ordinary: np.ndarray, curve: PowerCurve
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each site's expected power and its scatter, or NaN. Only `ordinary` sites speak for their neighbours."""
        _ask(self.said, speed, metered, ordinary, self.neighbours, curve.bins)
        _hear(self._expected, self._scatter, self.said, self.errors, self.means, self.kept, metered)
        return self._expected, self._scatter

    @property
    def by_weather(self) -> np.ndarray:
        """[site]: whether the weather speaks against it, for lack of a better witness."""
        return self.missed >= CONVINCING_LOSS

    def hear_weather(self, metered: np.ndarray, is_level: np.ndarray) -> None:
        """Fills in what `hear` gave. Its word is not added to `means`, as it is too rough to show a partial loss."""
        _hear_weather(self._expected, self._scatter, self.missed, self.foreseen, metered, is_level, self.hours)

    def learn(self, metered: np.ndarray, ordinary: np.ndarray) -> None:
        _learn(self.errors, self.said, metered, ordinary, self.decay)

    def forgive(self, site: int) -> None:
        """What it fell short by has been explained."""
        self.means[site, :, _MADE] = self.means[site, :, _DUE]


@kernel
def _ask(
    said: np.ndarray, speed: np.ndarray, metered: np.ndarray, ordinary: np.ndarray, neighbours: np.ndarray, curve: Bins
) -> None:
    """`said[site, witness]`: the power by its own wind, and the mean of its ordinary neighbours'. NaN for no word."""
    for site in range(len(said)):
        total = count = 0.0
        for other in neighbours[site]:
            if ordinary[other] and not np.isnan(metered[other]):
                total, count = total + metered[other], count + 1
        said[site, NEIGHBOURS_POWER] = total / count
        said[site, OWN_WIND] = familiar_power_at(curve, site, speed[site])


@kernel
def _hear(
    expected: np.ndarray,
    scatter: np.ndarray,
    said: np.ndarray,
    errors: np.ndarray,
    means: np.ndarray,
    kept: np.ndarray,
    metered: np.ndarray,
) -> None:
    """Takes the word of a witness with a good record, and adds it and the metered power to `means`."""
    for site in range(len(said)):
        expected[site] = scatter[site] = np.nan
        for witness in (NEIGHBOURS_POWER, OWN_WIND):  # the last that speaks is heard
            off_by = np.sqrt(errors[site, witness, _SQUARES] / errors[site, witness, _COUNT])
            if off_by < LARGEST_SCATTER and not np.isnan(said[site, witness]):
                expected[site], scatter[site] = said[site, witness], off_by
        if not np.isnan(expected[site] + metered[site]):
            for span in range(len(kept)):
                for side, power in ((_MADE, metered[site]), (_DUE, expected[site])):
                    means[site, span, side] = power + kept[span] * (means[site, span, side] - power)


@kernel
def _hear_weather(
    expected: np.ndarray,
    scatter: np.ndarray,
    missed: np.ndarray,
    foreseen: np.ndarray,
    metered: np.ndarray,
    is_level: np.ndarray,
    hours: float,
) -> None:
    """Adds up what a level site with no other witness has `missed`. Once that convinces, the weather is heard."""
    for site in range(len(missed)):
        if np.isnan(metered[site]):
            continue
        if not (is_level[site] and np.isnan(expected[site])):
            missed[site] = 0.0
        elif foreseen[site] - metered[site] > WEATHER_ERROR:
            missed[site] += hours * (foreseen[site] - metered[site] - WEATHER_ERROR)
        if missed[site] >= CONVINCING_LOSS:
            expected[site], scatter[site] = foreseen[site], WEATHER_ERROR / 2


@kernel
def _learn(errors: np.ndarray, said: np.ndarray, metered: np.ndarray, ordinary: np.ndarray, kept: float) -> None:
    """Adds each witness's squared error to its fading record, at the ordinary sites where it expects power."""
    for site in range(len(said)):
        for witness in range(said.shape[1]):
            error = metered[site] - said[site, witness]
            if ordinary[site] and said[site, witness] > PRODUCING and not np.isnan(error):
                errors[site, witness, _COUNT] = kept * errors[site, witness, _COUNT] + 1
                errors[site, witness, _SQUARES] = kept * errors[site, witness, _SQUARES] + error * error
