from functools import cache

import aiohttp
import pytest

from adapters.monitoring.config import HttpConfig
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from streamer import Engine, GroupConfig
from tests import clocked, weather
from tests.tools import MARKUP

GROUP = "<i>north</i>/.."


CONFIG = GroupConfig.model_validate({"step": "1h", "sites": [{"site": name, "capacity": 2000} for name in MARKUP]})
STEPS = weather.samples(CONFIG, 338)


@cache
def learned():
    engine = Engine(CONFIG, GROUP)
    return weather.run(engine, weather.records(STEPS[:318])), engine.snapshot()


class Farm:
    """An engine, 318 steps old, that reports to a monitor as the service does, on a clock that follows its data."""

    def __init__(self):
        messages, snapshot = learned()
        self.name, self.engine, self.messages = GROUP, Engine.restore(snapshot), []
        self.taken, self.waiting = STEPS[:318], STEPS[318:]
        self.now = weather.START
        self.monitor = Monitor({GROUP: CONFIG, "south": weather.group(1)}, clock=lambda: self.now)
        self.monitor.restored(GROUP, Engine(CONFIG, GROUP), "fresh")
        self.monitor.ready()
        self._commit(messages)

    def advance(self, steps):
        self.taken, self.waiting = self.waiting[:steps], self.waiting[steps:]
        self._commit(weather.run(self.engine, weather.records(self.taken)))

    def _commit(self, messages):
        self.now, self.messages = self.engine.closed + 60, self.messages + messages
        self.monitor.taken("measurements", sum(map(len, self.taken)))
        self.monitor.committed(GROUP, self.engine, weather.records(self.taken), messages)

    def latest(self, site):
        return [body for stream, body in self.messages if stream == "forecasts" and body["site"] == site][-1]


class Metered:
    """A group on the clock, half an hour after an issue, that reports to a monitor."""

    def __init__(self):
        records, messages, snapshot = clocked.metered()
        self.engine, self.now = Engine.restore(snapshot), weather.START
        self.monitor = Monitor({"metered": clocked.METERED}, clock=lambda: self.now, in_kilowatts=True)
        self.monitor.restored("metered", self.engine, "snapshot")
        self.monitor.ready()
        self.monitor.committed("metered", self.engine, records, messages)
        self.now = self.engine.issued + 1800

    def apply(self, *records):
        self.monitor.committed("metered", self.engine, records, weather.run(self.engine, records))

    @property
    def status(self):
        return self.monitor.groups["metered"].status(self.now)


@pytest.fixture
def metered():
    return Metered()


@pytest.fixture
def farm():
    return Farm()


@pytest.fixture
async def url(farm):
    async with serve(farm.monitor, HttpConfig(listen="127.0.0.1:0")) as address:
        yield address


@pytest.fixture
async def client(url):
    async with aiohttp.ClientSession(url) as session:
        yield session
