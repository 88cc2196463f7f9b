"""Gathers a replay's records and messages, in memory that does not grow with its length, and writes the report."""

from collections import deque
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from adapters.pages.assembly import assemble
from adapters.report.content import group_content
from adapters.report.measured import BATCH, Measured
from adapters.report.outcomes import Outcomes
from adapters.weather.models import is_from_open_meteo
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.records import Message, Record, Sample, WeatherWind

# The end of the replay is shown step by step. These bound that part, over all groups together.
MAX_FORECASTS = 12_000
MAX_FORECAST_LEADS = 36 * MAX_FORECASTS
MAX_STEPS, MIN_STEPS = 3000, 24


class Collector:
    def __init__(self, groups: Mapping[str, GroupConfig]) -> None:
        rows = {name: len(config.sites) + 1 for name, config in groups.items()}
        leads = sum(rows[name] * len(c.leads or range(c.horizon // c.step)) for name, c in groups.items())
        steps = max(MIN_STEPS, min(MAX_STEPS, MAX_FORECASTS // sum(rows.values()), MAX_FORECAST_LEADS // leads))
        self.measured = {name: Measured(c, steps + c.horizon // c.step) for name, c in groups.items()}
        self.outcomes = {name: Outcomes() for name in groups}
        self._sources: set[str] = set()
        # Forecasts wait as JSON: it is smaller than their arrays, and only the last few are ever read.
        self._forecasts: dict[str, deque[bytes]] = {name: deque(maxlen=steps * rows[name]) for name in groups}

    def record(self, group: str, record: Record) -> None:
        """A record that the group's engine took."""
        if type(record) is Sample:
            measured = self.measured[group]
            measured.pending.append(record)
            if len(measured.pending) >= BATCH:
                measured.fold()
        elif type(record) is WeatherWind:
            self._sources.add(record.source)

    def message(self, message: Message, line: bytes) -> None:
        """`line` is the message's JSON, which the caller has already made."""
        if message.stream == "forecasts":
            self._forecasts[message.body["group"]].append(line)
        elif message.stream == "ramps":
            self.outcomes[message.body["group"]].add(message.body)

    def write(self, path: Path, engines: Mapping[str, Engine], scores: Mapping[str, Any], credit: str = "") -> None:
        """`scores` is the content of scores.json, and `credit` a line about the data for the page's foot."""
        groups = [
            group_content(
                engine, scores["groups"][name], self.measured[name], self._forecasts[name], self.outcomes[name]
            )
            for name, engine in engines.items()
        ]
        content = {"version": version("windstreamer"), "credit": credit, "refused": scores.get("refused", {})}
        content["openMeteo"] = any(map(is_from_open_meteo, self._sources))
        path.write_text(assemble(__package__, "windstreamer report", content | {"groups": groups}), encoding="utf-8")
