"""A source's runs, held until the steps that they cover have taught with them, and read as of any moment."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import asdict
from functools import lru_cache, partial
from math import isnan, nan

import numpy as np

from streamer.channels import POWER, SPEED, U, V
from streamer.compiled import kernel
from streamer.config import seconds
from streamer.layout import Layout
from streamer.records import Refusal, WeatherWind
from streamer.state.pending import NEVER
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY
from streamer.weather.profile import LONGEST_HOLE, QUANTITIES, at_hub
from streamer.weather.run import AT_HUB, Rows, Run

# A reading adds to the profile's quantities: the speed and power of the run before, and the days from issue to time.
EARLIER_SPEED, EARLIER_POWER, RUN_LEAD, READ = range(QUANTITIES, QUANTITIES + 4)
MAX_HEIGHTS = 32
# Loose rows take fifty times the room of a run, so they are packed once there are this many.
MOST_LOOSE_ROWS = 30_000


class Archive(Stateful):
    """For each site and time, the newest known run that covers it counts. Of two like rows, the later stands."""

    stored = {"newest": "", "dropped": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout, self.delay = layout, seconds(layout.config.nwp_delay)
        self.runs: dict[int, Run] = {}
        """By the time at which each became known, ascending."""
        self.newest = NEVER
        self.dropped = 0
        """Runs given up for lack of room, before their steps had closed."""
        self.bytes = self.revision = 0
        self._loose: defaultdict[int, Rows] = defaultdict(dict)
        self._loose_rows = 0
        self._heights: set[float] = set()
        hubs = np.array([site.hub_height for site in layout.config.sites])
        self.profile = lru_cache(maxsize=48)(partial(at_hub, hubs=hubs))

    def add(self, wind: WeatherWind) -> Refusal | None:
        height = AT_HUB if isnan(wind.height) else wind.height
        if height not in self._heights and len(self._heights) >= MAX_HEIGHTS:
            return Refusal("too_many_heights", f"Source {wind.source!r} already has {MAX_HEIGHTS} other heights.")
        issued, direction = wind.issued + self.delay, wind.direction if 0 <= wind.direction <= 360 else nan
        site = self.layout.row_of[wind.site]
        if not (isnan(wind.speed) and isnan(wind.temperature)):
            self._hold(issued, (site, wind.time, height), (wind.speed, direction, wind.temperature, nan))
            self._heights.add(height)
        if not isnan(wind.power):  # it has no height, whichever row it came in
            self._hold(issued, (site, wind.time, AT_HUB), (nan, nan, nan, wind.power))
        self.newest = max(self.newest, issued)
        if self._loose_rows >= MOST_LOOSE_ROWS:
            self.pack()
        return None

    def pack(self) -> None:
        """Call before reading."""
        if not self._loose:
            return
        for issued, rows in self._loose.items():
            if issued in self.runs:
                earlier = self.runs[issued].rows()
                rows = earlier | {key: _overlaid(earlier.get(key), row) for key, row in rows.items()}
            self.runs[issued] = Run.of(issued, rows)
        self._loose.clear()
        self._loose_rows = 0
        self.keep(sorted(self.runs))

    def newest_by(self, moment: int) -> int:
        """Temperature alone forecasts nothing."""
        return next((at for at, run in reversed(self.runs.items()) if at <= moment and run.has_wind_or_power), NEVER)

    def read(
        self, times: np.ndarray, moments: np.ndarray, factors: Callable[[int], np.ndarray] | None = None
    ) -> np.ndarray:
        """[site, time, `READ`]: what the runs known at each moment said about its time.

        `factors` gives each run's by site. One of NaN leaves the run unread there.
        """
        out = np.full((len(self.layout.sites), len(times), READ), np.nan)
        found = np.zeros(out.shape[:2], dtype=np.int8)
        first, last, latest = times.min(), times.max(), moments.max()
        for issued, run in reversed(self.runs.items()):
            if issued <= latest and run.times[0] <= last and run.times[-1] >= first:
                profile = self.profile(run)
                profile = profile if factors is None else rescaled(profile, factors(issued)[run.sites, None])
                after = np.where(moments < issued, len(run.times), run.times.searchsorted(times))
                if not _overlay(out, found, profile, run.sites, run.times - issued, times - issued, after):
                    break
        return out

    def needed(self, moment: int, time: int) -> list[int]:
        """The runs that a reading as of `moment` or later, of `time` or later, can use."""
        spans: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
        kept = []
        for issued, run in reversed(self.runs.items()):
            first, last = max(int(run.times[0]), time), int(run.times[-1])
            needed = issued > moment
            for site in () if needed else run.sites.tolist():
                needed |= sum(start <= first and end >= last for start, end in spans[site]) < 2
                spans[site].append((first, last))
            kept += [issued] * (needed and last >= time)
        return kept[::-1]

    def thin(self, until: int) -> bool:
        """Give up the run before `until` that leaves the shortest gap, so that every past time keeps one if it can."""
        issued = [moment for moment in self.runs if moment < until]
        if len(issued) < 3:
            return False
        crowded = issued[1 + int(np.argmin(np.subtract(issued[2:], issued[:-2])))]
        self.keep([moment for moment in self.runs if moment != crowded])
        self.dropped += 1
        return True

    def _hold(self, issued: int, key: tuple[int, int, float], row: tuple[float, float, float, float]) -> None:
        rows = self._loose[issued]
        self._loose_rows += key not in rows
        rows[key] = _overlaid(rows.get(key), row)

    def keep(self, issued: list[int]) -> None:
        self.runs = {moment: self.runs[moment] for moment in issued}
        self.bytes = sum(run.bytes for run in self.runs.values())
        self.revision += 1
        self._heights = {height for run in self.runs.values() for height in run.columns[:, 1].tolist()}

    def export_state(self) -> State:
        loose = [(issued, *key, *row) for issued, rows in self._loose.items() for key, row in rows.items()]
        return super().export_state() | {
            "runs": [asdict(run) for run in self.runs.values()],
            "loose": np.array(loose, dtype=float).reshape(-1, 8),
        }

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        runs = [Run.from_state(stored, relabelling) for stored in state["runs"]]
        self.runs = {run.issued: run for run in runs if len(run.sites)}
        self.keep(list(self.runs))
        sites = relabelling.follow("site", state["loose"][:, 1].astype(int)).tolist()
        for site, (issued, _, time, height, *row) in zip(sites, state["loose"].tolist(), strict=True):
            if site >= 0:
                self._hold(int(issued), (site, int(time), height), tuple(row))
                self._heights |= set() if isnan(row[0]) and isnan(row[2]) else {height}


def rescaled(read: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The wind of a profile or a reading times `factors[site, point]`, or its power where it has no wind."""
    if (factors == 1).all():
        return read
    read = read.copy()
    _rescale(read, np.ascontiguousarray(factors))
    return read


@kernel
def _rescale(read: np.ndarray, factors: np.ndarray) -> None:
    """A site may have one factor for all its points."""
    for site in range(len(read)):
        for point in range(read.shape[1]):
            values, of_wind = read[site, point], factors[site, min(point, factors.shape[1] - 1)]
            of_power = of_wind if np.isnan(values[SPEED] + of_wind) else 1.0
            for channel in (SPEED, U, V):
                values[channel] *= of_wind
            values[POWER] *= of_power
            if len(values) == READ:
                values[EARLIER_SPEED] *= of_wind
                values[EARLIER_POWER] *= of_power


def _overlaid(
    earlier: tuple[float, float, float, float] | None, later: tuple[float, float, float, float]
) -> tuple[float, float, float, float]:
    """Wind, temperature and power may come in rows of their own."""
    if earlier is None:
        return later
    speed, direction = (earlier if isnan(later[0]) else later)[:2]
    return speed, direction, earlier[2] if isnan(later[2]) else later[2], earlier[3] if isnan(later[3]) else later[3]


@kernel
def _overlay(
    out: np.ndarray,
    found: np.ndarray,
    profile: np.ndarray,
    sites: np.ndarray,
    stamps: np.ndarray,
    times: np.ndarray,
    after: np.ndarray,
) -> bool:
    """Lay a run under the newer ones. `found` counts the runs of each site and time. True while an older may add.

    The run's `stamps` and the `times` are seconds from its issue. `after` is each time's first stamp that is not
    earlier, and lies beyond them all where the run does not count.
    """
    for t in range(len(times)):
        high = after[t]
        if high == len(stamps):
            continue
        low = high if stamps[high] == times[t] else high - 1
        if low < 0 or stamps[high] - stamps[low] > LONGEST_HOLE:
            continue
        share = (times[t] - stamps[low]) / max(stamps[high] - stamps[low], 1)
        for i, site in enumerate(sites):
            one, other, read = profile[i, low], profile[i, high], out[site, t]
            speed = one[SPEED] + share * (other[SPEED] - one[SPEED])
            power = one[POWER] + share * (other[POWER] - one[POWER])
            if found[site, t] == 2 or (np.isnan(speed) and np.isnan(power)):
                continue
            if found[site, t] == 1:
                read[EARLIER_SPEED], read[EARLIER_POWER] = speed, power
            else:
                for quantity in range(QUANTITIES):
                    read[quantity] = one[quantity] + share * (other[quantity] - one[quantity])
                read[RUN_LEAD] = times[t] / DAY
            found[site, t] += 1
    lacking = False
    for count in found.flat:
        lacking |= count < 2
    return lacking
