"""A file of fetched runs that can be added to, whenever and however the last attempt ended.

Beside it, `<name>.progress` has a line for what was asked and then one for each run, with the file's size after it.
"""

import os
from collections.abc import Iterable
from pathlib import Path

import orjson

from adapters.errors import UserError
from adapters.intake.records.wire import to_json
from adapters.weather.sources import Part
from streamer.records import PressureField


def as_lines(group: str, parts: Iterable[Part]) -> bytes:
    """A pressure field names its group, since a replay would otherwise give it to all."""
    named = b',"group":%b}' % orjson.dumps(group)
    records = (record for part in parts for record in part)
    lines = (to_json(one)[:-1] + named if isinstance(one, PressureField) else to_json(one) for one in records)
    return b"".join(line + b"\n" for line in lines)


def progress_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.progress")


class RunFile:
    """`subject` sums up the sites and horizons, since runs for others must not be mixed in."""

    def __init__(self, path: Path, subject: str) -> None:
        self.path, self._progress, self._subject = path, progress_of(path), subject
        self.done: set[tuple[str, str, int]] = set()
        """The source, group and start of each run that is in the file, or is known not to be had."""
        self._size = self._progress_size = 0
        if path.exists() and (path.stat().st_size or self._progress.exists()):
            self._resume()

    @property
    def has_runs(self) -> bool:
        return self._size > 0

    def add(self, source: str, group: str, start: int, parts: Iterable[Part]) -> None:
        if not self._progress_size:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._note(self._subject)
        self._size = _write_at(self.path, self._size, as_lines(group, parts))
        self._note([source, group, start, self._size])
        self.done.add((source, group, start))

    def _note(self, content: object) -> None:
        self._progress_size = _write_at(self._progress, self._progress_size, orjson.dumps(content) + b"\n")

    def _resume(self) -> None:
        remedy = "delete it, or choose another name"
        try:
            whole_lines = self._progress.read_bytes().split(b"\n")[:-1]
            subject, *runs = map(orjson.loads, whole_lines)
            self.done = {(source, group, start) for source, group, start, _ in runs}
        except (FileNotFoundError, TypeError, ValueError):
            raise UserError(f"{self.path} exists, and has no {self._progress.name} to resume from; {remedy}.") from None
        self._size, self._progress_size = runs[-1][-1] if runs else 0, sum(len(line) + 1 for line in whole_lines)
        if subject != self._subject:
            raise UserError(f"{self.path} was fetched for other sites or horizons; {remedy}.")
        if self.path.stat().st_size < self._size:
            raise UserError(f"{self.path} is shorter than it was left; {remedy}.")
        os.truncate(self.path, self._size)


def _write_at(path: Path, position: int, data: bytes) -> int:
    with path.open("ab") as file:
        file.truncate(position)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    return position + len(data)
