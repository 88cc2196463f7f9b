"""Plays a file of measurements into the local service, and keeps what the summary and the report need."""

import asyncio
from collections.abc import AsyncIterator, Callable
from itertools import groupby
from pathlib import Path
from typing import Any

from adapters.backtest.folder import SCORES_SCHEMA
from adapters.backtest.quality import QualityTally
from adapters.config import Settings
from adapters.demo import CREDIT
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
from adapters.intake.records.wire import to_json
from adapters.monitoring.monitor import Monitor
from adapters.report.collector import Collector
from adapters.service.local import LocalService
from streamer.config import seconds
from streamer.records import Message, Sample
from streamer.times import step_of

STEPS_PER_BATCH = 72


class Playback:
    """For one group. The monitor's clock follows the data, so that old data shows as fresh."""

    def __init__(self, settings: Settings, measurements: Path) -> None:
        (self.group,) = settings.groups
        self.collector, self.quality = Collector(settings.groups, in_kilowatts=True), QualityTally()
        samples = []
        for entry in read_history([measurements], InputConfig(), settings.groups):
            if isinstance(entry, Message):
                self.quality.add(entry)
            elif isinstance(entry.record, Sample):
                samples.append(entry.record)
        self.step = seconds(settings.groups[self.group].step)
        self.steps = [list(step) for _, step in groupby(samples, lambda sample: step_of(sample.time, self.step))]
        self.played = 0
        self.monitor = Monitor(
            settings.groups, clock=lambda: self.steps[max(self.played - 1, 0)][-1].time, in_kilowatts=True
        )
        self.service = LocalService(settings, self.monitor, self._collect)

    async def rush(self, until: int, progress: Callable[[int], None]) -> AsyncIterator[list[bytes]]:
        """The lines of the steps before `until`, as fast as the service takes them."""
        while self.played < until:
            yield self._lines(min(STEPS_PER_BATCH, until - self.played))
            progress(self.played)

    async def stroll(self, seconds_per_step: float) -> AsyncIterator[list[bytes]]:
        """The lines of the remaining steps, one step at a time."""
        while self.played < len(self.steps):
            await asyncio.sleep(seconds_per_step)
            yield self._lines(1)

    def write_report(self, path: Path) -> dict[str, Any]:
        """Gives the scores so far. Call it only while the service waits for input, as it reads the engine."""
        engine = self.service.engines[self.group]
        own = engine.scores() | {"quality": self.quality.of_group(engine)}
        scores = {"schema": SCORES_SCHEMA, "groups": {self.group: own}}
        self.collector.write(path, self.service.engines, scores, CREDIT)
        return scores

    def _lines(self, steps: int) -> list[bytes]:
        samples = [sample for step in self.steps[self.played : self.played + steps] for sample in step]
        self.played += steps
        for sample in samples:
            self.collector.record(self.group, sample)
        return [to_json(sample) for sample in samples]

    async def _collect(self, messages: list[Message]) -> None:
        for message in messages:
            self.collector.message(message, message.to_json())
            if message.stream == "rejected":
                self.quality.add(message)
