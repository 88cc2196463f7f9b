"""Engines run on one thread beside the event loop, which stays free for heartbeats, probes and signals."""

import asyncio
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from adapters.monitoring.monitor import Monitor
from streamer.config import GroupConfig, seconds
from streamer.engine import Engine
from streamer.records import Close, Sample

T = TypeVar("T")


class Compute:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._thread = ThreadPoolExecutor(1, "engines")

    async def __call__(self, work: Callable[..., T], *arguments: Any) -> T:
        def watched() -> T:
            with self._monitor.working():
                return work(*arguments)

        return await asyncio.get_running_loop().run_in_executor(self._thread, watched)


def warm_up(configs: Iterable[GroupConfig]) -> None:
    """Load or compile the kernels on a scrap group, so that no real step waits for them."""
    estimators = list({name for config in configs for name in config.estimators})
    config = GroupConfig.model_validate(
        {"step": "1h", "sites": [{"site": "a", "capacity": 1}], "estimators": estimators}
    )
    engine = Engine(config)
    for time in range(0, 4 * seconds(config.step), seconds(config.step)):
        engine.apply(Sample(time, "a", 5.0 + time % 7, 180.0, power=0.5))
        engine.apply(Close(time))
