"""What a running product shows its users: the keys and codes of messages, scores and routes, and its metrics."""

import asyncio
import json
from contextlib import AsyncExitStack
from functools import cache
from math import nan
from unittest import mock

import numpy as np
from aiohttp import ClientSession, web
from prometheus_client.parser import text_string_to_metric_families

from adapters.intake.records.rejections import rejected
from adapters.monitoring.config import HttpConfig
from adapters.monitoring.monitor import Monitor
from adapters.monitoring.server import serve
from streamer import Close, Engine, GroupConfig, PressureField, Refusal, Sample, WeatherWind
from streamer.estimators.registry import ESTIMATORS

START, HOUR, STEPS = 1_551_398_400, 3600, 330
GROUP = "north"
SITES = ("site1", "site2", "site3", "site4", "site5")
"""The last never reports."""
# What becomes of the first site's sample at these steps.
FAULTS = {
    200: {"speed": nan},
    203: {"power": nan},
    206: {"speed": 99.0},
    209: {"speed": 60.0},
    212: {"curtailed": True},
    215: {"available": False},
    **{step: {"speed": 7.77} for step in range(220, 236)},
    **{step: {"speed": 40 + step % 3 / 2} for step in range(245, 250)},
}
SILENT_STEP, WITHOUT_RUNS = 218, range(250, 280)

_LABELS_WITH_FIXED_VALUES = {"kind", "stream", "origin", "status", "outcome", "statistic", "quantity"}
_MESSAGES_WITHIN = ("forecast.", "condition.", "open[]", "ended[]")


def _records():
    """Two weeks of a swinging wind, with every fault that a forecast names."""
    random, grid = np.random.RandomState(1), np.linspace(-10, 10, 9)
    speeds = 8 + 4 * np.sin(np.arange(STEPS + 12) / 2.5)[:, None] + 0.2 * random.standard_normal((STEPS + 12, 4))
    for step in range(STEPS):
        time = START + step * HOUR
        for ahead in range(9) if step % 6 == 0 and step not in WITHOUT_RUNS else ():
            coming = speeds[step + ahead].mean()
            yield from (WeatherWind(time, time + ahead * HOUR, site, coming, 250.0) for site in SITES)
            slope = np.add.outer(-0.1 * coming * grid, np.zeros(len(grid)))
            yield PressureField(time, time + ahead * HOUR, 52 + grid, 5 + grid, 1010 + slope)
        for site, speed in zip(SITES, speeds[step].tolist(), strict=False):
            sample = Sample(time, site, speed, random.normal(250, 5), 0.1 * speed, 10 * speed**2, random.normal(1010))
            if site != SITES[0]:
                yield sample
            elif step != SILENT_STEP:
                yield sample._replace(**FAULTS.get(step, {}))
        yield Close(time)


@cache
def _run():
    sites = [{"site": site, "latitude": 52, "longitude": 5 + i / 50, "capacity": 2000} for i, site in enumerate(SITES)]
    config = GroupConfig(step="1h", sites=sites, estimators=list(ESTIMATORS), publish_estimators=True)
    engine, records = Engine(config, GROUP), list(_records())
    return engine, records, [message for record in records for message in engine.apply(record)]


def _keys(path, value):
    """The path to every key, with `*` for the name of a site or a group."""
    yield path
    if isinstance(value, dict):
        for key, part in value.items():
            yield from _keys(f"{path}.{'*' if key in (*SITES, GROUP) else key}", part)
    elif isinstance(value, list):
        for part in value:
            yield from _keys(f"{path}[]", part) if isinstance(part, dict) else ()


def engine_output():
    engine, _, messages = _run()
    yield from (f"estimator {name}" for name in engine.config.estimators)
    for name in ("scores", "health", "power_curves"):
        yield from _keys(f"result of {name}()", getattr(engine, name)())
    for message in messages:
        body = json.loads(message.to_json())
        yield f"stream {message.stream}: schema {body['schema']}"
        # Which of a condition's parameters apply depends on its class, so they are listed from the schema alone.
        yield from _keys(f"stream {message.stream}", body | {"parameters": {}} if "parameters" in body else body)
        yield from (f"forecast reason {code}" for code in body.get("reason", "").split(",") if code)


def _metrics(text):
    for family in text_string_to_metric_families(text):
        if family.name.startswith("windstreamer"):
            yield f"metric {family.name}: a {family.type}"
            for sample in family.samples:
                yield f"metric {sample.name}"
                yield from (f"metric {sample.name}: has the label {label}" for label in sample.labels)
                for label in _LABELS_WITH_FIXED_VALUES & sample.labels.keys():
                    yield f"metric {sample.name}: {label} may be {sample.labels[label]}"


async def _served():
    engine, records, messages = _run()
    monitor = Monitor({GROUP: engine.config}, clock=lambda: engine.closed + 60)
    monitor.restored(GROUP, Engine(engine.config, GROUP), "fresh")
    monitor.committed(GROUP, engine, records, messages)
    monitor.rejected([rejected(Refusal("late", "Late."), {}, {}, GROUP, SITES[0])])
    monitor.lag({"log": 0})
    monitor.snapshot_saved(GROUP, 1)
    monitor.ready()

    async with AsyncExitStack() as stack:
        with mock.patch.object(web, "AppRunner", wraps=web.AppRunner) as runner:
            url = await stack.enter_async_context(serve(monitor, HttpConfig(listen="127.0.0.1:0")))
        client, routes = await stack.enter_async_context(ClientSession(url)), runner.call_args.args[0].router.routes()
        paths = {route.resource.canonical for route in routes if route.method == "GET"}
        lines = [f"route GET {path}" for path in paths]
        for path in paths:
            response = await client.get(path, params={"group": GROUP, "site": SITES[1]})
            if response.status == 200:
                lines.append(f"route GET {path}: {response.content_type}")
            if response.content_type == "application/json" and response.status == 200:
                # The messages within it are listed under their streams.
                keys = _keys(f"route GET {path} body", await response.json())
                lines += [key for key in keys if not any(f".{part}" in key for part in _MESSAGES_WITHIN)]
            elif path == "/metrics":
                lines += _metrics(await response.text())
    return lines


def http_server():
    return asyncio.run(_served())
