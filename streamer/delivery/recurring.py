"""Limits that come back at the same time each day, as for noise, bats or shadow flicker."""

from typing import Any

import numpy as np

from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.pending import NEVER
from streamer.state.stateful import Stateful
from streamer.times import DAY, HOUR

MOST_SLOTS = 144
# A spell counts once the site is seen to be free again within this time of its beginning. So a limit that holds
# around the clock never does, and nor does a long outage. After the second time without one, a new spell begins.
LONGEST_SPELL, LONGEST_BREAK = 20 * HOUR, 4 * HOUR
# The share of a slot's record that outlasts a day on which it was held, and a day on which it was free.
KEPT_WHEN_HELD, KEPT_WHEN_FREE = 0.85, 0.7
# In days: the record from which a limit is expected, which takes five running, since a repair often takes three;
# and the doubt that always remains.
ENOUGH, DOUBT = 3.6, 0.2
# As a share of capacity: this much above a limit shows that there is none.
ABOVE = 0.03
HELD, FREE, CAP = range(3)
BEGAN, LAST_HELD, HIGHEST, BOUND = range(4)


class RecurringLimits(Stateful):
    stored = {"record": "site", "pending": "site", "spell": "site", "time": ""}

    def __init__(self, layout: Layout) -> None:
        sites, self.slots = len(layout.sites), min(DAY // layout.step, MOST_SLOTS)
        self.record = np.zeros((sites, self.slots, 3), dtype=np.float32)
        """By time of day: the fading counts of days on which it was held and was free, and its limit."""
        self.pending = np.zeros((sites, self.slots), dtype=bool)
        """The slots of the spell that has yet to count."""
        self.spell = np.tile([NEVER, NEVER, 0.0, 0.0], (sites, 1))
        """Its first and last time, its highest power, and whether that was seen to be the limit."""
        self.time = NEVER
        """Of the last step. It is set before anything is learned from that."""
        self._days_per_step = layout.step * self.slots / DAY

    @property
    def exist(self) -> bool:
        return _any_is_expected(self.record)

    def learn_held(self, made: np.ndarray, held: np.ndarray, bound: np.ndarray) -> None:
        """Each is [site]. `bound` is whether a site that is `held` makes all that it may."""
        _extend_spells(self.spell, self.pending, made, held, bound, self.time, self._slot(self.time))

    def learn_free(self, made: np.ndarray, free: np.ndarray) -> None:
        """From the sites that nothing holds back."""
        _count_free(self.record, made, free, self._slot(self.time), self._days_per_step)
        _end_spells(self.spell, self.pending, self.record, made, free, self.time)

    def after(self, seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[site, time]: the chance of a limit so long after the last step, and that limit as a share of capacity."""
        held, free, cap = np.moveaxis(self.record[:, self._slot(self.time + seconds)], -1, 0)
        return np.where(held >= ENOUGH, held / (held + free + DOUBT), 0), cap

    def _slot(self, time: Any) -> Any:
        return time % DAY * self.slots // DAY


@kernel
def _any_is_expected(record: np.ndarray) -> bool:
    """Whether any site has been held on `ENOUGH` days at some time of day."""
    for site in range(record.shape[0]):
        for slot in range(record.shape[1]):
            if record[site, slot, HELD] >= np.float32(ENOUGH):
                return True
    return False


@kernel
def _extend_spells(
    spells: np.ndarray, pending: np.ndarray, made: np.ndarray, held: np.ndarray, bound: np.ndarray, time: int, slot: int
) -> None:
    """Adds this slot to the spell of each site that is `held`. After a long break, that is a new spell."""
    for site, spell in enumerate(spells):
        if not held[site]:
            continue
        if time - spell[LAST_HELD] > LONGEST_BREAK:
            spell[BEGAN], spell[HIGHEST], spell[BOUND] = time, 0.0, 0.0
            for each in range(pending.shape[1]):
                pending[site, each] = False
        pending[site, slot] = True
        spell[LAST_HELD] = time
        if made[site] > spell[HIGHEST]:
            spell[HIGHEST] = made[site]
        if bound[site]:
            spell[BOUND] = 1.0


@kernel
def _count_free(record: np.ndarray, made: np.ndarray, free: np.ndarray, slot: int, days: float) -> None:
    """A site that makes more than its limit of this slot has been free for so many `days` more."""
    for site in range(len(made)):
        own = record[site, slot]
        if free[site] and own[HELD] > 0 and made[site] > own[CAP] + ABOVE:
            kept = KEPT_WHEN_FREE**days
            own[HELD], own[FREE] = kept * own[HELD], kept * own[FREE] + days


@kernel
def _end_spells(
    spells: np.ndarray, pending: np.ndarray, record: np.ndarray, made: np.ndarray, free: np.ndarray, time: int
) -> None:
    """A spell ends once its site makes more than it did in it, and counts unless it was too long."""
    for site, spell in enumerate(spells):
        if free[site] and spell[LAST_HELD] > NEVER and made[site] > spell[HIGHEST] + ABOVE:
            if time - spell[BEGAN] <= LONGEST_SPELL:
                _count(record[site], pending[site], spell)
            spell[LAST_HELD] = NEVER


@kernel
def _count(record: np.ndarray, pending: np.ndarray, spell: np.ndarray) -> None:
    """A limit is lowered only if it was reached, since power under it may merely follow the wind."""
    for slot, own in enumerate(record):
        if pending[slot]:
            if spell[HIGHEST] > own[CAP] or own[HELD] < 0.5:
                own[CAP] = spell[HIGHEST]
            elif spell[BOUND]:
                own[CAP] = (own[CAP] + spell[HIGHEST]) / 2
            own[HELD], own[FREE] = KEPT_WHEN_HELD * own[HELD] + 1, KEPT_WHEN_HELD * own[FREE]
