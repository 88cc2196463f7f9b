"""What each site's power is measured against, and the range it can take."""

import numpy as np

from streamer import reading
from streamer.channels import CHANNELS, POWER, SPEED
from streamer.compiled import kernel
from streamer.layout import Layout
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import DAY, HOUR
from streamer.weather.plant import Plant

HIGHEST_SPEED = 120.0
# Without a stated capacity, a site is taken to draw at most this share of its peak.
_LARGEST_DRAW = 0.05
# A turbine that yaws draws up to this share of its capacity for a lone sample, which needs no second to confirm it.
_ORDINARY_DRAW = 0.02
# The bounds remember the present period of this length, and the one before.
PERIOD = 21 * DAY
# A site is above its stated capacity once it has made more than this share of it for so long in those two periods.
ABOVE, ABOVE_FOR = 1.1, 6 * HOUR
LOWEST, HIGHEST, SECONDS_ABOVE = range(3)
_NOTHING_SEEN = (0.0, 1.0, 0.0)
_NOW, _EARLIER = range(2)


class Capacity(Stateful):
    """A site with no stated capacity goes by the highest power that it has held for two samples running."""

    stored = {
        **dict.fromkeys(("peak", "held", "last", "share", "extremes", "seen", "seen_under"), "site"),
        "period": "",
    }

    def __init__(self, layout: Layout) -> None:
        self.stated, self.step = layout.capacity, layout.step
        self.units = self.stated.copy()
        """The power that counts as 1."""
        self.peak, self.held, self.last, self.share = np.full((4, len(layout.sites)), np.nan)
        self.extremes = np.tile([0.0, 1.0], (len(layout.sites), 1))
        """The lowest and highest share of capacity: turbines draw a little at rest, and can pass their rating.
        A lone reading moves them only until the next."""
        self.seen, self.period = np.tile(_NOTHING_SEEN, (len(layout.sites), 2, 1)), 0
        """In this period and the one before: the extremes that were held for two samples, and the time `ABOVE`."""
        self.seen_under = self.stated.copy()
        sites, bounds = len(layout.sites), np.tile([-HIGHEST_SPEED, HIGHEST_SPEED], (len(layout.sites) + 1, 4, 1))
        bounds[:, SPEED, 0] = 0
        self._plant = Plant(np.empty((sites, len(CHANNELS)), bool), self.units, np.empty(sites), bounds)

    @property
    def is_exceeded(self) -> np.ndarray:
        exceeded = np.empty(len(self.seen), bool)
        _mark_exceeded(exceeded, self.seen, max(ABOVE_FOR, 2 * self.step))
        return exceeded

    def shares(self, time: int, readings: np.ndarray) -> np.ndarray:
        """Each site's power as a share of capacity; NaN where it was curtailed or not available."""
        if time // PERIOD != self.period:
            self.period = time // PERIOD
            self.seen[:, _EARLIER] = self.seen[:, _NOW]
            self.seen[:, _NOW] = _NOTHING_SEEN
        shares = np.empty(len(readings))
        _to_shares(shares, self.units, readings, self.stated, self.peak, self.held, self.last)
        _follow_extremes(self.extremes, self.seen, self.share, shares, self.step)
        return shares

    def plant(self, levels: np.ndarray) -> Plant:
        """It holds until the next step. `levels[site, series]` is NaN for what a site has never measured."""
        has, units, shares, bounds = self._plant
        _describe_plant(has, units, shares, bounds, levels, self.extremes)
        return self._plant

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        self.units[:] = np.where(np.isnan(self.stated), self.peak, self.stated)
        resized = np.nan_to_num(self.seen_under) != np.nan_to_num(self.stated)
        self.seen[resized], self.extremes[resized], self.share[resized] = _NOTHING_SEEN, (0, 1), np.nan
        self.seen_under = self.stated.copy()


@kernel
def _to_shares(
    shares: np.ndarray,
    units: np.ndarray,
    readings: np.ndarray,
    stated: np.ndarray,
    peak: np.ndarray,
    held: np.ndarray,
    last: np.ndarray,
) -> None:
    """Fills `shares` and `units`. `held` is the largest power of two samples running, and `last` the one before."""
    for site in range(len(shares)):
        shares[site] = np.nan
        power = readings[site, reading.POWER]
        if np.isnan(power) or readings[site, reading.CURTAILED] == 1 or readings[site, reading.AVAILABLE] == 0:
            continue
        size = abs(power) + 1e-9
        if not np.isnan(last[site]) and not held[site] >= min(size, last[site]):
            held[site] = min(size, last[site])
        peak[site] = size if np.isnan(held[site]) else held[site]
        last[site] = size
        if np.isnan(stated[site]):
            # A lone value above the peak may be a spike or a record; it counts as the peak until a second confirms it.
            units[site], shares[site] = peak[site], min(max(power / peak[site], -_LARGEST_DRAW), 1.0)
        else:
            units[site], shares[site] = stated[site], power / stated[site]


@kernel
def _follow_extremes(extremes: np.ndarray, seen: np.ndarray, before: np.ndarray, shares: np.ndarray, step: int) -> None:
    """Widens what this period has `seen` by what was held for two samples, and `extremes` by this one too."""
    for site, share in enumerate(shares):
        if np.isnan(share):
            continue
        now, earlier = seen[site, _NOW], seen[site, _EARLIER]
        if share > -_ORDINARY_DRAW:
            now[LOWEST] = min(now[LOWEST], share)
        if not np.isnan(before[site]):
            now[LOWEST] = min(now[LOWEST], max(share, before[site]))
            now[HIGHEST] = max(now[HIGHEST], min(share, before[site]))
        now[SECONDS_ABOVE] += step * (share > ABOVE)
        extremes[site, LOWEST] = min(now[LOWEST], earlier[LOWEST], share)
        extremes[site, HIGHEST] = max(now[HIGHEST], earlier[HIGHEST], share)
        before[site] = share


@kernel
def _mark_exceeded(exceeded: np.ndarray, seen: np.ndarray, seconds: int) -> None:
    """Marks the sites that have been `ABOVE` for so many seconds, over both periods."""
    for site in range(len(seen)):
        exceeded[site] = seen[site, _NOW, SECONDS_ABOVE] + seen[site, _EARLIER, SECONDS_ABOVE] >= seconds


@kernel
def _describe_plant(
    has: np.ndarray, units: np.ndarray, shares: np.ndarray, bounds: np.ndarray, levels: np.ndarray, extremes: np.ndarray
) -> None:
    """Until any site has reported power, all that have a capacity and have sent nothing make up the total."""
    any_power, capacity = False, 0.0
    for site in range(len(has)):
        any_power |= not np.isnan(levels[site, POWER])
    for site in range(len(has)):
        shares[site] = 0.0
        heard = False
        for channel in range(len(CHANNELS)):
            has[site, channel] = not np.isnan(levels[site, channel])
            heard |= has[site, channel]
        is_awaited = not (any_power or heard or np.isnan(units[site]))
        if has[site, POWER] or is_awaited:
            shares[site] = units[site]
            capacity += units[site]
    bounds[-1, POWER, LOWEST] = bounds[-1, POWER, HIGHEST] = 0.0
    for site in range(len(has)):
        shares[site] = shares[site] / capacity if shares[site] else 0.0
        for end in (LOWEST, HIGHEST):
            bounds[site, POWER, end] = extremes[site, end]
            bounds[-1, POWER, end] += shares[site] * extremes[site, end]
