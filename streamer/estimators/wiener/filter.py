"""The cyclo-stationary Wiener filter, with its stationary and quasi-stationary comparison cases.

Every step adds to today's sums. Once a day, each site at its own time, they move into its memories, and the weights
are solved from a mix of those. The three filters differ only in their memories.
"""

from functools import cache

import numpy as np

from streamer.estimators.base import Estimator
from streamer.estimators.wiener import equations
from streamer.estimators.wiener.equations import NEIGHBOUR_INPUTS, OWN_INPUTS, input_count
from streamer.estimators.wind_history import WindHistory
from streamer.layout import Layout
from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State
from streamer.step import Step
from streamer.times import DAY, WEEK, YEAR

NEIGHBOURHOOD = 14  # sites, counting the one that is forecast
WINDOW = 15 * WEEK
SEASONS = 13
RECENT_SHARE = 0.5
# Old years fade, so that sums stay bounded and a moved mast is forgotten in the end.
LONG_MEMORY = 8 * YEAR
PRIOR = 4 * DAY


def solved_leads(horizon: int) -> list[int]:
    """Leads in steps, at most a third apart, up to the first that reaches the horizon.

    They do not depend on the published leads, so those can change without loss.
    """
    leads = [1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 21, 24, 30, 36, 42, 48]
    while leads[-1] < horizon:
        leads.append(2 * leads[-4])
    return leads[: int(np.searchsorted(leads, horizon)) + 1]


class Wiener(Estimator):
    """Memory 0 holds the recent weeks; the others each hold one season of every year."""

    stored = {"history": "", "due": "site"}
    memory_count = 1 + SEASONS

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.neighbours = layout.neighbours(NEIGHBOURHOOD)
        self.ages = np.array([0, *solved_leads(layout.horizon)])
        self.history = WindHistory(layout, OWN_INPUTS, self.ages[-1] + OWN_INPUTS)
        sites, size, leads = len(layout.sites), input_count(self.neighbours.shape[1]), len(self.ages) - 1
        self.today = np.zeros((sites, size + leads, size + 1), dtype=complex)
        self.memories = np.zeros((sites, self.memory_count, size + leads, size + 1), dtype=np.complex64)
        self.weights = np.zeros((sites, leads, size), dtype=complex)
        self.due = np.full(sites, NEVER)
        """The index of the step at which each site is next solved."""

        self._day = layout.steps(DAY)
        self._solve_at = [layout.phase + site * self._day // sites for site in range(sites)]
        self._inputs = np.zeros((1 + leads, size), dtype=complex)
        self._next_due = int(NEVER)

    @staticmethod
    @cache
    def mix(day: int) -> tuple[np.ndarray, np.ndarray]:
        """On a day of the year, how much each memory keeps as it takes the day (1 if it does not), and its share."""
        season = min(day + 0.5, 365) * DAY / YEAR * SEASONS
        distance = np.abs((np.arange(SEASONS) + 0.5 - season + SEASONS / 2) % SEASONS - SEASONS / 2)
        overlap = np.clip(WINDOW / YEAR * SEASONS / 2 + 0.5 - distance, 0, 1)
        keep = np.ones(1 + SEASONS)
        keep[0] = 1 - DAY / (WINDOW / 2)
        keep[1 + int(season)] = 1 - DAY * SEASONS / LONG_MEMORY
        return keep, np.append(RECENT_SHARE, overlap)

    def learn(self, step: Step) -> None:
        self.history.push(step)
        equations.accumulate(self.today, self.history.trusted, self.neighbours, self.ages, self._inputs)
        if step.index < self._next_due:
            return
        due = self.due.tolist()
        for site, index in enumerate(due):
            if index <= step.index:
                self._solve(site, step.time % YEAR // DAY)
                self.due[site] = due[site] = step.index + 1 + (self._solve_at[site] - step.index - 1) % self._day
        self._next_due = min(due)

    def forecast(self, step: Step, out: np.ndarray) -> None:
        lags, leads = self.history.lags, self.layout.leads
        equations.predict(self.weights, lags, self.neighbours, self.ages, leads, self._inputs[:1], out)

    def _solve(self, site: int, day: int) -> None:
        keep, shares = self.mix(day)
        pooled = np.empty(self.today.shape[1:], dtype=complex)
        memories = self.memories[site].reshape(self.memory_count, -1).view(np.float32)
        equations.pool(self.today[site].ravel().view(float), memories, keep, shares, pooled.ravel().view(float))
        equations.solve(pooled, PRIOR / self.layout.step, self.weights[site])

    def export_state(self) -> State:
        arrays = {name: getattr(self, name).copy() for name in ("neighbours", "today", "memories", "weights")}
        return super().export_state() | arrays

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        """Each input follows its neighbour's name, and each row its lead. A new neighbour counts as missing so far."""
        super().load_state(state, relabelling)
        names = relabelling.stored.get("site", self.layout.sites)
        leads = np.arange(min(state["weights"].shape[1], self.weights.shape[1]))
        size_before, size = state["weights"].shape[2], self.weights.shape[2]
        for before, name in enumerate(names):
            site = self.layout.row_of.get(name)
            if site is None:
                continue
            old, new = _shared_inputs(
                [names[row] for row in state["neighbours"][before]],
                [self.layout.sites[row] for row in self.neighbours[site]],
            )
            source = (..., *np.ix_([*old, *(size_before + leads)], [*old, size_before]))
            target = (..., *np.ix_([*new, *(size + leads)], [*new, size]))
            for stored, sums in ((state["today"], self.today), (state["memories"], self.memories)):
                sums[site][target] = stored[before][source]
                if new != sorted(new):
                    _restore_triangle(sums[site][..., :size, :size])
            self.weights[site][np.ix_(leads, np.array(new))] = state["weights"][before][np.ix_(leads, np.array(old))]
            if len(old) < size_before:
                self.due[site] = NEVER  # the others make up for a lost neighbour at once


class StationaryWiener(Wiener):
    """One memory, of all seasons."""

    memory_count = 1

    @staticmethod
    @cache
    def mix(day: int) -> tuple[np.ndarray, np.ndarray]:
        return np.array([1 - DAY / LONG_MEMORY]), np.ones(1)


class QuasiStationaryWiener(Wiener):
    """One memory, whose data has the mean age of a window that ends today."""

    memory_count = 1

    @staticmethod
    @cache
    def mix(day: int) -> tuple[np.ndarray, np.ndarray]:
        return np.array([1 - DAY / (WINDOW / 2)]), np.array([2.0])


def _shared_inputs(before: list[str], now: list[str]) -> tuple[list[int], list[int]]:
    """The old and new positions of the inputs that two neighbourhoods of one site have in common."""
    old, new = list(range(OWN_INPUTS)), list(range(OWN_INPUTS))
    for rank, name in enumerate(before[1:], start=1):
        if name in now:
            old += [input_count(rank) + i for i in range(NEIGHBOUR_INPUTS)]
            new += [input_count(now.index(name)) + i for i in range(NEIGHBOUR_INPUTS)]
    return old, new


def _restore_triangle(matrices: np.ndarray) -> None:
    """Reordered inputs leave entries above the diagonal; they belong below it, conjugated."""
    matrices[:] = np.tril(matrices) + np.triu(matrices, 1).swapaxes(-1, -2).conj()
