"""Follows each source, and gives each new run to the groups that run on this instance.

The feed stores nothing. A group's own state says which run it took last, and a restart goes on from there.
"""

import asyncio
import logging
import random
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from math import ceil
from typing import NamedTuple, Protocol

from adapters.weather.client import Client, Failure, Run
from adapters.weather.config import WeatherConfig
from adapters.weather.health import FeedHealth
from adapters.weather.past import past_runs
from adapters.weather.sources import Cells, Part, Pressure, Source, cautions, sources_of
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
        health.update({source.name: FeedHealth() for source in self._sources})
        for caution in cautions(config, groups):
            log.warning(caution)

    async def run(self, outlet: Outlet) -> None:
        async with self._client, asyncio.TaskGroup() as tasks:
            for source in self._sources:
                tasks.create_task(self._follow(source, outlet))

    async def _follow(self, source: Source, outlet: Outlet) -> None:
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

    async def _round(self, source: Source, groups: list[str], outlet: Outlet) -> None:
        run = await self._client.newest(source.model)
        if self._has_settled(run):
            behind = [group for group in groups if self._lacks(group, source, run, outlet)]
            await self._make_up(source, behind, run, outlet)
            await self._fetch(source, behind, run, outlet)
        if source.is_stale(run, self._clock()):
            raise Failure("stale", f"Its newest run is still that of {format_time(run.start)}.")
        for group in groups:
            if all((group, model) in self._outside for model in self._models):
                raise Failure("outside", f"None of the models covers the group {group}.")

    async def _fetch(self, source: Source, groups: list[str], run: Run, outlet: Outlet) -> None:
        cells: Cells = {}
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
            await self._deliver(source, group, run, ceil(self._clock()), cells, outlet)
        if failures:
            raise failures[0]

    async def _make_up(self, source: Source, groups: list[str], newest: Run, outlet: Outlet) -> None:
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

    async def _deliver(self, source: Source, group: str, run: Run, issued: int, cells: Cells, outlet: Outlet) -> None:
        if before := self._taken(group, source, outlet):
            issued = before.issued if before.start == run.start else max(issued, before.issued + 1)
        parts = await asyncio.to_thread(source.parts, group, run, issued, cells)
        await outlet.deliver(group, source.name, Taken(run.start, issued), parts)
        self._delivered[group, source.name] = Taken(run.start, issued)
        self._outside.pop((group, source.name), None)
        self._health[source.name].runs += 1
        facts = {"group": group, "source": source.name, "run": format_time(run.start), "issued": format_time(issued)}
        log.info("Fetched a weather run", extra=facts | {"records": sum(map(len, parts))})
        if lack := source.lacks(group, cells):
            log.warning(lack, extra=facts)

    def _has_settled(self, run: Run) -> bool:
        return run.available is None or self._clock() >= run.available + SETTLING

    def _lacks(self, group: str, source: Source, run: Run, outlet: Outlet) -> bool:
        taken = self._taken(group, source, outlet)
        has_it = taken is not None and (taken.start, taken.whole) >= (run.start, True)
        return not has_it and self._outside.get((group, source.name)) != run.start

    def _taken(self, group: str, source: Source, outlet: Outlet) -> Taken | None:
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
