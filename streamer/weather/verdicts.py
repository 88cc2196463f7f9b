"""The factor by which each of a source's runs is read, from the belief in its scales as of that run.

Measurements may lag the runs by a month. So the stored belief goes only as far as they do, and is carried on from
there through the newer runs by what those show themselves.
"""

from copy import deepcopy

import numpy as np

from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.weather.archive import Archive
from streamer.weather.run import Run
from streamer.weather.scales import ScaleBelief
from streamer.weather.signs import Profiled, Signs, read_signs

Pair = tuple[Run, Run | None]
"""A run, and the last before it for any of its sites."""


class Verdicts(Stateful):
    stored = {"belief": "", "until": "", "since": "", "factors": "_ site", "suspect_at": "site", "spells": ""}

    def __init__(self, sites: int) -> None:
        self.belief, self.until = ScaleBelief(sites), NEVER
        """As of the run that became known at `until`."""
        self.since, self.factors = np.array([NEVER]), np.ones((1, sites))
        """The runs from which other factors held, and those by site. NaN stands for a run that is left unread."""
        self.suspect_at = np.full(sites, NEVER)
        """The last run that was suspect."""
        self.spells = 0
        """How often the source has become suspect."""

    def begin_at(self, time: int) -> None:
        """Runs from before then are neither heard nor learned from."""
        self.until = time - 1
        self.suspect_at[:] = time - 2

    def hear(self, issued: int, signs: Signs) -> None:
        was_suspect = (self.suspect_at == self.until).any() and self.until != NEVER
        self.until = issued
        self.belief.hear(issued, signs)
        self._conclude(was_suspect)

    def weigh(self, errors: np.ndarray, hours: np.ndarray) -> None:
        self.belief.weigh(errors, hours)
        self._conclude((self.suspect_at == self.until).any())

    def of_run(self, issued: int) -> np.ndarray:
        return self.factors[self.since.searchsorted(issued, "right") - 1]

    def forget(self, before: int) -> None:
        first = self.since.searchsorted(before, "right") - 1
        self.since, self.factors = np.append(NEVER, self.since[first + 1 :]), self.factors[first:]

    def _conclude(self, was_suspect: bool) -> None:
        factors, suspect = self.belief.factors, self.belief.is_suspect
        self.suspect_at[suspect] = self.until
        self.spells += bool(suspect.any() and not was_suspect)
        if not np.array_equal(factors, self.factors[-1], equal_nan=True):
            earlier = self.since < self.until
            self.since = np.append(self.since[earlier], self.until)
            self.factors = np.vstack([self.factors[earlier], factors])

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        self.since = np.empty(len(state["since"]), np.int64)
        self.factors = np.ones((len(self.since), len(self.suspect_at)))
        super().load_state(state, relabelling)


class Hearing:
    """Takes `Verdicts` through an archive's runs. What it keeps only spares work."""

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self._signs: dict[Pair, Signs] = {}
        self._ahead: tuple[Verdicts, list[Pair]] | None = None
        self._asked: tuple[int, int] | None = None

    def settle(self, verdicts: Verdicts, until: int) -> None:
        """Call before `verdicts` are changed in any other way, too."""
        for pair in self._pairs(verdicts.until, until):
            verdicts.hear(pair[0].issued, self._signs_of(pair))
        self._signs = {pair: signs for pair, signs in self._signs.items() if pair[0].issued > until}
        self._ahead = None

    def ahead(self, verdicts: Verdicts, time: int) -> Verdicts:
        """A copy that has also heard the runs known by `time`."""
        asked = self.archive.revision, self.archive.newest_by(time)
        if self._ahead and self._asked == asked:
            return self._ahead[0]
        pairs, (carried, heard) = self._pairs(verdicts.until, time), self._ahead or (None, [])
        if carried is None or pairs[: len(heard)] != heard:
            carried, heard = deepcopy(verdicts), []
        for pair in pairs[len(heard) :]:
            carried.hear(pair[0].issued, self._signs_of(pair))
        if len(self._signs) > len(self.archive.runs):  # some were thinned out, or have since been added to
            self._signs = {pair: self._signs[pair] for pair in pairs if pair in self._signs}
        self._ahead, self._asked = (carried, pairs), asked
        return carried

    def _pairs(self, after: int, until: int) -> list[Pair]:
        pairs, last = [], np.full(len(self.archive.layout.sites), NEVER)
        for issued, run in self.archive.runs.items():
            if issued > until:
                break
            if run.has_wind_or_power:
                if issued > after:
                    pairs.append((run, self.archive.runs.get(int(last[run.sites].max()))))
                last[run.sites] = issued
        return pairs

    def _signs_of(self, pair: Pair) -> Signs:
        if pair not in self._signs:
            (run, before), profile = pair, self.archive.profile
            old = None if before is None else Profiled(before, profile(before))
            self._signs[pair] = read_signs(Profiled(run, profile(run)), old, self.archive.layout.capacity)
        return self._signs[pair]
