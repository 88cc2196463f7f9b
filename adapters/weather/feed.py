"""Follows each source, and gives each new run to the groups that run on this instance.

The feed stores nothing. A group's own state says which run it took last, and a restart goes on from there.
"""

import asyncio
import logging
import random
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Collection, Mapping
from math import ceil
from typing import NamedTuple, Protocol

from adapters.weather.client import Client, Failure, ModelRun
from adapters.weather.config import WeatherConfig
from adapters.weather.health import FeedHealth
from adapters.weather.past import past_runs
from adapters.weather.repeats import Repeats
from adapters.weather.sources import Cells, FeedSource, Part, Pressure, cautions, sources_of
from streamer.config import GroupConfig
from streamer.times import HOUR, MINUTE, format_time

log = logging.getLogger(__name__)

POLL = 60.0
# The service's servers agree on a run only some minutes after the first has it.
SETTLING = 10 * MINUTE
FIRST_BACKOFF, LONGEST_BACKOFF, LONGEST_PRESSURE_BACKOFF = 5.0, 15 * MINUTE, HOUR
MAX_MISSED_RUNS = 8
_TICK = 0.25


class Taken(NamedTuple):
    """The last run of a source that a group has, in whole or in part."""

    start: int
    issued: int
    whole: bool = True


class Outlet(Protocol):
    def held(self) -> Collection[str]:
        """The groups that are running here."""

    def taken(self, group: str, source: str) -> Taken | None: ...

    async def deliver(self, group: str, source: str, run: Taken, parts: list[Part]) -> None:
        """Put the parts in the group's log, in order. It drops those that it already has."""


class Feed:
    def __init__(
        self,
        config: WeatherConfig,
        groups: Mapping[str, GroupConfig],
        health: dict[str, FeedHealth],
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._client, self._clock, self._health = Client(config, clock), clock, health
        self._sources, self._models = sources_of(config, groups), config.models
        self._delivered: dict[tuple[str, str], Taken] = {}
        """On Kafka a group takes a run a moment after it is delivered."""
        self._outside: dict[tuple[str, str], int] = {}
        """The last run that was found not to cover a group."""
        self._repeats: defaultdict[tuple[str, str], Repeats] = defaultdict(Repeats)
        self._standing: dict[tuple[str, str], tuple[int, float]] = {}
        """The last run that had nothing new for a group, and when to look again."""
        self._awaited: dict[tuple[str, str], int] = {}
        """By source and cause, the run for which a wait was last logged."""
        health.update({source.name: FeedHealth() for source in self._sources})
        for caution in cautions(config, groups):
            log.warning(caution)

    async def run(self, outlet: Outlet) -> None:
        async with self._client, asyncio.TaskGroup() as tasks:
            for source in self._sources:
                tasks.create_task(self._follow(source, outlet))

    async def _follow(self, source: FeedSource, outlet: Outlet) -> None:
        health, backoff = self._health[source.name], 0.0
        longest = LONGEST_PRESSURE_BACKOFF if isinstance(source, Pressure) else LONGEST_BACKOFF
        while True:
            held = source.points.keys() & outlet.held()
            failure = await _failure_of(self._round(source, sorted(held), outlet)) if held else None
            health.calls = self._client.calls[source.name]
            if failure:
                backoff = min(2 * backoff or FIRST_BACKOFF, longest)
                again = max(self._clock() + backoff * random.uniform(1, 1.2), failure.retry_at)
                health.failures[failure.reason] += 1
                health.failing_since = health.failing_since or self._clock()
                facts = {"source": source.name, "reason": failure.reason, "retry_at": format_time(ceil(again))}
                log.warning(f"No new weather from {source.name}. {failure}", extra=facts)
            else:
                if health.failing_since and held:
                    log.info("The weather source works again", extra={"source": source.name})
                health.failing_since, backoff, again = None, 0.0, self._clock() + POLL
            # A group that starts here need not wait for the next poll.
            while self._clock() < again and (failure or source.points.keys() & outlet.held() <= held):  # noqa: ASYNC110
                await asyncio.sleep(_TICK)

    async def _round(self, source: FeedSource, groups: list[str], outlet: Outlet) -> None:
        run = await self._client.newest(source.model)
        behind = [group for group in groups if self._lacks(group, source, run, outlet)]
        if self._has_settled(run):
            cells: Cells = {}
            behind = [group for group in behind if await self._may_have_news(source, group, run, cells)]
            await self._make_up(source, behind, run, outlet)
            await self._fetch(source, behind, run, cells, outlet)
        elif run.mixed:
            self._log_wait(source, run, "only a part of the model has moved on from this one")
        elif behind:
            self._log_wait(source, run, "it is just out, and Open-Meteo's servers take ten minutes to agree on it")
        if source.is_stale(run, self._clock()):
            raise Failure("stale", f"Its newest run is still that of {format_time(run.start)}.")
        for group in groups:
            oldest = min(self._repeats[group, source.name].stuck.values(), default=run.start)
            if source.is_stale(run._replace(start=oldest), self._clock()):
                raise Failure("stale", f"It announces runs, but has values of {format_time(oldest)} for {group}.")
            if all((group, model) in self._outside for model in self._models):
                raise Failure("outside", f"None of the models covers the group {group}.")

    async def _may_have_news(self, source: FeedSource, group: str, run: ModelRun, cells: Cells) -> bool:
        """Once a run has had nothing new for a group, one point is watched for all, to spare the allowance."""
        key, repeats = (group, source.name), self._repeats[group, source.name]
        start, next_look = self._standing.get(key, (None, 0.0))
        if start != run.start:
            return True
        if self._clock() < next_look:
            return False
        point = min(repeats.stuck)
        cells[point] = await source.fetch_one(self._client, point, run)
        repeats.note(run, point, source.series(cells[point]))
        if point in repeats.stuck:
            self._standing[key] = run.start, self._clock() + SETTLING
        else:
            del self._standing[key]
        return key not in self._standing

    async def _fetch(self, source: FeedSource, groups: list[str], run: ModelRun, cells: Cells, outlet: Outlet) -> None:
        failures = []
        for group in groups:
            try:
                await source.fetch(self._client, group, run, cells)
            except Failure as failure:
                if failure.reason == "outside":
                    self._outside[group, source.name] = run.start
                    self._health[source.name].failures["outside"] += 1
                    log.warning(f"{source.model.name} does not cover the group", extra={"group": group})
                elif failure.is_local:
                    failures.append(failure)
                else:
                    raise
                continue
            # A reply names no run. If another has come meanwhile it may hold some of each, so that one is awaited.
            if (after := await self._client.newest(source.model)).start > run.start or not self._has_settled(after):
                break
            if news := self._without_repeats(source, group, run, cells):
                await self._deliver(source, group, run, ceil(self._clock()), news, outlet)
                if lack := source.lacks(group, cells):
                    log.warning(lack, extra={"group": group, "source": source.name, "run": format_time(run.start)})
        if failures:
            raise failures[0]

    def _without_repeats(self, source: FeedSource, group: str, run: ModelRun, cells: Cells) -> Cells | None:
        """Old values must not pass for new, so their points are left to the older run. None if that is all of them."""
        repeats, points = self._repeats[group, source.name], source.points[group]
        for point in points:
            repeats.note(run, point, source.series(cells[point]))
        if all(point in repeats.stuck or not cells[point].rows for point in points):
            self._standing[group, source.name] = run.start, self._clock() + SETTLING
            self._log_wait(source, run, "it is announced, but the values are still those of an older one")
            return None
        if repeats.stuck:
            text = f"{source.name} repeats an older run at {len(repeats.stuck)} of {len(points)} points"
            log.warning(f"{text}, which are left out", extra={"group": group, "source": source.name})
        return cells | {point: cells[point]._replace(rows=[]) for point in repeats.stuck}

    async def _make_up(self, source: FeedSource, groups: list[str], newest: ModelRun, outlet: Outlet) -> None:
        """Runs that came and went while nothing was fetched. They are tried once, and never hold up the newest."""
        last = {group: taken.start for group in groups if (taken := self._taken(group, source, outlet))}
        if not last or newest.available is None:
            return None
        for run, issued in past_runs(source.model, newest, min(last.values()) + 1, newest.start - 1)[-MAX_MISSED_RUNS:]:
            cells: Cells = {}
            for group in (group for group, start in last.items() if start < run.start):
                try:
                    await source.fetch(self._client, group, run, cells, issued)
                except Failure as failure:
                    facts = {"source": source.name, "run": format_time(run.start)}
                    return log.warning(f"A missed weather run cannot be made up. {failure}", extra=facts)
                await self._deliver(source, group, run, min(issued, newest.available), cells, outlet)
        return None

    async def _deliver(
        self, source: FeedSource, group: str, run: ModelRun, issued: int, cells: Cells, outlet: Outlet
    ) -> None:
        if before := self._taken(group, source, outlet):
            issued = before.issued if before.start == run.start else max(issued, before.issued + 1)
        parts = await asyncio.to_thread(source.parts, group, run, issued, cells)
        await outlet.deliver(group, source.name, Taken(run.start, issued), parts)
        self._delivered[group, source.name] = Taken(run.start, issued)
        self._outside.pop((group, source.name), None)
        self._health[source.name].runs += 1
        facts = {"group": group, "source": source.name, "run": format_time(run.start), "issued": format_time(issued)}
        log.info("Fetched a weather run", extra=facts | {"records": sum(map(len, parts))})

    def _log_wait(self, source: FeedSource, run: ModelRun, cause: str) -> None:
        if self._awaited.get((source.name, cause)) != run.start:
            self._awaited[source.name, cause] = run.start
            facts = {"source": source.name, "run": format_time(run.start)}
            log.info(f"Waiting for a weather run: {cause}", extra=facts)

    def _has_settled(self, run: ModelRun) -> bool:
        return not run.mixed and (run.available is None or self._clock() >= run.available + SETTLING)

    def _lacks(self, group: str, source: FeedSource, run: ModelRun, outlet: Outlet) -> bool:
        taken = self._taken(group, source, outlet)
        has_it = taken is not None and (taken.start, taken.whole) >= (run.start, True)
        return not has_it and self._outside.get((group, source.name)) != run.start

    def _taken(self, group: str, source: FeedSource, outlet: Outlet) -> Taken | None:
        known = filter(None, (outlet.taken(group, source.name), self._delivered.get((group, source.name))))
        return max(known, key=lambda taken: (taken.start, taken.whole), default=None)


async def _failure_of(attempt: Awaitable[None]) -> Failure | None:
    try:
        await attempt
    except Failure as failure:
        return failure
    except Exception as error:  # forecasts must go on, whatever befalls the feed
        log.exception("The weather feed met an error")
        return Failure("internal", f"It failed with {type(error).__name__}.")
    return None
