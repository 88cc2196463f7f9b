"""Gathers a replay's records and messages, in memory that does not grow with its length, and writes the report."""

from collections import deque
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

from adapters.pages.assembly import assemble
from adapters.pages.units import power_unit
from adapters.report.content import group_content
from adapters.report.measured import BATCH, Measured
from adapters.report.outcomes import Outcomes
from adapters.report.tomorrow import LastIssue, tomorrow
from adapters.schedule.outlook import has_outlook
from adapters.schedule.request import Portfolios
from adapters.weather.models import is_from_open_meteo
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.records import Message, Record, Sample, WeatherWind

# The end of the replay is shown step by step. These bound that part, over all groups together.
MAX_FORECASTS = 12_000
MAX_FORECAST_LEADS = 36 * MAX_FORECASTS
MAX_STEPS, MIN_STEPS = 3000, 24


class Section(NamedTuple):
    """One group's part of the page."""

    content: dict[str, Any]
    credits_open_meteo: bool
    last_issue: LastIssue


class Collector:
    def __init__(self, groups: Mapping[str, GroupConfig], in_kilowatts: bool = False) -> None:
        """`in_kilowatts` says that the input stated its unit of power, and was converted."""
        rows = {name: len(config.sites) + 1 for name, config in groups.items()}
        leads = sum(rows[name] * len(config.published_leads()) for name, config in groups.items())
        # A group that issues less often than it steps is left with room for forecasts that await late measurements.
        issues = max(MIN_STEPS, min(MAX_STEPS, MAX_FORECASTS // sum(rows.values()), MAX_FORECAST_LEADS // leads))
        self.in_kilowatts = in_kilowatts
        self.measured = {name: Measured(c, _steps_shown(c, issues)) for name, c in groups.items()}
        self.outcomes = {name: Outcomes() for name in groups}
        self._sources: set[str] = set()
        # Forecasts wait as JSON: it is smaller than their arrays, and only the last few are ever read.
        self._forecasts: dict[str, deque[bytes]] = {name: deque(maxlen=issues * rows[name]) for name in groups}
        self._last_issues = {name: LastIssue(config, in_kilowatts) for name, config in groups.items()}

    def record(self, group: str, record: Record) -> None:
        """A record that the group's engine took."""
        if type(record) is Sample and (isnan(record.temperature) or not record.is_only_temperature):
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
        if message.stream != "rejected" and message.body["site"] is None:
            self._last_issues[message.body["group"]].add(message, line)

    def write(self, path: Path, engines: Mapping[str, Engine], scores: Mapping[str, Any], credit: str = "") -> None:
        """`scores` is the content of scores.json, and `credit` a line about the data for the page's foot."""
        sections = [self.section(engine, scores["groups"][name]) for name, engine in engines.items()]
        write_page(path, sections, scores.get("refused", {}), credit)

    def section(self, engine: Engine, scores: Mapping[str, Any]) -> Section:
        name = engine.name
        content = group_content(engine, scores, self.measured[name], self._forecasts[name], self.outcomes[name])
        content["powerUnit"] = power_unit(engine.config, self.in_kilowatts)
        last = self._last_issues[name]
        content["outlook"] = tomorrow({name: last}) if last.lines and has_outlook(engine.config) else None
        return Section(content, any(map(is_from_open_meteo, self._sources)), last)


def write_page(
    path: Path,
    sections: Sequence[Section],
    refused: Mapping[str, int],
    credit: str = "",
    portfolios: Portfolios | None = None,
) -> None:
    last = {section.content["name"]: section.last_issue for section in sections}
    content = {
        "version": version("windstreamer"),
        "credit": credit,
        "refused": refused,
        "openMeteo": any(section.credits_open_meteo for section in sections),
        "groups": [section.content for section in sections],
        "portfolios": [
            {"name": name, "size": len(groups), "outlook": tomorrow({group: last[group] for group in groups}, name)}
            for name, groups in (portfolios or {}).items()
        ],
    }
    path.write_text(assemble(__package__, "windstreamer report", content), encoding="utf-8")


def _steps_shown(config: GroupConfig, issues: int) -> int:
    """The page holds every lead of a group that issues less often than it steps, so it takes fewer of its issues."""
    between = (config.issue_every or config.step) // config.step
    steps = issues if between == 1 else min(max(issues // 8, 2) * between, MAX_STEPS)
    return steps + config.horizon // config.step
