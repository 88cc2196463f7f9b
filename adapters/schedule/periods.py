"""From forecast messages to a schedule's periods.

A forecast's value is the mean over one step. A period takes the mean of the steps that it overlaps, weighted by the
overlap, so any period length gives a day the same energy.
"""

from collections.abc import Callable, Iterable
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np

from adapters.errors import UserError
from adapters.schedule.request import Request
from adapters.schedule.timeline import LONGEST_BRIDGE, TimedFigures, Timeline, epoch, figures, paths_in_pieces
from streamer.config import seconds
from streamer.times import format_duration, format_time

# Begins the id of a restriction from the watched file.
FROM_THE_FILE = "file:"
_NO_END = 2**62


class NotCovered(UserError):
    """Some of the day's periods have no forecast, or no paths where nothing else will do."""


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
    restrictions: list[str]
    band: str
    """What the quantiles are from: `forecast`, `averaged`, `paths`, `young_paths` or `none`."""
    paths: np.ndarray | None = None
    """Each path's mean over the period."""
    learned: float = 1.0
    """The share of the paths that rest on their group's own history."""


class _Cuts(NamedTuple):
    """What a forecast says of its restrictions, which its paths do not repeat."""

    times: np.ndarray
    edges: dict[str, Any] | None


class Schedule:
    """Each period keeps the newest issue, up to `as_of`, that covers all of it.

    Offer it forecasts in any order, and an issue's paths at any time after its forecast.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self._spans = list(pairwise(request.edges()))
        self._starts, self._ends = np.array(self._spans).T
        self._chosen: list[Period | None] = [None] * len(self._spans)
        self._cuts: dict[int, _Cuts] = {}
        self._step = seconds(request.config.step)
        self._shift = self._step + request.stamp_to_start
        self.reach = seconds(request.config.horizon) + self._shift
        """How long after its issue a forecast ends."""
        self.earliest, self.latest = self._spans[0][1] - self.reach, min(request.as_of, self._spans[-1][0])
        """Only issues between these times are of use."""
        self.first_time = self._spans[0][1] - self._shift
        """A forecast that ends before this time is of no use."""
        self._newest: int | None = None
        self.has_power = False
        self.paths_fault = ""
        """What its source knows of why paths may be lacking."""
        self.ramps: list[dict[str, Any]] | None = None
        """For a request that is `ahead_only`: the total's open warnings, if the source knows them."""

    def offer(self, message: dict[str, Any]) -> int | None:
        """Gives the message's issue time if it is a forecast for this schedule's site or total."""
        request = self.request
        if "times" not in message or (message.get("group"), message.get("site")) != (request.group, request.site):
            return None
        issued = epoch(message["issued"])
        if "paths" in message:
            self._take_paths(message, issued)
            return None
        if issued <= request.as_of:
            self._newest = max(issued, self._newest or issued)
            if part := next((part for part in ("delivered", "power") if message.get(part)), None):
                self.has_power = True
                if issued <= self.latest and epoch(message["times"][-1]) >= self.first_time:
                    self._take(message, part, issued)
        return issued

    def needs_older(self, issued: int) -> bool:
        """Whether an issue before this time could still change anything, once all from this time on were offered."""
        return any(
            end < issued + self.reach and (period is None or period.issued < issued)
            for (_, end), period in zip(self._spans, self._chosen, strict=True)
        )

    def issues_without_paths(self) -> set[int]:
        """Of those that it rests on so far, if paths are of use to it."""
        chosen = self._chosen if self.request.wants_paths else []
        return {period.issued for period in chosen if period and period.paths is None}

    def covered(self) -> list[Period]:
        return [period for period in self._chosen if period]

    def periods(self) -> list[Period]:
        if None in self._chosen:
            raise NotCovered(f"No forecast covers {self._gaps()}. {self._cause()}")
        return self.covered()

    def _take(self, message: dict[str, Any], part: str, issued: int) -> None:
        reached = self._reached(message, issued)
        if all(held and held.issued > issued for held in self._chosen[reached]):
            return
        starts, ends, listed = self._starts[reached], self._ends[reached], message.get("restrictions") or []
        spans = [(epoch(one["from"]), epoch(one["until"]) if one["until"] else _NO_END) for one in listed]
        since, until = np.array(spans, dtype=np.int64).reshape(-1, 2).T
        restricted = (since < ends[:, None]) & (until > starts[:, None])
        names = np.array([one["id"].removeprefix(FROM_THE_FILE) for one in listed], dtype=object)
        untold = epoch(message["restrictions_until"]) if message.get("restrictions_until") else _NO_END

        levels, edges = list(message[part]["quantiles"]), message.get("edges")
        pieces = TimedFigures.of(edges["from"], figures(edges, levels)) if edges else None
        cuts = _Cuts(np.append(since, until), edges)
        means = self._means(TimedFigures.of(message["times"], figures(message[part], levels)), pieces, cuts, reached)
        if (listed or edges) and self.request.wants_paths:
            self._cuts[issued] = cuts

        basis, band = "delivered" if edges else part, "averaged" if self.request.is_over_steps else "forecast"
        status, reason = message.get("status", ""), message.get("reason") or ""
        for at in np.flatnonzero(np.isfinite(means[:, 0])).tolist():
            held, (start, end) = self._chosen[reached.start + at], self._spans[reached.start + at]
            if held is None or held.issued <= issued:
                mean, *quantiles = means[at].tolist()
                marks = names[restricted[at]].tolist() + ["(not all are listed)"] * (end > untold)
                bands = dict(zip(levels, quantiles, strict=True))
                period = Period(start, end, mean, bands, issued, basis, status, reason, marks, band)
                self._chosen[reached.start + at] = period

    def _take_paths(self, message: dict[str, Any], issued: int) -> None:
        reached = self._reached(message, issued)
        own = [(at, held) for at, held in enumerate(self._chosen[reached]) if held and held.issued == issued]
        if not (own and self.request.wants_paths):
            return
        paths = TimedFigures.of(message["times"], message["paths"], are_paths=True)
        cuts = self._cuts.get(issued, _Cuts(np.empty(0), None))
        pieces = paths_in_pieces(paths, cuts.edges, self.request.config.step_start(0)) if cuts.edges else None
        means, learned = self._means(paths, pieces, cuts, reached), float(message.get("learned", 1))
        for at, held in own:
            if np.isfinite(means[at, 0]):
                self._chosen[reached.start + at] = held._replace(paths=means[at].copy(), learned=learned)

    def _reached(self, message: dict[str, Any], issued: int) -> slice:
        return slice(*self._starts.searchsorted([issued, epoch(message["times"][-1]) + self._shift]))

    def _means(self, at_leads: TimedFigures, pieces: TimedFigures | None, cuts: _Cuts, reached: slice) -> np.ndarray:
        starts, ends = self._starts[reached], self._ends[reached]
        # The forecast has placed its restrictions by the group's stamps. If the request's differ, all else moves.
        placed = self.request.config.step_start(0)
        timeline, moved = Timeline(at_leads, pieces, self._step, placed), self.request.stamp_to_start - placed
        means = timeline.means(starts - moved, ends - moved)
        if moved:
            near = (cuts.times > starts[:, None] - self._step) & (cuts.times < ends[:, None] + self._step)
            means = np.where(near.any(axis=1)[:, None], timeline.means(starts, ends), means)
        return means

    def _gaps(self) -> str:
        runs = groupby(zip(self._spans, self._chosen, strict=True), lambda pair: pair[1] is None)
        gaps = [[span for span, _ in run] for missing, run in runs if missing]
        texts = [f"{self.request.local(gap[0][0])} to {self.request.local(gap[-1][1])}" for gap in gaps]
        return ", nor ".join(texts[:3]) + (f", nor {len(texts) - 3} more stretches" if len(texts) > 3 else "")

    def _cause(self) -> str:
        request = self.request
        place, horizon = request.place, format_duration(seconds(request.config.horizon))
        if self._newest is None:
            coming = request.config.issue_times(request.as_of, self._spans[0][0])
            later = f" The next issue time is {format_time(coming[0])}." if coming else ""
            if coming and not request.config.reissue:
                later += " With `reissue = true`, the daemon forecasts as soon as it has weather."
            return f"No issue for {place} by {format_time(request.as_of)} reaches that day.{later}"
        if not self.has_power:
            return f"The forecasts for {place} have no power; it needs a `capacity`, or measured power."
        return (
            f"A period needs an issue from before its start, within the `horizon` of {horizon}, with `leads` at most "
            f"{format_duration(LONGEST_BRIDGE)} apart. The newest issue found is that of {format_time(self._newest)}."
        )


def offer_to(schedules: Iterable[Schedule]) -> Callable[[dict[str, Any]], int | None]:
    """What hands a message to the one schedule that it may be for."""
    by_place: dict[object, Schedule] = {(each.request.group, each.request.site): each for each in schedules}

    def offer(message: dict[str, Any]) -> int | None:
        schedule = by_place.get((message.get("group"), message.get("site")))
        return schedule.offer(message) if schedule else None

    return offer
