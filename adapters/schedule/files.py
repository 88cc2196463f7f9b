"""Forecasts on disk: a replay's or a daemon's output, and the recent ones that `run` keeps without Kafka."""

import io
import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import orjson

from adapters.errors import UserError
from adapters.schedule.periods import Schedule, offer_to
from streamer.config import GroupConfig, seconds
from streamer.records import Message
from streamer.times import DAY, HOUR

log = logging.getLogger(__name__)

KEPT_AFTER_HORIZON = 2 * DAY
MAX_KEPT_BYTES = 256 << 20
_KEPT_FIELDS = ("schema", "group", "site", "issued", "status", "reason", "times", "power", "delivered")
# A line with any of these says that it is of version 2.
VERSION, _ADDED_IN_2 = 2, ("restrictions", "edges", "restrictions_until")


def read_file(path: Path, *schedules: Schedule) -> None:
    """JSON lines in any order. Messages of other streams are passed over."""
    offer = offer_to(schedules)
    with path.open("rb") as raw:
        encoding = "utf-16" if raw.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        for number, line in enumerate(io.TextIOWrapper(raw, encoding, errors="replace"), 1):
            try:
                if line.strip():
                    offer(orjson.loads(line))
            except (AttributeError, LookupError, TypeError, ValueError):
                if line.endswith("\n") or number == 1:  # or else it is still being written
                    raise UserError(f"{path}, line {number}: this is not a message as in forecasts.jsonl.") from None


class Archive:
    """Each group's recent power forecasts, in a file for each hour of issue. It is a copy, and no state rests on it."""

    def __init__(self, groups: Mapping[str, GroupConfig], folders: Mapping[str, Path]) -> None:
        self._groups, self._folders = groups, folders

    def keep(self, messages: Iterable[Message]) -> None:
        lines: defaultdict[tuple[str, int], list[bytes]] = defaultdict(list)
        for stream, body in messages:
            if stream == "forecasts" and "power" in body:
                hour = int(datetime.fromisoformat(body["issued"]).timestamp()) // HOUR * HOUR
                kept = {field: body[field] for field in _KEPT_FIELDS if field in body}
                if added := {field: body[field] for field in _ADDED_IN_2 if field in body}:
                    kept |= added | {"version": VERSION}
                lines[body["group"], hour].append(Message(stream, kept).to_json())
        try:
            for (group, hour), batch in lines.items():
                self._append(group, hour, batch)
        except OSError as error:
            log.error(f"Cannot keep forecasts for schedules: {error.strerror}.", extra={"file": error.filename})

    def read(self, *schedules: Schedule) -> None:
        """They are of one group, and for the same days."""
        offer = offer_to(schedules)
        for hour, path in self._files(schedules[0].request.group):
            if hour > schedules[0].latest:
                continue
            with suppress(FileNotFoundError), path.open("rb") as file:
                for line in file:
                    with suppress(orjson.JSONDecodeError):  # what a crash cut short is written again after it
                        if (kept := orjson.loads(line)).get("version", 1) <= VERSION:
                            offer(kept)
            if not any(schedule.needs_older(hour) for schedule in schedules):
                return

    def _append(self, group: str, hour: int, lines: list[bytes]) -> None:
        path = self._folders[group] / f"{hour}.jsonl"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            self._prune(group, hour - seconds(self._groups[group].horizon) - KEPT_AFTER_HORIZON)
        with path.open("ab") as file:
            file.write(b"\n" + b"\n".join(lines))

    def _prune(self, group: str, before: int) -> None:
        size = 0
        for hour, path in self._files(group):
            size += path.stat().st_size
            if hour < before or size > MAX_KEPT_BYTES:
                path.unlink()

    def _files(self, group: str) -> list[tuple[int, Path]]:
        """Newest first."""
        paths = self._folders[group].glob("*.jsonl")
        return sorted(((int(path.stem), path) for path in paths if path.stem.isdecimal()), reverse=True)
