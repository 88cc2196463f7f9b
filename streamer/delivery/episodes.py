"""Notices when a site makes less than its wind allows, follows each such episode, and learns how long they last."""

import numpy as np

from streamer.compiled import kernel
from streamer.delivery import lasting, suspects
from streamer.delivery.kinds import (
    CAPPED,
    CURTAILED,
    ICING,
    KINDS,
    LOSSES,
    NONE,
    SILENT,
    STANDSTILL,
    STEADY,
    STOPPED,
    STORM_STOP,
    TELLING,
    UNAVAILABLE,
    UNDERPRODUCING,
    MeterReading,
)
from streamer.delivery.lasting import FIRST_EXPOSURE, FIRST_RATES, LINGERING
from streamer.delivery.recurring import RecurringLimits
from streamer.delivery.storms import StormStops
from streamer.delivery.suspects import LAST_POWER, LAST_SPEED
from streamer.delivery.witnesses import FOR_HOURS, LATELY, Witnesses
from streamer.inputs.curve import PowerCurve
from streamer.layout import Layout
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR

# An episode that cannot be seen, in a calm or for lack of data, is over once its chance is below this.
FORGOTTEN = 0.2
# A limit that has not held the power back for this long is taken to be gone.
LULL = 8 * HOUR
# A loss that has lasted this long is the site's new curve.
NEW_NORMAL = 21 * DAY

# As a share of capacity: a clear shortfall.
CLEARLY = 0.1
# As shares of the expected power: where a loss begins, and where it has ended.
LOSS_BEGINS, LOSS_ENDS = 0.82, 0.92
FULL_POWER = 0.9
JITTER_RATE = 0.2
ICING_BELOW = 2.0  # °C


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
        self._marks = [np.empty(sites, dtype=bool) for _ in range(4)]

    def update(self, seen: MeterReading, curve: PowerCurve, time: int, elapsed: int) -> None:
        made, speed, _, flagged, planned = seen
        self.recurring.time = time
        if not suspects.any_to_follow(self.kind, self.last, self.short_for, made, speed, flagged, planned):
            return
        ordinary, running, suspect, is_level = self._marks
        suspects.count_steady(self.steady, is_level, self.last, made, planned)
        suspects.mark_by_state(ordinary, running, suspect, self.kind, made, flagged, planned)
        expected, scatter = self.witnesses.hear(speed, made, running, curve)
        self.witnesses.hear_weather(made, is_level)
        seconds = elapsed * self.layout.step
        if suspects.mark_by_wind(suspect, ordinary, made, speed, expected):
            for site in suspect.nonzero()[0].tolist():
                kind, witnessed = self._judge(site, seen, expected[site], scatter[site], curve)
                self._follow(site, kind, witnessed, min(seconds, NEW_NORMAL), planned[site])
                if flagged[site] != SILENT:
                    self._measure(site, made[site], expected[site])
                if planned[site] or self.kind[site] not in (NONE, *LOSSES):
                    self.witnesses.forgive(site)
                ordinary[site] &= self.kind[site] == NONE
        self.witnesses.learn(made, ordinary)
        self._learn_habits(seen, expected)
        _remember(self.last, self.short_for, self.kind, made, speed, expected, seconds)

    def unspoiled(self, power: np.ndarray) -> np.ndarray:
        """Each site's power, or NaN if it would spoil the curve. A storm stop does below the speed that trips it."""
        if not any(self.kind.tolist()):
            return power
        waits = (self.kind == STORM_STOP) & (self.age > 0) & (self.last[:, LAST_SPEED] < self.storms.tripped_at)
        new_normal = ((self.kind == CAPPED) | (self.kind == UNDERPRODUCING)) & (self.short_for >= NEW_NORMAL)
        held_back = (self.kind != NONE) & (self.kind != STORM_STOP) & ~new_normal
        return np.where(waits | held_back, np.nan, power)

    def holds(self, seconds: np.ndarray) -> np.ndarray:
        """[site, time]: the chance that its episode still holds so long after the last step. Storms go by the wind."""
        rate = (self.endings / self.exposure)[self.kind, None]
        chance = lasting.chance(self.age[:, None], self.unseen[:, None] + seconds, rate)
        timed = (self.kind != NONE) & (self.kind != STORM_STOP)
        return chance * timed[:, None]

    def likely_after(self, seconds: int) -> np.ndarray:
        """[site]: the kind that more likely than not still holds so long after the last step."""
        return np.where(self.holds(np.array([seconds]))[:, 0] > 0.5, self.kind, NONE)

    def _learn_habits(self, seen: MeterReading, expected: np.ndarray) -> None:
        if not any(self.kind.tolist()):
            self.habit.fill(0)
            self.recurring.learn_free(seen.metered, ~seen.planned)
            return
        limited = (self.kind == CURTAILED) | (self.kind == CAPPED)
        stands = (self.kind != STORM_STOP) & (self.cap <= 0)
        held = (limited | stands) & (self.unseen == 0)
        short = np.where(np.isnan(expected), self.witnesses.foreseen, expected) - seen.metered > 2 * CLEARLY
        self.recurring.learn_held(seen.metered, held, bound=short & (self.steady > 0))
        self.recurring.learn_free(seen.metered, (self.kind == NONE) & ~seen.planned)
        chance, cap = (part[:, 0] for part in self.recurring.after(np.zeros(1, np.int64)))
        usual = chance * (held & (limited | (cap < TELLING)))
        self.habit = np.where((self.unseen == 0) | (self.kind == NONE), usual, self.habit)

    def _judge(
        self, site: int, seen: MeterReading, expected: float, scatter: float, curve: PowerCurve
    ) -> tuple[int, bool]:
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
        telling = bool(expected > max(TELLING, 2 * scatter))
        if made < STANDSTILL:
            if telling:
                return STOPPED, True
            return (kind if kind in (STOPPED, CAPPED, *LOSSES) else NONE), False  # a calm hides what goes on
        short = bool(expected - made > max(CLEARLY, 2 * scatter))
        if limit := self._judge_limit(site, made, short):
            return limit
        loss = ICING if seen.temperature[site] < ICING_BELOW or kind == ICING else UNDERPRODUCING
        if kind in LOSSES:
            made_lately, due_lately = self.witnesses.means[site, LATELY]
            goes_on = not telling or made_lately < LOSS_ENDS * due_lately
            return (loss if goes_on else NONE), telling
        made_for_hours, due_for_hours = self.witnesses.means[site, FOR_HOURS]
        is_clear = due_for_hours - made_for_hours > max(TELLING / 2, scatter)
        has_lasted = is_clear and made_for_hours < LOSS_BEGINS * due_for_hours
        return (loss if has_lasted and telling and made < LOSS_BEGINS * expected else NONE), True

    def _judge_limit(self, site: int, made: float, short: bool) -> tuple[int, bool] | None:
        """Like `_judge`, for a site that runs without a flag. None if no limit has a say."""
        kind, cap, is_recent = self.kind[site], self.cap[site], self.unseen[site] < LULL
        if short and self.steady[site] >= (1 if self.layout.step >= HOUR else 2):
            return CAPPED, True
        has_other_cause = short and made < cap - CLEARLY
        if kind == CAPPED and is_recent and made < cap + 3 * STEADY and not has_other_cause:
            return CAPPED, short
        # Some flags are raised only while the limit binds. One that drops with the wind may well come back.
        if kind == CURTAILED and (self.binds[site] or self.unseen[site]) and made < cap + STEADY:
            return (CURTAILED if is_recent else NONE), False
        return None

    def _in_a_storm(self, site: int, seen: MeterReading, curve: PowerCurve) -> bool:
        made, speed = seen.metered[site], seen.speed[site]
        made = 0.0 if np.isnan(made) and seen.flagged[site] == UNAVAILABLE else made
        if self.kind[site] == STORM_STOP:
            return bool(np.isnan(made)) or self.storms.goes_on(site, made, speed, self.last[site, LAST_SPEED], curve)
        if self.kind[site] in (UNAVAILABLE, STOPPED) or (self.kind[site] != NONE and made > STANDSTILL):
            return False
        neighbours = self.witnesses.neighbours[site]
        alone = len(neighbours) and (seen.metered[neighbours] > STANDSTILL).all()
        return self.storms.begins(site, made, speed, made < STANDSTILL and not alone, curve)

    def _follow(self, site: int, kind: int, witnessed: bool, seconds: float, planned: bool) -> None:
        """Moves the site on to the kind that it was judged to have, and learns from how long the last one has held."""
        before = self.kind[site]
        self.unseen[site] += seconds
        if before != NONE and witnessed and not planned and not self.habit[site]:
            self.exposure[before] += lasting.exposure(self.age[site], self.unseen[site])
            self.endings[before] += kind == NONE
        if witnessed:
            self.age[site] += self.unseen[site]
            self.unseen[site] = 0
        elif before == NONE or self._is_forgotten(site):
            kind = NONE
        if kind != before:
            self.kind[site] = kind
            self.cap[site], self.share[site], self.jitter[site] = np.inf, 1, STEADY
        if NONE in (kind, before):
            self.age[site] = self.unseen[site] = 0

    def _is_forgotten(self, site: int) -> bool:
        """Whether its episode has been out of sight for too long. A storm stop goes by the wind, not by chance."""
        if self.unseen[site] > LINGERING:
            return True
        return bool(self.kind[site] != STORM_STOP and self.holds(np.zeros(1))[site, 0] < FORGOTTEN)

    def _measure(self, site: int, made: float, expected: float) -> None:
        """How the episode holds the power back. An unavailable site that sends no power makes none."""
        kind = self.kind[site]
        made_lately, due_lately = self.witnesses.means[site, LATELY]
        if kind in (UNAVAILABLE, STOPPED) and not made > STANDSTILL:
            self.cap[site], self.share[site], self.jitter[site] = min(np.nan_to_num(made), 0), 1, STANDSTILL / 2
        elif kind == UNAVAILABLE and expected > TELLING:  # a farm of which a part runs
            self.cap[site], self.share[site] = np.inf, min(made / expected, 1)
        elif kind == UNAVAILABLE:
            self.cap[site], self.share[site] = made, 1
        elif kind in (CURTAILED, CAPPED) and np.isfinite(made):
            self._measure_cap(site, made, expected - made)
        elif kind in LOSSES and due_lately > TELLING:
            self.share[site] = np.clip(made_lately / due_lately, 0, 1)

    def _measure_cap(self, site: int, made: float, shortfall: float) -> None:
        """A cap is lowered only on clear evidence, since power under it may merely follow the wind."""
        cap, steady = self.cap[site], self.steady[site] > 0 and made > STANDSTILL
        is_first, at_cap = np.isinf(cap), abs(made - cap) < 3 * self.jitter[site] + STEADY
        enough = TELLING if steady or is_first else 2 * CLEARLY
        # With no witness, the flag is all there is to go by.
        clear = (steady or is_first) if np.isnan(shortfall) else shortfall > enough
        self.binds[site] = (at_cap or clear) and not self.unseen[site]
        if self.binds[site] and not is_first:
            variance = self.jitter[site] ** 2
            self.jitter[site] = np.sqrt(variance + JITTER_RATE * ((made - cap) ** 2 - variance))
        has_moved = self.binds[site] and (steady or not at_cap or shortfall > TELLING)
        if made > cap or has_moved:
            self.cap[site] = made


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
    """Keeps the step's power and speed, and the seconds for which a site has been short of its full power."""
    for site in range(len(made)):
        last[site, LAST_POWER], last[site, LAST_SPEED] = made[site], speed[site]
        # Every lull ends a cap or a loss, so their lasting is timed across the episodes.
        if made[site] > FULL_POWER and made[site] > LOSS_ENDS * expected[site]:
            short_for[site] = 0
        elif kind[site] == CAPPED or kind[site] == UNDERPRODUCING or short_for[site] > 0:
            short_for[site] += seconds
