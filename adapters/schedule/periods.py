"""From forecast messages to a day's periods.

A forecast's value is the mean over one step. A period takes the mean of the steps that it overlaps, weighted by the
overlap, so any period length gives a day the same energy.
"""

from datetime import datetime
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from adapters.errors import UserError
from adapters.schedule.request import Request
from streamer.config import seconds
from streamer.times import HOUR, format_duration, format_time

# Steps between two published leads are interpolated if the leads are at most this far apart.
LONGEST_BRIDGE = 6 * HOUR


class NotCovered(UserError):
    """Some of the day's periods have no forecast."""


class Period(NamedTuple):
    start: int
    end: int
    mean: float
    quantiles: dict[str, float]
    issued: int
    part: str
    """`delivered` or `power`: the part of the message that it rests on."""
    status: str
    reason: str


class Schedule:
    """Offer it messages in any order. Each period keeps the newest issue, up to `as_of`, that covers all of it."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self._spans = list(pairwise(request.edges()))
        self._chosen: list[Period | None] = [None] * len(self._spans)
        self._step = seconds(request.config.step)
        self._shift = self._step if request.stamped_at_start else 0
        self.reach = seconds(request.config.horizon) + self._shift
        """How long after its issue a forecast ends."""
        self.earliest, self.latest = self._spans[0][1] - self.reach, min(request.as_of, self._spans[-1][0])
        """Only issues between these times are of use."""
        self.first_time = self._spans[0][1] - self._shift
        """A forecast that ends before this time is of no use."""
        self._newest: int | None = None
        self._has_power = False

    def offer(self, message: dict[str, Any]) -> int | None:
        """Gives the message's issue time if it is a forecast for this schedule's site or total."""
        request = self.request
        if "times" not in message or (message.get("group"), message.get("site")) != (request.group, request.site):
            return None
        issued = _seconds(message["issued"])
        if issued <= request.as_of:
            self._newest = max(issued, self._newest or issued)
            if part := next((part for part in ("delivered", "power") if message.get(part)), None):
                self._has_power = True
                if issued <= self.latest and _seconds(message["times"][-1]) >= self.first_time:
                    self._take(message, part, issued)
        return issued

    def needs_older(self, issued: int) -> bool:
        """Whether an issue before this time could still change anything, once all from this time on were offered."""
        return any(
            end < issued + self.reach and (period is None or period.issued < issued)
            for (_, end), period in zip(self._spans, self._chosen, strict=True)
        )

    def periods(self) -> list[Period]:
        if None in self._chosen:
            raise NotCovered(f"No forecast covers {self._gaps()}. {self._cause()}")
        return [period for period in self._chosen if period]

    def _take(self, message: dict[str, Any], part: str, issued: int) -> None:
        levels = message[part]["quantiles"]
        series = np.array([message[part]["mean"], *levels.values()], dtype=float)
        first, steps = _on_every_step(np.array(list(map(_seconds, message["times"]))), series, self._step)
        begins = first - self._step + self._shift + self._step * np.arange(steps.shape[1])
        state = message.get("status", ""), message.get("reason") or ""
        for i, (start, end) in enumerate(self._spans):
            held = self._chosen[i]
            if start < begins[0] or end > begins[-1] + self._step or (held and held.issued > issued):
                continue
            overlap = np.minimum(begins + self._step, end) - np.maximum(begins, start)
            mean, *quantiles = (steps[:, overlap > 0] @ overlap[overlap > 0] / (end - start)).tolist()
            if np.isfinite([mean, *quantiles]).all():
                self._chosen[i] = Period(
                    start, end, mean, dict(zip(levels, quantiles, strict=True)), issued, part, *state
                )

    def _gaps(self) -> str:
        runs = groupby(zip(self._spans, self._chosen, strict=True), lambda pair: pair[1] is None)
        gaps = [[span for span, _ in run] for missing, run in runs if missing]
        texts = [f"{self.request.local(gap[0][0])} to {self.request.local(gap[-1][1])}" for gap in gaps]
        return ", nor ".join(texts[:3]) + (f", nor {len(texts) - 3} more stretches" if len(texts) > 3 else "")

    def _cause(self) -> str:
        request = self.request
        place = f"the total of {request.group}" if request.site is None else f"the site {request.site}"
        horizon = format_duration(seconds(request.config.horizon))
        if self._newest is None:
            coming = request.config.issue_times(request.as_of, self._spans[0][0])
            later = f" The next issue time is {format_time(coming[0])}." if coming else ""
            return f"No issue for {place} by {format_time(request.as_of)} reaches that day.{later}"
        if not self._has_power:
            return f"The forecasts for {place} have no power; it needs a `capacity`, or measured power."
        return (
            f"A period needs an issue from before its start, within the `horizon` of {horizon}, with `leads` at most "
            f"{format_duration(LONGEST_BRIDGE)} apart. The newest issue found is that of {format_time(self._newest)}."
        )


def _on_every_step(times: np.ndarray, series: np.ndarray, step: int) -> tuple[int, np.ndarray]:
    """The first time, and `series` [figure, lead] at every step from there. NaN between leads too far apart."""
    grid = np.arange(times[0], times[-1] + 1, step)
    after = np.searchsorted(times, grid)
    bridged = (times[after] == grid) | (times[after] - times[after - 1] <= LONGEST_BRIDGE)
    return int(times[0]), np.where(bridged, [np.interp(grid, times, values) for values in series], np.nan)


def _seconds(stamp: str) -> int:
    return int(datetime.fromisoformat(stamp).timestamp())
