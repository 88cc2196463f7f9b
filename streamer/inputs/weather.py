"""Weather-model runs, and the wind that those known at a step give for the times around it."""

from collections import defaultdict
from itertools import pairwise
from math import cos, isfinite, radians, sin
from typing import NamedTuple

import numpy as np

from streamer.channels import SPEED, U, V
from streamer.config import seconds
from streamer.layout import Layout
from streamer.records import Refusal, WeatherWind
from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR

# After the three channels of the wind.
EARLIER_SPEED, RUN_LEAD = V + 1, V + 2
# The learners also see the wind these hours away, since models get the timing wrong.
AROUND_HOURS = (-3, -2, -1, 1, 2, 3)
AROUND = tuple(f"{hours:+}h" for hours in AROUND_HOURS)
MAX_SPEED = 120.0
MAX_WAITING = 2_000_000
LONGEST_HOLE = 6 * HOUR
MARGIN = 6 * HOUR

Run = dict[tuple[int, int], tuple[float, float, float]]  # (row, time) to (speed, u, v)


class WeatherOutlook(NamedTuple):
    values: np.ndarray
    """[site, time, 5] on the step grid: the newest run's speed, u and v, the speed of the run before it, and the
    days between the newest run and the time. NaN where no run reaches."""
    now: int
    """The position of the present on the time axis, which runs as far again beyond the horizon."""
    around: np.ndarray
    """`AROUND_HOURS` in steps."""
    covered: np.ndarray
    """[row, lead]: whether a run reaches. For the total, at any site."""


class WeatherRuns(Stateful):
    """A run is held back until a step at or after its `issued`; then it serves every time that no newer one covers."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.delay = seconds(layout.config.nwp_delay)
        self.margin = layout.steps(MARGIN)
        self.around = np.array([np.sign(hours) * layout.steps(abs(hours) * HOUR) for hours in AROUND_HOURS])
        self.waiting: defaultdict[int, Run] = defaultdict(dict)
        self.known: dict[int, np.ndarray] = {}
        """Each run in use as rows of site, time, speed, u and v, sorted."""
        self.points_waiting = 0
        self.ever_used = False
        self._drawn_at, self._drawn = NEVER, np.empty(0)

    def add(self, wind: WeatherWind) -> Refusal | None:
        if not 0 <= wind.speed <= MAX_SPEED:
            return Refusal("out_of_range", f"A weather-model speed of {wind.speed} m/s is not possible.")
        if self.points_waiting >= MAX_WAITING:
            return Refusal("too_far_ahead", f"{MAX_WAITING:,} weather-model values already wait for their steps.")
        angle = radians(wind.direction) if 0 <= wind.direction <= 360 else np.nan
        vector = (-wind.speed * sin(angle), -wind.speed * cos(angle)) if isfinite(angle) else (np.nan, np.nan)
        run = self.waiting[wind.issued + self.delay]
        size = len(run)
        run[self.layout.row_of[wind.site], wind.time] = (wind.speed, *vector)
        self.points_waiting += len(run) - size
        return None

    def outlook(self, time: int) -> WeatherOutlook | None:
        """Times must not go back. None if no run reaches the present or the horizon's surroundings."""
        if arrived := [issued for issued in self.waiting if issued <= time]:
            for issued in arrived:
                self.points_waiting -= len(self.waiting[issued])
                self.known[issued] = _table(_points(self.known.get(issued)) | self.waiting.pop(issued))
            self._drop_superseded(time)
            self.ever_used, self._drawn_at = True, NEVER
        if not self.known:
            return None
        index, length = time // self.layout.step, self.layout.horizon + 2 * self.margin + 1
        if index - self._drawn_at > self.layout.steps(DAY):
            steps = index - self.margin + np.arange(length + self.layout.steps(DAY))
            self._drawn_at, self._drawn = index, self._draw(steps * self.layout.step)
        values = self._drawn[:, index - self._drawn_at :][:, :length]
        if np.isnan(values[:, self.margin :, SPEED]).all():
            return None
        covered = np.isfinite(values[:, self.margin + self.layout.leads, SPEED])
        return WeatherOutlook(values, self.margin, self.around, np.vstack([covered, covered.any(axis=0)]))

    def _drop_superseded(self, time: int) -> None:
        """Keep a run while, at some site, it is one of the newest two to span its remaining times."""
        newer: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        for issued in sorted(self.known, reverse=True):
            needed = False
            for row, points in _by_first_column(self.known[issued]).items():
                first, last = max(points[0, 0], time - MARGIN), points[-1, 0]
                needed |= last >= first and sum(start <= first and end >= last for start, end in newer[row]) < 2
                newer[row].append((points[0, 0], last))
            if not needed:
                del self.known[issued]

    def _draw(self, times: np.ndarray) -> np.ndarray:
        drawn = np.full((len(self.layout.sites), len(times), 5), np.nan)
        for issued in sorted(self.known):
            for row, points in _by_first_column(self.known[issued]).items():
                stamps = points[:, 0]
                after = np.searchsorted(stamps, times).clip(max=len(stamps) - 1)
                bridged = (stamps[after] == times) | (stamps[after] - stamps[after - 1] <= LONGEST_HOLE)
                covered = (times >= stamps[0]) & (times <= stamps[-1]) & bridged
                drawn[row, covered, EARLIER_SPEED] = drawn[row, covered, SPEED]
                drawn[row, covered, RUN_LEAD] = (times[covered] - issued) / DAY
                for column in (SPEED, U, V):
                    drawn[row, covered, column] = np.interp(times[covered], stamps, points[:, 1 + column])
        return drawn

    def export_state(self) -> State:
        waiting = {issued: _table(run) for issued, run in self.waiting.items()}
        return {"waiting": _stack(waiting), "known": _stack(self.known), "ever_used": self.ever_used}

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        self.known = _unstack(state["known"], relabelling)
        self.waiting.update(
            {issued: _points(table) for issued, table in _unstack(state["waiting"], relabelling).items()}
        )
        self.points_waiting = sum(map(len, self.waiting.values()))
        self.ever_used = state["ever_used"]


def _table(run: Run) -> np.ndarray:
    return np.array([key + run[key] for key in sorted(run)], dtype=float)


def _points(table: np.ndarray | None) -> Run:
    return {} if table is None else {(int(row), int(time)): (speed, u, v) for row, time, speed, u, v in table.tolist()}


def _stack(runs: dict[int, np.ndarray]) -> np.ndarray:
    """All runs in one array, with `issued` as its first column."""
    return np.concatenate([np.empty((0, 6)), *(np.insert(runs[issued], 0, issued, axis=1) for issued in sorted(runs))])


def _unstack(stacked: np.ndarray, relabelling: Relabelling) -> dict[int, np.ndarray]:
    stacked = stacked.copy()
    stacked[:, 1] = relabelling.follow("site", stacked[:, 1].astype(int))
    return {issued: part.copy() for issued, part in _by_first_column(stacked[stacked[:, 1] >= 0]).items()}


def _by_first_column(table: np.ndarray) -> dict[int, np.ndarray]:
    edges = [0, *(np.flatnonzero(np.diff(table[:, 0])) + 1).tolist(), len(table)]
    return {int(table[start, 0]): table[start:end, 1:] for start, end in pairwise(edges) if end > start}
