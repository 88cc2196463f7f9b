"""The service without Kafka: lines of JSON in, messages out, state in a directory.

A step closes at the very line that completes it, and grace counts only while no input is waiting, so how the lines
are cut into batches changes nothing. `timekeeper` says when a group with `issue_every` issues.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import nullcontext
from datetime import timedelta
from math import inf
from pathlib import Path

from adapters.config import Settings
from adapters.errors import UserError
from adapters.intake.records.rejections import rejected
from adapters.intake.records.screen import Screen
from adapters.monitoring.monitor import Monitor
from adapters.service.compute import Compute
from adapters.service.cues import Cue, read_cue
from adapters.service.directory import GroupFolder, locked, stored_groups
from adapters.service.entries import Entry
from adapters.service.group import Group
from adapters.service.lane import Lane, Sink
from adapters.service.screening import Screening
from adapters.service.timekeeper import InputPace, Timekeeper
from adapters.service.unsaved import LULL
from adapters.service.warm_start import Seeds
from adapters.service.watching import Watch
from adapters.service.weather import GroupOutlet
from adapters.weather.feed import Feed
from streamer.engine import Engine

log = logging.getLogger(__name__)

# The input must stay empty this long before it counts as drained.
DRAINED_AFTER = 0.2
SNAPSHOTS_AT_STOP = 8.0


class LocalService:
    """With no `directory`, no state is kept."""

    def __init__(
        self,
        settings: Settings,
        monitor: Monitor,
        sink: Sink,
        directory: Path | None = None,
        seeds: Seeds | None = None,
    ) -> None:
        self._settings, self._monitor, self._sink, self._directory = settings, monitor, sink, directory
        self._seeds = seeds or Seeds(settings.groups)
        self._screen = Screen(settings.groups, settings.input)
        self._compute = Compute(monitor)
        self._pace = InputPace(time.time())
        self._lanes: dict[str, Lane] = {}
        self._lines_read = self._lines_kept = 0
        self._feed = settings.weather and Feed(settings.weather, settings.groups, monitor.weather)
        self._fetched: asyncio.Queue[tuple[str, list[Entry]]] = asyncio.Queue()

    @property
    def engines(self) -> dict[str, Engine]:
        return {name: group.engine for name, group in self._running().items()}

    async def run(self, lines: AsyncIterator[list[bytes]], stop: asyncio.Event | None = None) -> None:
        """Serve batches of lines until they end, which closes every open step, or until `stop`, which closes none."""
        with locked(self._directory) if self._directory else nullcontext():
            try:
                await self._open()
                await self._serve(lines, stop or asyncio.Event())
            except BrokenPipeError:
                raise
            except OSError as error:
                raise UserError(
                    f"Cannot use {error.filename or self._directory}: {error.strerror}. The state is sound; mend "
                    f"this, start again, and send the input from line {self._lines_kept + 1} on."
                ) from error
            self._monitor.stopping()
            deadline = time.monotonic() + SNAPSHOTS_AT_STOP
            for lane in self._lanes.values():
                if time.monotonic() < deadline:
                    await lane.save_if_due(timedelta(0))
        self._raise_failures()

    async def _open(self) -> None:
        for name in stored_groups(self._directory) if self._directory else ():
            if name not in self._settings.groups:
                log.warning("A group that is no longer in the config keeps its state", extra={"group": name})
        for name in sorted(self._settings.groups):
            folder = GroupFolder(self._directory, name) if self._directory else None
            self._lanes[name] = Lane(name, folder, self._sink, self._monitor, self._compute, Timekeeper(self._pace))
            await self._lanes[name].open(self._seeds)
        if not self.engines:
            self._raise_failures()
        self._monitor.ready()

    async def _serve(self, lines: AsyncIterator[list[bytes]], stop: asyncio.Event) -> None:
        stopping = asyncio.ensure_future(stop.wait())
        reading: asyncio.Future[list[bytes] | None] = asyncio.ensure_future(anext(lines, None))
        fetched = asyncio.ensure_future(self._fetched.get())
        outlet = GroupOutlet(self._running, self._hand_in)
        feeding = [asyncio.ensure_future(self._feed.run(outlet))] if self._feed else []
        if self._settings.restrictions:
            watch = Watch(self._settings, self._monitor, self._compute, self._running, self._hand_in)
            feeding.append(asyncio.ensure_future(watch.run()))
        last_input = time.monotonic()
        self._pace.heard(time.time(), gained=True)
        try:
            while True:
                events = reading, stopping, fetched
                await asyncio.wait(events, timeout=self._patience(), return_when=asyncio.FIRST_COMPLETED)
                if fetched.done():
                    name, parts = fetched.result()
                    await self._lanes[name].take(parts)
                    self._fetched.task_done()
                    fetched = asyncio.ensure_future(self._fetched.get())
                if reading.done() and reading.result() is None and feeding and not self._lines_read:
                    log.info("There is no input, so forecasts rest on the state, the weather feed and the watched file")
                    reading = asyncio.get_running_loop().create_future()
                if reading.done():
                    if (batch := reading.result()) is None:
                        break
                    await self._take(batch)
                    last_input = time.monotonic()
                    if stop.is_set():
                        return
                    reading = asyncio.ensure_future(anext(lines, None))
                elif stop.is_set():
                    return
                else:
                    now = time.time()
                    for lane in self._lanes.values():
                        if lane.group:
                            await lane.take([], lane.group.clock.expired(now))
                    # Only now, so that a history's last steps have closed before the wall clock takes over.
                    self._pace.waited(now)
                for lane in self._lanes.values():
                    await lane.reissue_if_due()
                    quiet_for = 0.0 if reading.done() else time.monotonic() - last_input
                    await lane.save_if_due(self._settings.state.snapshot_interval, quiet_for)
        finally:
            reading.cancel()
            for task in stopping, fetched, *feeding:
                task.cancel()
            await asyncio.gather(*feeding, return_exceptions=True)
        log.info("The input has ended, so the open steps close")
        for lane in self._lanes.values():
            await lane.take([], inf)

    def _running(self) -> dict[str, Group]:
        return {name: lane.group for name, lane in self._lanes.items() if lane.group}

    async def _hand_in(self, group: str, parts: list[Entry]) -> None:
        """A lane does one thing at a time, so fetched runs and the file's rows wait their turn among the lines."""
        self._fetched.put_nowait((group, parts))
        await self._fetched.join()

    def _patience(self) -> float:
        groups, now = self._running().values(), time.time()
        deadlines = [min(group.clock.next_deadline(), group.issues.next_deadline(now)) for group in groups]
        return max(DRAINED_AFTER, min(LULL, min(deadlines, default=inf) - now))

    async def _take(self, batch: list[bytes]) -> None:
        screening, now = Screening(self._screen), time.time()
        entries: defaultdict[str, list[Entry | Cue]] = defaultdict(list)

        def screen() -> bool:
            gained = False
            for number, line in enumerate(batch, self._lines_read + 1):
                source = {"file": "stdin", "line": number}
                if isinstance(cue := read_cue(line, self._settings.groups, now), Cue):
                    entries[cue.group].append(cue)
                    gained = True
                elif cue:
                    screening.rejections.append(rejected(cue, source, line))
                elif line.strip():
                    for name, records in screening.read(None, line, source, now).items():
                        entries[name].append(Entry(source, 0, now, records))
                        gained |= self._pace.gains(records, now)
            return gained

        gained = await self._compute(screen)
        self._pace.heard(now, gained)
        self._lines_read += len(batch)
        if screening.rejections:
            await self._sink(screening.rejections)
        screening.report(self._monitor)
        for name, taken in entries.items():
            await self._lanes[name].take(taken)
        self._lines_kept = self._lines_read
        for lane in self._lanes.values():  # input for other groups, however steady, holds up no issue
            await lane.take([])
        if gained:
            self._pace.heard(time.time(), gained)

    def _raise_failures(self) -> None:
        if failures := [f"Group {name} stopped: {lane.failure}." for name, lane in self._lanes.items() if lane.failure]:
            raise UserError("\n".join(failures))
