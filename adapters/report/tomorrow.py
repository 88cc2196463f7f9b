"""What a replay's last issues said of the day after them."""

from collections.abc import Mapping
from typing import Any

import orjson

from adapters.errors import UserError
from adapters.schedule.outlook import outlook, schedules_ahead
from adapters.schedule.timeline import epoch
from streamer.config import GroupConfig
from streamer.records import Message
from streamer.times import DAY


class LastIssue:
    """Follows a group's total. A replay often issues on after its weather has ended; those are passed over."""

    def __init__(self, config: GroupConfig, in_kilowatts: bool) -> None:
        self.config, self.in_kilowatts = config, in_kilowatts
        self.lines: list[bytes] = []
        """The forecast and then its paths, as far as there are any."""
        self.warnings: dict[str, dict[str, Any]] = {}
        """Those that were open until the next issue."""
        self._open: dict[str, dict[str, Any]] = {}
        self._had_weather = self._is_newest = False

    def add(self, message: Message, line: bytes) -> None:
        stream, body = message
        if stream == "forecasts":
            has_weather = _has_weather_for_tomorrow(body)
            self._is_newest = has_weather or not self._had_weather
            if self._is_newest:
                self.lines, self.warnings, self._had_weather = [line], self._open, has_weather
            elif self.warnings is self._open:
                self.warnings = dict(self._open)
        elif stream == "scenarios" and self._is_newest:
            self.lines.append(line)
        elif stream == "ramps":
            self._open[body["id"]] = body
            if body["state"] not in ("raised", "updated") or body.get("awaiting_measurement"):
                del self._open[body["id"]]


def _has_weather_for_tomorrow(forecast: dict[str, Any]) -> bool:
    if until := forecast.get("nwp_until"):
        return (epoch(until) - 1) // DAY > epoch(forecast["issued"]) // DAY
    return "nwp_missing" not in (forecast.get("reason") or "")


def tomorrow(members: Mapping[str, LastIssue], portfolio: str | None = None) -> dict[str, Any]:
    """Of one group, or of a portfolio's groups as of the newest of their issues."""
    messages = [orjson.loads(line) for last in members.values() for line in last.lines]
    if not messages:
        return {"missing": "No total power was forecast."}
    groups, now = {name: last.config for name, last in members.items()}, max(epoch(one["issued"]) for one in messages)
    words, portfolios = ({"portfolio": portfolio}, {portfolio: list(members)}) if portfolio else ({}, {})
    try:
        schedules = schedules_ahead(groups, portfolios, words, now)
    except UserError as error:
        return {"missing": str(error)}
    for schedule in schedules:
        schedule.ramps = list(members[schedule.request.group].warnings.values())
        for message in messages:
            schedule.offer(message)
    return outlook(schedules, all(last.in_kilowatts for last in members.values()))
