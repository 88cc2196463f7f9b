"""Past runs, one by one. The stitched archives are never used: their values came out after the fact."""

import asyncio
import hashlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from adapters.errors import UserError
from adapters.weather.client import Client, Failure, ModelRun
from adapters.weather.past import assumed_delay, past_runs
from adapters.weather.runfile import RunFile
from adapters.weather.sources import Cells, FeedSource
from streamer.config import GroupConfig, seconds
from streamer.times import DAY, HOUR, format_duration, format_time

BACKOFFS = (2.0, 10.0, 30.0)
MAX_FAILED_IN_A_ROW = 3
LONGEST_WAIT = HOUR + 120
# The archive can lag, so a run that it lacks is asked for again until it is this old.
MAY_STILL_COME = 2 * DAY
_HOPELESS = ("key", "refused")


class Task(NamedTuple):
    source: FeedSource
    run: ModelRun
    issued: int


def subject_of(groups: Mapping[str, GroupConfig]) -> str:
    sites = [
        (name, seconds(group.horizon), site.site, site.latitude, site.longitude, site.hub_height)
        for name, group in sorted(groups.items())
        for site in group.sites
    ]
    return hashlib.sha256(repr(sites).encode()).hexdigest()


class Backfill:
    """`files` has the file for each source's name, and `say` takes sentences for the user."""

    def __init__(self, client: Client, files: Mapping[str, RunFile], say: Callable[[str], None]) -> None:
        self._client, self._files, self._say = client, files, say
        self.tally: Counter[str] = Counter()
        """Runs that were `fetched`, are `absent` from the archive, or `failed`."""
        self._failed_in_a_row: Counter[str] = Counter()
        self._outside: set[tuple[str, str]] = set()

    async def plan(self, sources: Sequence[FeedSource], since: int, until: int) -> list[Task]:
        """The runs that the files lack, oldest first. It uses none of the allowance."""
        tasks, now = [], int(self._client.clock())
        for source in sources:
            model, first = source.model, since
            try:
                newest = await self._client.newest(model)
            except Failure:
                newest = ModelRun(now, None, model.cycle)
            if not self._client.config.url and since < model.archived_from:
                first = model.archived_from
                self._say(f"Open-Meteo keeps the runs of {model.name} only from {format_time(first)[:10]} on.")
            delay = assumed_delay(model, newest)
            runs = past_runs(model, newest, first, min(until, now - delay))
            if hindcasts := sum(run.start < model.hindcast_until for run, _ in runs):
                self._say(
                    f"{hindcasts:,} runs of {model.name}, those before {format_time(model.hindcast_until)[:10]}, may "
                    "be hindcasts: computed afterwards, with a later model. They can flatter a backtest."
                )
            own = [task for task in (Task(source, *run) for run in runs) if self._wanted(task)]
            held = f", beside {len(runs) - len(own):,} already done" if len(own) < len(runs) else ""
            self._say(f"{source.name}: {len(own):,} runs{held}, each issued {format_duration(delay)} after its start.")
            tasks += own
        return sorted(tasks, key=lambda task: task.issued)

    async def fetch(self, task: Task) -> None:
        name = task.source.name
        if self._failed_in_a_row[name] >= MAX_FAILED_IN_A_ROW:
            self.tally["failed"] += 1
            return
        cells: Cells = {}
        outcomes = [await self._for_group(task, group, cells) for group in self._wanted(task)]
        outcome = next((outcome for outcome in ("failed", "fetched") if outcome in outcomes), "absent")
        self.tally[outcome] += 1
        self._failed_in_a_row[name] = self._failed_in_a_row[name] + 1 if outcome == "failed" else 0
        if self._failed_in_a_row[name] >= MAX_FAILED_IN_A_ROW:
            self._say(f"The other runs of {name} are left for later.")

    def _wanted(self, task: Task) -> list[str]:
        name = task.source.name
        groups = [group for group in task.source.points if (name, group) not in self._outside]
        return [group for group in groups if (name, group, task.run.start) not in self._files[name].done]

    async def _for_group(self, task: Task, group: str, cells: Cells) -> str:
        (source, run, issued), file = task, self._files[task.source.name]
        failure = await self._with_retries(task, group, cells)
        if failure is None:
            file.add(source.name, group, run.start, source.parts(group, run, issued, cells))
            return "fetched"
        if failure.reason == "outside":
            self._outside.add((source.name, group))
            self._say(f"{source.model.name} does not cover the group {group}.")
            return "absent"
        if failure.reason == "run_unavailable":
            if run.start < self._client.clock() - MAY_STILL_COME:
                file.add(source.name, group, run.start, [])
            return "absent"
        self._say(f"{source.name}, run of {format_time(run.start)}: {failure}")
        if failure.reason == "nulls":  # the archive has stretches without some variables, which must not end the work
            return "absent"
        if failure.reason in _HOPELESS:
            self._failed_in_a_row[source.name] = MAX_FAILED_IN_A_ROW
        return "failed"

    async def _with_retries(self, task: Task, group: str, cells: Cells) -> Failure | None:
        backoffs = list(BACKOFFS)
        while True:
            try:
                await task.source.fetch(self._client, group, task.run, cells, task.issued)
            except Failure as failure:
                wait = failure.retry_at - self._client.clock()
                if wait > LONGEST_WAIT:
                    again = format_time(int(failure.retry_at))
                    raise UserError(f"{failure} The same command resumes, from {again} on.") from None
                if failure.reason in (*_HOPELESS, "outside", "run_unavailable", "nulls") or not backoffs:
                    return failure
                if wait > 0:
                    self._say(f"{failure} Waiting {wait:.0f} s.")
                await asyncio.sleep(max(wait, backoffs.pop(0)))
            else:
                return None
