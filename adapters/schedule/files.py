"""Forecasts on disk: a replay's or a daemon's output, and the recent ones that `run` keeps without Kafka."""

import io
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import orjson

from adapters.errors import UserError
from adapters.schedule.periods import Schedule, offer_to
from adapters.schedule.timeline import epoch
from streamer.config import GroupConfig, seconds
from streamer.records import Message
from streamer.times import DAY, HOUR

log = logging.getLogger(__name__)

KEPT_AFTER_HORIZON = 2 * DAY
MAX_KEPT_BYTES = 256 << 20
_KEPT_FIELDS = ("schema", "group", "site", "issued", "status", "reason", "times", "power", "delivered")
# A line with any of these says that it is of version 2.
VERSION, _ADDED_IN_2 = 2, ("restrictions", "edges", "restrictions_until")
PATHS_VERSION = 1
_ISSUED = re.compile(rb'"issued": ?"([^"]+)"')
_DAMAGE = (AttributeError, LookupError, TypeError, ValueError)


def issue_of(message: bytes) -> int | None:
    """Paths are long, and few of them are needed, so this looks only at a message's start."""
    found = _ISSUED.search(message, 0, 1000)
    return epoch(found[1].decode()) if found else None


def read_file(path: Path, *schedules: Schedule) -> None:
    """JSON lines in any order, as long as paths follow their forecast. Messages of other streams are passed over."""
    _offer_lines(path, schedules, "as in forecasts.jsonl")


def read_paths(path: Path, *schedules: Schedule) -> None:
    """A replay's scenarios.jsonl, once its forecasts have been offered."""
    if issues := {issued for each in schedules for issued in each.issues_without_paths()}:
        wanted = issues | {None}  # a line that shows no issue may be damaged
        _offer_lines(path, schedules, "of paths", lambda line: issue_of(line[:1000].encode()) in wanted)


def _offer_lines(
    path: Path, schedules: Sequence[Schedule], kind: str, is_wanted: Callable[[str], bool] = lambda line: True
) -> None:
    offer = offer_to(schedules)
    with path.open("rb") as raw:
        encoding = "utf-16" if raw.peek(2)[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        for number, line in enumerate(io.TextIOWrapper(raw, encoding, errors="replace"), 1):
            try:
                if not line.isspace() and is_wanted(line):
                    offer(orjson.loads(line))
            except _DAMAGE:
                if line.endswith("\n") or number == 1:
                    raise UserError(f"{path}, line {number}: this is not a message {kind}.") from None
                for schedule in schedules:
                    schedule.paths_fault = f"{path} breaks off in line {number}, or is still being written."


class ForecastFiles:
    """Each group's recent power forecasts, in a file for each hour of issue, and under `paths` a file for each issue.

    It is a copy, and no state rests on it.
    """

    def __init__(self, groups: Mapping[str, GroupConfig], folders: Mapping[str, Path]) -> None:
        self._groups, self._folders = groups, folders

    def keep(self, messages: Iterable[Message]) -> None:
        lines: defaultdict[tuple[str, int], list[bytes]] = defaultdict(list)
        paths = []
        for stream, body in messages:
            if stream == "scenarios":
                paths.append(Message(stream, body | {"version": PATHS_VERSION}))
            elif stream == "forecasts" and "power" in body:
                hour = epoch(body["issued"]) // HOUR * HOUR
                kept = {field: body[field] for field in _KEPT_FIELDS if field in body}
                if added := {field: body[field] for field in _ADDED_IN_2 if field in body}:
                    kept |= added | {"version": VERSION}
                lines[body["group"], hour].append(Message(stream, kept).to_json())
        try:
            for message in paths:  # first, so that no reader finds a forecast without them
                path = self._paths_file(message.body["group"], epoch(message.body["issued"]))
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(message.to_json())
            for (group, hour), batch in lines.items():
                self._append(group, hour, batch)
        except OSError as error:
            log.error(f"Cannot keep forecasts for schedules: {error.strerror}.", extra={"file": error.filename})

    def read(self, *schedules: Schedule) -> None:
        """They are of one group, and for the same days."""
        self._read_forecasts(schedules)
        for schedule in schedules:
            for issued in schedule.issues_without_paths():
                self._read_paths(schedule, issued)

    def _read_paths(self, schedule: Schedule, issued: int) -> None:
        path = self._paths_file(schedule.request.group, issued)
        try:
            if (kept := orjson.loads(path.read_bytes()))["version"] > PATHS_VERSION:
                schedule.paths_fault = f"{path} is from a later version of windstreamer."
                return
            schedule.offer(kept)
        except FileNotFoundError:
            return
        except _DAMAGE:
            pass
        if issued in schedule.issues_without_paths():
            schedule.paths_fault = f"{path} is damaged."

    def _read_forecasts(self, schedules: tuple[Schedule, ...]) -> None:
        offer = offer_to(schedules)
        for hour, path in _newest_first(self._folders[schedules[0].request.group], "*.jsonl"):
            if hour > schedules[0].latest:
                continue
            with suppress(FileNotFoundError), path.open("rb") as file:
                for line in file:
                    with suppress(*_DAMAGE):  # what a crash cut short is written again after it
                        if (kept := orjson.loads(line)).get("version", 1) <= VERSION:
                            offer(kept)
            if not any(schedule.needs_older(hour) for schedule in schedules):
                return

    def _append(self, group: str, hour: int, lines: list[bytes]) -> None:
        path = self._folders[group] / f"{hour}.jsonl"
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            before = hour - seconds(self._groups[group].horizon) - KEPT_AFTER_HORIZON
            _prune(_newest_first(path.parent, "*.jsonl"), before)
            _prune(_newest_first(path.parent / "paths", "*.json"), before)
        with path.open("ab") as file:
            file.write(b"\n" + b"\n".join(lines))

    def _paths_file(self, group: str, issued: int) -> Path:
        return self._folders[group] / "paths" / f"{issued}.json"


def _prune(files: list[tuple[int, Path]], before: int) -> None:
    size = 0
    for time, path in files:
        size += path.stat().st_size
        if time < before or size > MAX_KEPT_BYTES:
            path.unlink()


def _newest_first(folder: Path, pattern: str) -> list[tuple[int, Path]]:
    return sorted(((int(path.stem), path) for path in folder.glob(pattern) if path.stem.isdecimal()), reverse=True)
