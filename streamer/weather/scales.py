"""Rival accounts of a source at each site: that it is too strong by each of many factors, or that it sends nonsense.

They share belief by Bayes' rule, and at each run a small share passes from each to the others (fixed share), so none is
ever ruled out. A change of unit or height shows as a leap between two runs for the same hours. An outage or icing
shows no such leap, and outcomes alone are weak evidence, so those are left to the readings.
"""

import numpy as np

from streamer.compiled import kernel
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR
from streamer.weather.signs import Signs

# The logarithm of the factor by which the source is too strong. After these comes the account of nonsense.
SCALES = np.arange(-32, 33) * 0.05
AS_GIVEN, NONSENSE = len(SCALES) // 2, len(SCALES)
# Smaller changes are the calibration's business.
LEAST_LEAP = 0.19
# A scale is familiar once the source has spent so long at it.
FAMILIAR_DAYS, MEMORY_DAYS = 14.0, 365.0
# The chances per day: of a leap to any scale; of a repair, back to one that the source has had; of turning to
# nonsense; and of that where its runs are stuck, which for a power may yet be a known outage.
LEAPING, REPAIR, TURNING, TURNING_IF_STUCK = 4e-4, 0.05, 2e-5, 0.05
# Until it has sent runs for this long, nothing is known of what a source never does.
SETTLED_DAYS = 7.0
# The spread of the leap between two sound runs before any is seen, for so many days' worth; and its least value.
FIRST_LEAP, FIRST_DAYS, LEAST_SPREAD = 0.15, 3.0, 0.03
# The share of sound runs that leap anywhere. A power forecast does so whenever it hears of an outage.
WILD_WIND, WILD_POWER = 1e-7, 1e-2
# The spread of the logarithm of a run's mean speed, and how many of those a season or a storm may account for.
LEVEL_SPREAD, ORDINARY_LEVELS = 0.4, 3.0
# As shares of capacity: the most that a sound power forecast gives, and the spread of that.
HIGHEST_POWER, POWER_SPREAD = 1.2, 0.05
# Errors come in spells, so this many hours of outcomes count as one; and for a fault's size, as this share.
HOURS_PER_OUTCOME, SIZE_EVIDENCE = 4.0, 0.1
# Bad outcomes may always be the plant's doing. So until the runs themselves have made the odds against a source this
# plausible, outcomes can only keep them from fading. They can clear it at once.
PLAUSIBLE = 0.005
# Once the source has gone wrong at one site, these odds are enough at the others.
PLAUSIBLE_BY_OTHERS = 2e-4
# A run that could be sound, but is level or the same again, is doubted once that has gone on for this long.
STUCK_DAYS = 1.0
# A level wind is doubted at once. It is left unread after this long, or at once if it is under so many m/s.
LEVEL_WIND_DAYS, NO_WIND = 3.0, 0.5
SUSPECT = 0.5

_NEAR = (np.abs(SCALES - SCALES[:, None]) < LEAST_LEAP).astype(float)
_ALL_LEAPS = np.arange(1 - len(SCALES), len(SCALES)) * (SCALES[1] - SCALES[0])
_ANY_LEAP = 1 / (SCALES[-1] - SCALES[0])
_NO_LEAP = len(SCALES) - 1
# The columns of a running mean: its days, and the sum over them.
_DAYS, _SUM = range(2)


class ScaleBelief(Stateful):
    stored = {"belief": "site", "days": "site", "means": "site", "leaps": "site", "errors": "site"} | dict.fromkeys(
        ("heard_at", "stuck_days", "is_broken"), "site"
    )

    def __init__(self, sites: int) -> None:
        self.belief = np.zeros((sites, len(SCALES) + 1))
        self.days = np.zeros((sites, len(SCALES)))
        """How long the source has been at each scale."""
        self.belief[:, AS_GIVEN], self.days[:, AS_GIVEN] = 1, 2 * FAMILIAR_DAYS
        self.means, self.errors = np.zeros((2, sites, 2))
        """Days, and the sum over them: of the runs' means at the believed scale, and of the squared errors there."""
        self.leaps = np.tile([FIRST_DAYS, FIRST_DAYS * FIRST_LEAP**2], (sites, 1))
        """Likewise of the squared leaps between runs."""
        self.heard_at, self.stuck_days = np.full(sites, NEVER), np.zeros(sites)
        self.is_broken = np.zeros(sites, dtype=bool)
        """Whether the last run cannot be weather: no wind, one level for days, or the run before under new times."""

    @property
    def place(self) -> np.ndarray:
        """[site]: the median among `SCALES`."""
        place = np.empty(len(self.belief), np.int64)
        _find_medians(place, self.belief)
        return place

    @property
    def scale(self) -> np.ndarray:
        """[site]: the factor that brings the source back to what it was calibrated on."""
        return np.exp(-SCALES[self.place])

    @property
    def factors(self) -> np.ndarray:
        """The same, with NaN where its run is of no use."""
        return np.where(self.is_broken | (self.belief[:, NONSENSE] > SUSPECT), np.nan, self.scale)

    @property
    def is_suspect(self) -> np.ndarray:
        strange = (self.belief * _is_strange(self.days @ _NEAR)).sum(axis=1)
        return self.is_broken | (self.stuck_days >= STUCK_DAYS) | (strange > SUSPECT)

    def hear(self, issued: int, signs: Signs) -> None:
        """Take the next run."""
        heard, settled = np.isfinite(signs.mean), self.means[:, _DAYS] >= SETTLED_DAYS
        days = np.minimum((issued - self.heard_at) / DAY, 1) * heard
        self.heard_at = np.where(heard, issued, self.heard_at)
        stuck, was_stuck = (signs.flat | signs.repeated) & settled, self.stuck_days > 0
        self._note_stuck(signs, heard, stuck, days)
        days = days * ~self.is_broken

        usual, place_before = _mean(self.means), self.place
        this_run, run_before = signs.shared.T
        leap = np.where(stuck | was_stuck, np.nan, np.log(this_run / run_before))
        variance = np.maximum(_mean(self.leaps), LEAST_SPREAD**2)
        # The leap between two runs is less sure in a calm.
        calm = (1 + (usual * np.exp(SCALES[place_before]) / run_before) ** 2) / 2
        fits = _fit_of_leaps(leap, variance * calm, np.where(signs.is_wind, WILD_WIND, WILD_POWER))
        belief = self._passed_on(days, fits, stuck, thawed=was_stuck & ~stuck)
        belief[:, :NONSENSE] *= _fit_of_level(signs, usual) ** days[:, None]
        self._believe(belief, judged=(days > 0) & settled)

        # A source that has only ever been level, as a stand-in may be, never settles and so is never doubted for it.
        lifeless = stuck | signs.flat | (signs.repeated & signs.moved)
        is_sound = (self.belief[:, NONSENSE] < SUSPECT) & ~lifeless
        squared_leap = np.where(self.place == place_before, np.minimum(leap**2 / calm, 9 * variance), np.nan)
        self._learn_habits(signs.mean, squared_leap, days * is_sound)

    def weigh(self, errors: np.ndarray, hours: np.ndarray) -> None:
        """`errors[site, account]` are the mean squared errors of the last run under each, over so many hours."""
        hours = hours * ~self.is_broken
        usual, own = _mean(self.errors), errors[np.arange(len(errors)), self.place]
        judged = (hours > 0) & (self.errors[:, _DAYS] > 1)
        strange = _is_strange(self.days)
        belief = self._given_outcomes(_fit_of_errors(errors, usual, hours), strange)
        self._believe(self._with_benefit_of_doubt(belief, strange, hours), judged)
        squared_error = np.where(judged, np.fmin(own, 9 * usual), own)
        _add(self.errors, squared_error, hours * (HOUR / DAY) * ~self.is_suspect)

    def _believe(self, belief: np.ndarray, judged: np.ndarray) -> None:
        self.belief[judged] = (belief / belief.sum(axis=1, keepdims=True))[judged]

    def _note_stuck(self, signs: Signs, heard: np.ndarray, stuck: np.ndarray, days: np.ndarray) -> None:
        """Counts the days for which the runs have been level or the same, and says whether this one is broken."""
        self.stuck_days = np.where(heard & ~stuck, 0, self.stuck_days + days)
        level_wind = stuck & signs.flat & signs.is_wind
        self.stuck_days[level_wind] = np.maximum(self.stuck_days[level_wind], STUCK_DAYS)
        is_dead = (self.stuck_days >= STUCK_DAYS + LEVEL_WIND_DAYS) | (signs.mean < NO_WIND)
        under_new_times = stuck & ~signs.flat & signs.moved
        self.is_broken = np.where(heard, (level_wind & is_dead) | under_new_times, self.is_broken)

    def _learn_habits(self, mean: np.ndarray, squared_leap: np.ndarray, days: np.ndarray) -> None:
        """What is usual for the source: its leaps, its mean, and the scales at which it has been."""
        _add(self.leaps, squared_leap, days)
        _add(self.means, mean * self.scale, days)
        self.days *= np.exp(-days / MEMORY_DAYS)[:, None]
        self.days[np.arange(len(days)), self.place] += days

    def _given_outcomes(self, fit: np.ndarray, strange: np.ndarray) -> np.ndarray:
        """The belief times `fit[site, account]`, though among the strange scales only a little of that counts.

        A season's own bias lasts for weeks, so outcomes tell a fault's presence far better than its size.
        """
        belief = self.belief * fit + 1e-300
        strange_scale = strange & (np.arange(NONSENSE + 1) < NONSENSE)
        presence = (belief * strange_scale).sum(axis=1)
        sizes = (self.belief * fit**SIZE_EVIDENCE + 1e-300) * strange_scale
        return np.where(strange_scale, sizes * (presence / sizes.sum(axis=1))[:, None], belief)

    def _with_benefit_of_doubt(self, belief: np.ndarray, strange: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Where a fault was not yet plausible, its odds may grow only by what the chance of a repair takes off."""
        before, after = _odds_of(strange, self.belief), _odds_of(strange, belief)
        allowed = np.fmin(before * np.exp(REPAIR * hours * (HOUR / DAY)) / after, 1)
        plausible = PLAUSIBLE_BY_OTHERS if (before > 1).any() else PLAUSIBLE
        return belief * np.where(strange & (before < plausible)[:, None], allowed[:, None], 1)

    def _passed_on(self, days: np.ndarray, fits: np.ndarray, stuck: np.ndarray, thawed: np.ndarray) -> np.ndarray:
        """The belief after one more run, times how well each way there fits its leap."""
        belief, strange = self.belief, _is_strange(self.days)
        leaping = belief * LEAPING * days[:, None]
        repaired = belief * (REPAIR * strange) * days[:, None]
        repaired[thawed, NONSENSE] = belief[thawed, NONSENSE]
        belief = (belief - repaired) * fits[:, _NO_LEAP, None]
        far_fits = fits * (np.abs(_ALL_LEAPS) >= LEAST_LEAP)
        anywhere, back = np.zeros((2, *self.days.shape))
        _leap(anywhere, leaping, far_fits)
        _leap(back, repaired, far_fits)
        # A source that comes near a familiar scale has come to it.
        is_familiar = ~strange[:, :NONSENSE]
        is_new, had = is_familiar @ _NEAR == 0, self.days * is_familiar
        familiar = had / (had.sum(axis=1, keepdims=True) + 1e-9)
        belief[:, :NONSENSE] += is_new * anywhere / len(SCALES)
        belief[:, :NONSENSE] += familiar * (anywhere + back + repaired[:, NONSENSE, None] * _ANY_LEAP)
        belief[:, NONSENSE] += np.where(stuck, TURNING_IF_STUCK, TURNING) * days * _ANY_LEAP
        return belief


def _is_strange(days: np.ndarray) -> np.ndarray:
    """[site, account], from the days spent at each scale."""
    return np.concatenate([days < FAMILIAR_DAYS, np.ones((len(days), 1), dtype=bool)], axis=1)


def _odds_of(accounts: np.ndarray, belief: np.ndarray) -> np.ndarray:
    """[site]: of the marked accounts against all others."""
    return (belief * accounts).sum(axis=1) / (belief * ~accounts).sum(axis=1)


def _fit_of_errors(errors: np.ndarray, usual: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """[site, account], against the best account. By Student's law, so a day that no account explains says little."""
    relative = (errors + usual[:, None] + 1e-12) / (errors.min(axis=1) + usual + 1e-12)[:, None]
    return relative ** (-hours[:, None] / HOURS_PER_OUTCOME / 2)


def _fit_of_leaps(leap: np.ndarray, variance: np.ndarray, wild: np.ndarray) -> np.ndarray:
    """[site, `_ALL_LEAPS`]: the density of the leap that was seen, by Student's law with six degrees of freedom."""
    squares = (leap[:, None] - _ALL_LEAPS) ** 2 / variance[:, None]
    density = 15 / 32 / np.sqrt(variance)[:, None] * (1 + squares / 4) ** -3.5 + wild[:, None] * _ANY_LEAP
    return np.where(np.isfinite(leap + variance)[:, None], density, _ANY_LEAP)


def _fit_of_level(signs: Signs, usual: np.ndarray) -> np.ndarray:
    """[site, scale]. Weather has long lulls but no such gales, and a farm cannot far exceed its capacity."""
    relative, peak = ((values[:, None] * np.exp(-SCALES)) for values in (signs.mean / usual, signs.peak))
    of_wind = np.abs(np.where(relative > 1, relative - 1, np.log(relative))) / LEVEL_SPREAD - ORDINARY_LEVELS
    beyond = np.where(signs.is_wind[:, None], of_wind, (peak - HIGHEST_POWER) / POWER_SPREAD)
    fit = (1 + np.minimum(np.fmax(beyond, 0), 30) ** 2 / 4) ** -4
    return fit / fit.max(axis=1, keepdims=True)


def _mean(sums: np.ndarray) -> np.ndarray:
    return sums[:, _SUM] / sums[:, _DAYS]


@kernel
def _add(sums: np.ndarray, values: np.ndarray, days: np.ndarray) -> None:
    """Each site's value joins its running mean for so many days, if it is finite."""
    for site in range(len(sums)):
        if np.isfinite(values[site]):
            kept = np.exp(-days[site] / MEMORY_DAYS)
            sums[site, _DAYS] = kept * sums[site, _DAYS] + days[site]
            sums[site, _SUM] = kept * sums[site, _SUM] + days[site] * values[site]


@kernel
def _find_medians(places: np.ndarray, belief: np.ndarray) -> None:
    """Each site's first scale with half of its belief in any scale at or below it."""
    for site in range(len(places)):
        total = 0.0
        for scale in range(len(SCALES)):
            total += belief[site, scale]
        place, below = 0, belief[site, 0]
        while below < total / 2:
            place += 1
            below += belief[site, place]
        places[site] = place


@kernel
def _leap(arrived: np.ndarray, leaving: np.ndarray, fits: np.ndarray) -> None:
    """Adds to `arrived[site, to]` the belief `leaving[site, from]`, times `fits[site, leap]` of the leap between."""
    for site in range(len(arrived)):
        for start in range(len(SCALES)):
            fit_by_end, share, arriving = fits[site, _NO_LEAP - start :], leaving[site, start], arrived[site]
            for end in range(len(SCALES)):
                arriving[end] += share * fit_by_end[end]
