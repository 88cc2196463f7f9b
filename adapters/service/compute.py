"""Engines run on one thread beside the event loop, which stays free for heartbeats, probes and signals."""

import asyncio
import ctypes
import gc
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from math import sin
from typing import Any, TypeVar

from adapters.monitoring.monitor import Monitor
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.records import Close, Issue, Sample, WeatherWind
from streamer.times import HOUR

T = TypeVar("T")

# Long enough for every estimator's first fit.
WARM_UP_HOURS = 60
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options


class Compute:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._thread = ThreadPoolExecutor(1, "engines")
        _return_large_blocks()

    async def __call__(self, work: Callable[..., T], *arguments: Any) -> T:
        def watched() -> T:
            with self._monitor.working():
                return work(*arguments)

        return await asyncio.get_running_loop().run_in_executor(self._thread, watched)


def _return_large_blocks() -> None:
    """Once glibc has freed a block as large as a snapshot, it would keep all later ones of that size in its heap."""
    if set_option := getattr(ctypes.CDLL(None), "mallopt", None):
        set_option(_MMAP_THRESHOLD, 512 << 10)
        set_option(_TRIM_THRESHOLD, 4 << 20)


def release_memory() -> None:
    """After a snapshot has passed through. glibc would keep its pages, scattered among those still in use."""
    gc.collect()
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def warm_up(configs: Iterable[GroupConfig]) -> None:
    """Load or compile the kernels on a scrap group, so that no real step or issue waits for them."""
    estimators = list({name for config in configs for name in config.estimators})
    sites = [{"site": name, "capacity": 1, "latitude": 50, "longitude": east} for east, name in enumerate("ab")]
    table = {"step": "1h", "issue_every": "12h", "sites": sites, "estimators": estimators}
    eager = {"ramps": {"warn_at": 0.01}}  # some kernels run only once there is a warning
    engine = Engine(GroupConfig.model_validate(table | eager))
    for hour in range(WARM_UP_HOURS):
        for lag, site in enumerate("ab"):
            speed = 8 + 4 * sin((hour - lag) / 3)
            engine.apply(Sample(hour * HOUR, site, speed, 20 * speed, power=speed / 12))
            for ahead in range(12) if hour % 6 == 0 else ():
                engine.apply(WeatherWind(hour * HOUR, (hour + ahead) * HOUR, site, speed, 20 * speed))
        engine.apply(Close(hour * HOUR))
        if hour % 12 == 0:
            engine.apply(Issue(hour * HOUR))
    del engine
    # The compiler's objects live for ever. Unfrozen, they would cost every full collection a tenth of a second.
    gc.collect()
    gc.freeze()
