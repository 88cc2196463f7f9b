"""Notices when a site makes less than its wind allows, follows each such episode, and learns how long they last.

The longer an episode has lasted, the longer it is likely to go on: the chance that one of age `a` still holds after a
time `h` is ((a + c) / (a + c + h))^α. Each kind has its own α, the number that have ended over the sum of
log((a + c) / c) of all so far. Beyond an age of a day α is at most `SLOW_RATE`.
"""

from typing import NamedTuple

import numpy as np

from streamer.compiled import kernel
from streamer.delivery.recurring import RecurringLimits
from streamer.delivery.storms import StormStops
from streamer.delivery.witnesses import FOR_HOURS, LATELY, Witnesses
from streamer.inputs.curve import LOWEST_CUT_OUT, PowerCurve
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR, MINUTE

KINDS = ("", "unavailable", "curtailed", "stopped", "capped", "underproducing", "icing", "storm_stop")
NONE, UNAVAILABLE, CURTAILED, STOPPED, CAPPED, UNDERPRODUCING, ICING, STORM_STOP = range(len(KINDS))
SILENT = -1
# Before any has ended: α by kind, and the sum of logarithms that this is worth. What is flagged tends to last.
FIRST_RATES, FIRST_EXPOSURE = np.array([1, 0.08, 0.05, 0.4, 0.05, 0.2, 0.2, 1]), 6.0
YOUTH = 30 * MINUTE
# What has lasted a day waits for parts or a crane, however soon the many short stops end.
SLOW_RATE = 0.2
# A power law would let a short stop linger for months, so the chance also falls by e over its age and this.
LINGERING = 5 * DAY
# An episode that cannot be seen, in a calm or for lack of data, is over once its chance is below this.
FORGOTTEN = 0.2
# A limit that has not held the power back for this long is taken to be gone.
LULL = 8 * HOUR
# A loss that has lasted this long is the site's new curve.
NEW_NORMAL = 21 * DAY

# As shares of capacity: a standstill, the least power that shows one, a steady output, and a clear shortfall.
STANDSTILL, TELLING, STEADY, CLEARLY = 0.005, 0.06, 0.006, 0.1
# As shares of the expected power: where a loss begins, and where it has ended.
LOSS_BEGINS, LOSS_ENDS = 0.82, 0.92
FULL_POWER = 0.9
JITTER_RATE = 0.2
ICING_BELOW = 2.0  # °C


class Seen(NamedTuple):
    """One step. Each is [site], and NaN where unknown."""

    metered: np.ndarray
    """As a share of capacity."""
    speed: np.ndarray
    temperature: np.ndarray
    flagged: np.ndarray
    """`UNAVAILABLE`, `CURTAILED` or `NONE`; or `SILENT` if the site sent nothing."""
    planned: np.ndarray
    """Whether a restriction explains its power, and says itself when that ends."""


class Episodes(Stateful):
    stored = {
        **dict.fromkeys(
            ("kind", "age", "unseen", "cap", "jitter", "share", "binds", "steady", "last", "short_for", "habit"), "site"
        ),
        **dict.fromkeys(("witnesses", "storms", "recurring", "endings", "exposure"), ""),
    }

    def __init__(self, layout: Layout) -> None:
        self.layout, self.witnesses, sites = layout, Witnesses(layout), len(layout.sites)
        self.storms, self.recurring = StormStops(sites), RecurringLimits(layout)
        self.kind = np.zeros(sites, dtype=np.int64)
        self.age, self.unseen = np.zeros((2, sites))
        """The seconds for which it has been seen to hold, and those since it last was."""
        self.cap, self.jitter, self.share = np.full(sites, np.inf), np.zeros(sites), np.ones(sites)
        """While it holds, the meter reads `share` of the possible power, up to `cap` give or take `jitter`."""
        self.steady, self.last = np.zeros(sites, dtype=np.int64), np.full((sites, 2), np.nan)
        """The steps for which the power has hardly changed; and the last power and speed."""
        self.binds = np.zeros(sites, dtype=bool)
        """Whether its cap held the power back at the last step."""
        self.short_for = np.zeros(sites)
        """The seconds since it first fell short without having made its full power since."""
        self.habit = np.zeros(sites)
        """The chance that its episode is a limit that recurs, and so ends at its usual time."""
        self.endings, self.exposure = FIRST_RATES * FIRST_EXPOSURE, np.full(len(KINDS), FIRST_EXPOSURE)
        self._marks = [np.empty(sites, dtype=bool) for _ in range(3)]
        self._nowhere = np.zeros(sites, dtype=bool)

    def update(self, seen: Seen, curve: PowerCurve, time: int, elapsed: int) -> None:
        made, speed, _, flagged, planned = seen
        ordinary, running, suspect = self._marks
        state = self.steady, self.last, self.kind, self.short_for
        if not _mark_ordinary(ordinary, running, *state, made, speed, flagged, planned):
            self.recurring.time = time
            return
        expected, scatter = self.witnesses.hear(speed, made, running, curve)
        # A gap in the readings ends no standstill.
        self.witnesses.hear_weather(made, ((self.steady > 0) | (made < STANDSTILL)) & ~planned)
        if _mark_suspects(suspect, ordinary, self.kind, made, speed, flagged, planned, expected):
            for site in suspect.nonzero()[0].tolist():
                kind, witnessed = self._judge(site, seen, expected[site], scatter[site], curve)
                self._follow(site, kind, witnessed, min(elapsed * self.layout.step, NEW_NORMAL), planned[site])
                if flagged[site] != SILENT:
                    self._measure(site, made[site], expected[site])
                if planned[site] or self.kind[site] not in (NONE, UNDERPRODUCING, ICING):
                    self.witnesses.forgive(site)
                ordinary[site] &= self.kind[site] == NONE
        self.witnesses.learn(made, ordinary)
        self._learn_habits(time, seen, expected)
        _remember(self.last, self.short_for, self.kind, made, speed, expected, elapsed * self.layout.step)

    def unspoiled(self, power: np.ndarray) -> np.ndarray:
        """Each site's power, or NaN if it would spoil the curve. A storm stop does below the speed that trips it."""
        if not any(self.kind.tolist()):
            return power
        waits = (self.kind == STORM_STOP) & (self.age > 0) & (self.last[:, 1] < self.storms.tripped_at)
        new_normal = ((self.kind == CAPPED) | (self.kind == UNDERPRODUCING)) & (self.short_for >= NEW_NORMAL)
        return np.where(waits | ((self.kind != NONE) & (self.kind != STORM_STOP) & ~new_normal), np.nan, power)

    def holds(self, seconds: np.ndarray) -> np.ndarray:
        """[site, time]: the chance that its episode still holds so long after the last step. Storms go by the wind."""
        age, ahead = self.age[:, None] + YOUTH, self.unseen[:, None] + seconds
        rate, first_day = (self.endings / self.exposure)[self.kind, None], np.clip(DAY, age, age + ahead)
        chance = (age / first_day) ** rate * (first_day / (age + ahead)) ** np.minimum(rate, SLOW_RATE)
        timed = (self.kind != NONE) & (self.kind != STORM_STOP)
        return chance * np.exp(-((ahead / (age + LINGERING)) ** 2)) * timed[:, None]

    def likely_after(self, seconds: int) -> np.ndarray:
        """[site]: the kind that more likely than not still holds so long after the last step."""
        return np.where(self.holds(np.array([seconds]))[:, 0] > 0.5, self.kind, NONE)

    def _learn_habits(self, time: int, seen: Seen, expected: np.ndarray) -> None:
        kind, free = self.kind, (self.kind == NONE) & ~seen.planned
        if not any(kind.tolist()):
            self.habit[:] = 0
            return self.recurring.learn(time, seen.metered, self._nowhere, self._nowhere, free)
        limited, stands = (kind == CURTAILED) | (kind == CAPPED), (kind != STORM_STOP) & (self.cap <= 0)
        held = (limited | stands) & (self.unseen == 0)
        short = np.where(np.isnan(expected), self.witnesses.foreseen, expected) - seen.metered > 2 * CLEARLY
        self.recurring.learn(time, seen.metered, held, short & (self.steady > 0), free)
        chance, cap = (part[:, 0] for part in self.recurring.after(np.zeros(1, np.int64)))
        usual = chance * (held & (limited | (cap < TELLING)))
        self.habit = np.where((self.unseen == 0) | (kind == NONE), usual, self.habit)
        return None

    def _judge(self, site: int, seen: Seen, expected: float, scatter: float, curve: PowerCurve) -> tuple[int, bool]:
        """The site's kind of episode, and whether this step shows it."""
        kind, made, flagged = int(self.kind[site]), seen.metered[site], int(seen.flagged[site])
        if seen.planned[site]:
            return NONE, True
        if flagged == SILENT:
            return kind, False
        if self._in_a_storm(site, seen, curve):
            return STORM_STOP, True
        if flagged != NONE:
            return flagged, True
        if np.isnan(made):
            return (NONE, True) if kind in (UNAVAILABLE, CURTAILED) else (kind, False)
        telling, short = expected > max(TELLING, 2 * scatter), expected - made > max(CLEARLY, 2 * scatter)
        if made < STANDSTILL:
            return (STOPPED, True) if telling else (kind if kind >= STOPPED and kind != STORM_STOP else NONE, False)
        if short and self.steady[site] >= (1 if self.layout.step >= HOUR else 2):
            return CAPPED, True
        if (
            kind == CAPPED
            and self.unseen[site] < LULL
            and made < self.cap[site] + 3 * STEADY
            and not (short and made < self.cap[site] - CLEARLY)
        ):
            return CAPPED, bool(short)
        # Some flags are raised only while the limit binds. One that drops with the wind may well come back.
        if kind == CURTAILED and (self.binds[site] or self.unseen[site]) and made < self.cap[site] + STEADY:
            return (CURTAILED if self.unseen[site] < LULL else NONE), False
        loss = ICING if seen.temperature[site] < ICING_BELOW or kind == ICING else UNDERPRODUCING
        lately, for_hours = self.witnesses.means[site, LATELY], self.witnesses.means[site, FOR_HOURS]
        if kind in (UNDERPRODUCING, ICING):
            return (loss if not telling or lately[0] < LOSS_ENDS * lately[1] else NONE), bool(telling)
        lasting = for_hours[0] < LOSS_BEGINS * for_hours[1] and for_hours[1] - for_hours[0] > max(TELLING / 2, scatter)
        return (loss if lasting and telling and made < LOSS_BEGINS * expected else NONE), True

    def _in_a_storm(self, site: int, seen: Seen, curve: PowerCurve) -> bool:
        made, speed = seen.metered[site], seen.speed[site]
        made = 0.0 if np.isnan(made) and seen.flagged[site] == UNAVAILABLE else made
        if self.kind[site] == STORM_STOP:
            return bool(np.isnan(made)) or self.storms.goes_on(site, made, speed, self.last[site, 1], curve)
        if self.kind[site] in (UNAVAILABLE, STOPPED) or (self.kind[site] != NONE and made > STANDSTILL):
            return False
        neighbours = self.witnesses.neighbours[site]
        alone = len(neighbours) and (seen.metered[neighbours] > STANDSTILL).all()
        return self.storms.begins(site, made, speed, made < STANDSTILL and not alone, curve)

    def _follow(self, site: int, kind: int, witnessed: bool, seconds: float, planned: bool) -> None:
        before = self.kind[site]
        self.unseen[site] += seconds
        if before != NONE and witnessed and not planned and not self.habit[site]:
            self.exposure[before] += np.log1p(self.unseen[site] / (self.age[site] + YOUTH))
            self.endings[before] += kind == NONE
        if witnessed:
            self.age[site], self.unseen[site] = self.age[site] + self.unseen[site], 0
        elif (
            before == NONE
            or self.unseen[site] > LINGERING
            or (before != STORM_STOP and self.holds(np.zeros(1))[site, 0] < FORGOTTEN)
        ):
            kind = NONE
        if kind != before:
            self.kind[site], self.cap[site], self.share[site], self.jitter[site] = kind, np.inf, 1, STEADY
        if NONE in (kind, before):
            self.age[site] = self.unseen[site] = 0

    def _measure(self, site: int, made: float, expected: float) -> None:
        """How the episode holds the power back. An unavailable site that sends no power makes none."""
        kind, (lately, should) = self.kind[site], self.witnesses.means[site, LATELY]
        if kind in (UNAVAILABLE, STOPPED) and not made > STANDSTILL:
            self.cap[site], self.share[site], self.jitter[site] = min(np.nan_to_num(made), 0), 1, STANDSTILL / 2
        elif kind == UNAVAILABLE:  # a farm of which a part runs
            self.cap[site], self.share[site] = (np.inf, min(made / expected, 1)) if expected > TELLING else (made, 1)
        elif kind in (CURTAILED, CAPPED) and np.isfinite(made):
            self._measure_cap(site, made, expected - made)
        elif kind in (UNDERPRODUCING, ICING) and should > TELLING:
            self.share[site] = np.clip(lately / should, 0, 1)

    def _measure_cap(self, site: int, made: float, shortfall: float) -> None:
        """A cap is lowered only on clear evidence, since power under it may merely follow the wind."""
        cap, steady = self.cap[site], self.steady[site] > 0 and made > STANDSTILL
        at_cap = abs(made - cap) < 3 * self.jitter[site] + STEADY
        # With no witness, the flag is all there is to go by.
        clear = shortfall > (TELLING if steady else 2 * CLEARLY) or (np.isnan(shortfall) and (steady or np.isinf(cap)))
        self.binds[site] = (at_cap or clear or (np.isinf(cap) and shortfall > TELLING)) and not self.unseen[site]
        if self.binds[site] and np.isfinite(cap):
            self.jitter[site] = np.sqrt(
                self.jitter[site] ** 2 + JITTER_RATE * ((made - cap) ** 2 - self.jitter[site] ** 2)
            )
        if made > cap or (self.binds[site] and (steady or not at_cap or shortfall > TELLING)):
            self.cap[site] = made


@kernel
def _mark_ordinary(
    ordinary: np.ndarray,
    running: np.ndarray,
    steady: np.ndarray,
    last: np.ndarray,
    kind: np.ndarray,
    short_for: np.ndarray,
    made: np.ndarray,
    speed: np.ndarray,
    flagged: np.ndarray,
    planned: np.ndarray,
) -> bool:
    """False if there is nothing to follow, as at masts: no power now or before, no episode, no flag and no storm."""
    telling = False
    for site in range(len(made)):
        ordinary[site] = kind[site] == NONE and flagged[site] == NONE and not planned[site]
        running[site] = ordinary[site] and not made[site] < STANDSTILL
        steady[site] = steady[site] + 1 if abs(made[site] - last[site, 0]) < STEADY else 0
        telling |= not (np.isnan(made[site]) and np.isnan(last[site, 0])) or speed[site] > LOWEST_CUT_OUT
        telling |= kind[site] != NONE or short_for[site] > 0 or flagged[site] > NONE or planned[site]
    return telling


@kernel
def _mark_suspects(
    suspect: np.ndarray,
    ordinary: np.ndarray,
    kind: np.ndarray,
    made: np.ndarray,
    speed: np.ndarray,
    flagged: np.ndarray,
    planned: np.ndarray,
    expected: np.ndarray,
) -> bool:
    """The sites that need judging, and whether there are any."""
    found = False
    for site in range(len(made)):
        merely_silent = flagged[site] == SILENT and kind[site] == NONE and not planned[site]
        odd = not ordinary[site] or expected[site] - made[site] > TELLING / 2 or speed[site] > LOWEST_CUT_OUT
        suspect[site] = odd and not merely_silent
        found |= suspect[site]
    return found


@kernel
def _remember(
    last: np.ndarray,
    short_for: np.ndarray,
    kind: np.ndarray,
    made: np.ndarray,
    speed: np.ndarray,
    expected: np.ndarray,
    seconds: int,
) -> None:
    for site in range(len(made)):
        last[site, 0], last[site, 1] = made[site], speed[site]
        # Every lull ends a cap or a loss, so their lasting is timed across the episodes.
        if made[site] > FULL_POWER and made[site] > LOSS_ENDS * expected[site]:
            short_for[site] = 0
        elif kind[site] == CAPPED or kind[site] == UNDERPRODUCING or short_for[site] > 0:
            short_for[site] += seconds
