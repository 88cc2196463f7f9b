"""The pressure fields that a group holds, and what they say at a given time.

A field is reduced to its responses at each site as it arrives. What is held depends on which fields came, never on
their order, and a step sees only those issued at or before it.
"""

from bisect import bisect_left, insort
from math import inf, nan
from typing import NamedTuple

import numpy as np

from streamer.config import seconds
from streamer.layout import Layout
from streamer.pressure.gabor import RESPONSES, GaborBank
from streamer.pressure.geometry import HIGHEST, LOWEST, grid_fault
from streamer.records import PressureField, Refusal
from streamer.state.stateful import UNCHANGED, Relabelling, State, Stateful
from streamer.times import HOUR, format_time

CHANGE_OVER = 3 * HOUR
SLOW_CHANGE_OVER = 12 * HOUR
LONGEST_GAP = 12 * HOUR
"""A field stands for this long, and two fields further apart are not interpolated."""
_MEMORY = LONGEST_GAP + SLOW_CHANGE_OVER + LONGEST_GAP

# Room for a backlog of fields that arrive before their steps close: 34 MB of responses at the most.
MAX_FIELDS = 50_000
MAX_SITE_FIELDS = 400_000


class PressureFeatures(NamedTuple):
    """Responses are in hPa per 100 km and pressures in hPa. What the fields do not tell is NaN."""

    now: np.ndarray
    """[site, response]: interpolated to this time if a later field is known, otherwise the latest field's."""
    age: float
    """Seconds since the time that `now` stands for."""
    change: np.ndarray
    """[site, response]: `now` less its value 3 h before."""
    slow_change: np.ndarray
    """[site, response]: `now` less its value 12 h before."""
    pressure: np.ndarray
    """[site]"""
    pressure_change: np.ndarray
    pressure_slow_change: np.ndarray
    ahead: np.ndarray | None
    """[site, lead, response] at each lead's valid time; None if no known field is valid after this time."""
    pressure_ahead: np.ndarray | None
    """[site, lead]"""


class PressureFields(Stateful):
    """Call `add` for each field, then `advance` and `at` for each step, in time order."""

    stored = {"clock": ""}

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.bank = GaborBank(layout.latitude, layout.longitude)
        self.limit = min(MAX_FIELDS, MAX_SITE_FIELDS // len(layout.sites))
        self.clock: int | None = None
        self.held: dict[tuple[int, int], np.ndarray] = {}
        """By the time a field became known and its valid time: each site's responses and then its pressure."""
        self._keys: list[tuple[int, int]] = []
        self._timeline: tuple[list[tuple[int, int]], list[int], np.ndarray] | None = None

    def add(self, field: PressureField) -> Refusal | None:
        if np.isnan(self.layout.latitude + self.layout.longitude).all():
            return Refusal("no_coordinates", "Pressure fields need a latitude and a longitude for the group's sites.")
        latitudes, longitudes, values = (np.asarray(part, dtype=float) for part in field[2:])
        if fault := grid_fault(latitudes, longitudes):
            return Refusal("bad_grid", f"The pressure field cannot be used: {fault}.")
        if values.shape != (len(latitudes), len(longitudes)):
            return Refusal("bad_grid", "The pressure field needs a row per latitude and a column per longitude.")
        if self.clock is not None and field.time < self.clock - _MEMORY:
            return Refusal("late", f"The pressure field for {format_time(field.time)} is too old to be of use.")
        plausible = (values >= LOWEST) & (values <= HIGHEST)
        if not plausible.any():
            return Refusal("out_of_range", f"The pressure field has no value from {LOWEST:.0f} to {HIGHEST:.0f} hPa.")
        responses = self.bank.respond(latitudes, longitudes, np.where(plausible, values, nan))
        if np.isnan(responses).all():
            return Refusal("outside_grid", "The pressure field covers none of the group's sites.")
        issued = int(field.issued) + seconds(self.layout.config.pressure_delay)
        return self._hold((issued, int(field.time)), responses.astype(np.float32))

    def _hold(self, key: tuple[int, int], responses: np.ndarray) -> Refusal | None:
        self._timeline = None
        if key in self.held:
            # Tiles of one field fill each other's holes. Where they overlap, the larger value wins in either order.
            self.held[key] = np.fmax(self.held[key], responses)
            return None
        self.held[key] = responses
        insort(self._keys, key)
        if len(self._keys) <= self.limit:
            return None
        last = self._keys.pop()
        del self.held[last]
        return Refusal(
            "too_many_fields",
            f"{self.limit:,} pressure fields are waiting for their steps, which is the limit; "
            f"the last issued, for {format_time(last[1])}, was dropped.",
        )

    def advance(self, time: int) -> None:
        """Drop the fields that no step from `time` on can use: those long past, and those a later run replaced."""
        self.clock = time
        if not self.held:
            return
        known = self._known(time)
        latest: dict[int, np.ndarray] = {}
        kept = []
        for key in reversed(known):
            _, valid = key
            responses = self.held[key]
            newer = latest.setdefault(valid, responses)
            replaced = newer is not responses and not (np.isnan(newer) & ~np.isnan(responses)).any()
            if replaced or valid < time - _MEMORY:
                del self.held[key]
            else:
                kept.append(key)
        if len(kept) < len(known):
            self._keys[: len(known)] = kept[::-1]

    def at(self, time: int) -> PressureFeatures | None:
        """None if no field that is known by `time` bears on it."""
        if not self.held or not (known := self._known(time)):
            return None
        times, values = self._in_time_order(known)
        forecast = times[-1] > time
        before = bisect_left(times, time + 1) - 1
        if before >= 0 and before + 1 < len(times) and times[before + 1] - times[before] <= LONGEST_GAP:
            age: float = 0
        elif before >= 0 and time - times[before] <= LONGEST_GAP:
            age = time - times[before]
        elif forecast:
            age = nan
        else:
            return None

        now, earlier, earliest = (_read(times, values, time - age - ago) for ago in (0, CHANGE_OVER, SLOW_CHANGE_OVER))
        change, slow_change = now - earlier, now - earliest
        ahead = _read_many(times, values, time + self.layout.leads * self.layout.step) if forecast else None
        return PressureFeatures(
            now=now[:, :-1],
            age=float(age),
            change=change[:, :-1],
            slow_change=slow_change[:, :-1],
            pressure=now[:, -1],
            pressure_change=change[:, -1],
            pressure_slow_change=slow_change[:, -1],
            ahead=None if ahead is None else ahead[..., :-1],
            pressure_ahead=None if ahead is None else ahead[..., -1],
        )

    def _known(self, time: int) -> list[tuple[int, int]]:
        return self._keys[: bisect_left(self._keys, (time, inf))]

    def _in_time_order(self, known: list[tuple[int, int]]) -> tuple[list[int], np.ndarray]:
        """The valid times, and the last issued value for each as [time, site, column]."""
        if self._timeline is None or self._timeline[0] != known:
            latest: dict[int, np.ndarray] = {}
            for key in known:
                new, valid = self.held[key], key[1]
                latest[valid] = np.where(np.isnan(new), latest[valid], new) if valid in latest else new
            times = sorted(latest)
            self._timeline = known, times, np.array([latest[valid] for valid in times], dtype=float)
        return self._timeline[1:]

    def export_state(self) -> State:
        responses = np.array([self.held[key] for key in self._keys], dtype=np.float32)
        return super().export_state() | {
            "times": np.array(self._keys, dtype=np.int64).reshape(-1, 2),
            "responses": responses.reshape(-1, len(self.layout.sites), RESPONSES + 1),
        }

    def load_state(self, state: State, relabelling: Relabelling = UNCHANGED) -> None:
        super().load_state(state, relabelling)
        fresh = np.full((len(state["times"]), len(self.layout.sites), RESPONSES + 1), nan, dtype=np.float32)
        responses = relabelling.carry(state["responses"], fresh, ("_", "site"))
        for (issued, time), field in zip(state["times"].tolist(), responses, strict=True):
            self._hold((issued, time), field.copy())


def _read(times: list[int], values: np.ndarray, time: float) -> np.ndarray:
    """The values at one time, [site, column]: a field's own, or interpolated between two that are close enough."""
    after = bisect_left(times, time)
    if after < len(times) and times[after] == time:
        return values[after].copy()
    if not 0 < after < len(times) or times[after] - times[after - 1] > LONGEST_GAP:
        return np.full(values.shape[1:], nan)
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return values[after - 1] + share * (values[after] - values[after - 1])


def _read_many(times: list[int], values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The same at several times, [site, time, column]."""
    valid = np.array(times)
    after = np.minimum(np.searchsorted(valid, wanted), len(valid) - 1)
    before = np.maximum(np.searchsorted(valid, wanted, side="right") - 1, 0)
    gap = valid[after] - valid[before]
    covered = (valid[before] <= wanted) & (wanted <= valid[after]) & (gap <= LONGEST_GAP)
    share = np.where(covered, (wanted - valid[before]) / np.maximum(gap, 1), nan)
    start = values[before]
    return (start + share[:, None, None] * (values[after] - start)).transpose(1, 0, 2)
