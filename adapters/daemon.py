"""The process around either form of the service: HTTP, signals, and an exit that nothing can hold up."""

import asyncio
import logging
import os
import signal
import sys
import threading
from functools import partial
from pathlib import Path

from adapters.config import Settings
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from adapters.published import archive_of, published_forecasts
from adapters.service.ending import run_to_the_end
from adapters.service.warm_start import Seeds
from streamer.records import Message

log = logging.getLogger(__name__)

# Below the 30 s that Kubernetes allows. Leaving at any moment is safe, so all that a longer wait could save is time.
EXIT_DEADLINE = 15.0


def run_daemon(settings: Settings, warm_start: Path | None) -> None:
    # The loop gives up the interpreter lock at every system call. By default it would wait 5 ms to get it back.
    sys.setswitchinterval(0.001)
    run_to_the_end(_serve(settings, warm_start))


async def _serve(settings: Settings, warm_start: Path | None) -> None:
    monitor, stop = Monitor(settings.groups, in_kilowatts=settings.input.units.power is not None), asyncio.Event()

    def begin_to_stop() -> None:
        if stop.is_set():
            _leave("Stopped by a second signal")
        log.info("Stopping")
        stop.set()
        monitor.stopping()
        timer = threading.Timer(EXIT_DEADLINE, _leave, ["Stopped without finishing; the next start recovers"])
        timer.daemon = True
        timer.start()

    for ending in signal.SIGTERM, signal.SIGINT:
        asyncio.get_running_loop().add_signal_handler(ending, begin_to_stop)
    seeds = Seeds(settings.groups, warm_start)
    async with serve(monitor, settings.http, partial(published_forecasts, settings), settings.portfolios):
        if settings.kafka:
            from adapters.kafka.service import run_on_kafka

            await run_on_kafka(settings, settings.kafka, monitor, seeds, stop)
        else:
            from adapters.service.local import LocalService
            from adapters.service.pipes import read_lines, write_messages

            archive = archive_of(settings)

            async def publish(messages: list[Message]) -> None:
                await asyncio.to_thread(archive.keep, messages)
                await write_messages(messages)

            log.info("Reading JSON lines from stdin", extra={"state": str(settings.state.directory)})
            service = LocalService(settings, monitor, publish, settings.state.directory, seeds)
            await service.run(read_lines(), stop)


def _leave(why: str) -> None:
    log.warning(why)
    os._exit(0)
