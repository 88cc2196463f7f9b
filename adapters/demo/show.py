"""The demo from start to end."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from adapters.backtest.summary import estimator_table, ramp_table, skill_table
from adapters.config import Settings
from adapters.demo import CREDIT
from adapters.demo.playback import Playback
from adapters.demo.tables import forecast_table, warning_table
from adapters.monitoring.server import serve
from streamer.times import DAY, format_duration

# With --serve, this share of the data is kept to be played slowly: a fortnight of the ninety days.
LIVE_SHARE = 0.15
LIVE_SECONDS_PER_STEP = 2.0


class Demo:
    def __init__(self, settings: Settings, measurements: Path, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.settings, self.report = settings, folder / "report.html"
        self.console = Console(highlight=False, markup=False)
        self.playback = Playback(settings, measurements)

    async def run(self) -> None:
        await self.playback.service.run(self._learn(len(self.playback.steps)))
        self._summarise()

    async def serve(self) -> None:
        """Runs until SIGINT or SIGTERM."""
        stop = asyncio.Event()
        with suppress(NotImplementedError):  # Windows, where Ctrl-C ends the process anyway
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, stop.set)

        async def lines(url: str) -> AsyncIterator[list[bytes]]:
            async for batch in self._learn(round((1 - LIVE_SHARE) * len(self.playback.steps))):
                yield batch
            self._summarise()
            self._say(f"Live at {url}/ with a step every {LIVE_SECONDS_PER_STEP:g} s. Press Ctrl-C to stop.")
            async for batch in self.playback.stroll(LIVE_SECONDS_PER_STEP):
                yield batch
            self._say("The data has ended. The page stays up until you press Ctrl-C.")
            await stop.wait()

        async with serve(self.playback.monitor, self.settings.http) as url:
            self._say(f"Watch it learn at {url}/")
            await self.playback.service.run(lines(url), stop)

    async def _learn(self, steps: int) -> AsyncIterator[list[bytes]]:
        sites = len(self.settings.groups[self.playback.group].sites)
        self.console.print(
            f"Streaming {steps * self.playback.step / DAY:.0f} days from {sites} turbines through the service, in "
            f"steps of {format_duration(self.playback.step)}. It starts knowing nothing, and has no weather model. "
            f"Every forecast is scored as it was issued. The first run also compiles the engine.\n{CREDIT}"
        )
        terminal = Console(stderr=True)
        columns = TextColumn("Forecasting"), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        with Progress(*columns, console=terminal, transient=True, disable=not terminal.is_terminal) as progress:
            task = progress.add_task("", total=steps)
            async for batch in self.playback.rush(steps, lambda played: progress.update(task, completed=played)):
                yield batch

    def _summarise(self) -> None:
        playback, name = self.playback, self.playback.group
        scores = playback.write_report(self.report)["groups"][name]
        self.console.print(
            skill_table(name, scores),
            estimator_table(name, scores),
            forecast_table(playback.monitor.groups[name].forecasts),
            warning_table(playback.collector.outcomes[name]),
            ramp_table(name, scores),
        )
        self._say(f"\nReport: {self.report.resolve()}")

    def _say(self, line: str) -> None:
        self.console.print(line, style="bold", soft_wrap=True)
