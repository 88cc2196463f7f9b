"""A saved forecaster: snapshots where a replay has them, and `forecaster.json` with what no engine knows.

All files are first written as drafts. The save counts once `forecaster.json` is in place, whose checksums tell
which snapshots belong to it, so one that is cut short at any point leaves the old state or the new.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import orjson
from pydantic import BaseModel, Field

from adapters.backtest.folder import snapshot_path
from adapters.intake.config import InputConfig
from streamer import Engine
from streamer.state.snapshot import SnapshotError
from windstreamer.errors import InputError

VERSION = 1
_NAME = "forecaster.json"


class SavedForecaster(NamedTuple):
    engines: list[Engine]
    reading: InputConfig
    clocks: dict[str, list[int]]
    """For each group with `issue_every`, how far its issue times have come."""


class _About(BaseModel):
    version: int
    groups: dict[str, str] = Field(min_length=1)
    """The checksum of each one's snapshot."""
    clocks: dict[str, tuple[int, int, int]]
    input: InputConfig


def write(folder: Path, snapshots: Mapping[str, bytes], reading: InputConfig, clocks: Mapping[str, list[int]]) -> None:
    dropped = set[str]()
    with suppress(InputError):
        if earlier := _about(folder):
            dropped = earlier.groups.keys() - snapshots.keys()
            for name, checksum in earlier.groups.items():  # finish a save whose drafts would now be overwritten
                _holder(folder, name, checksum).replace(snapshot_path(folder, name))
    about = {"version": VERSION, "groups": {name: _checksum(data) for name, data in snapshots.items()}}
    about |= {"clocks": clocks, "input": reading.model_dump(mode="json", exclude_defaults=True)}
    files = {folder / _NAME: orjson.dumps(about)}
    files |= {snapshot_path(folder, name): data for name, data in snapshots.items()}
    for path, data in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with _draft(path).open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
    for path in files:
        _draft(path).replace(path)
    for name in dropped:  # a warm start would take them
        snapshot_path(folder, name).unlink(missing_ok=True)


def read(folder: Path) -> SavedForecaster:
    """Also a folder of `replay` or of `state export`, which has only the snapshots."""
    if about := _about(folder):
        engines = [_restore(_holder(folder, name, checksum)) for name, checksum in about.groups.items()]
        return SavedForecaster(engines, about.input, {name: list(clock) for name, clock in about.clocks.items()})
    if not (paths := sorted(snapshot_path(folder, "any").parent.glob("*.snapshot"))):
        raise InputError(f"{folder} holds no state; give a folder that `save` or `windstreamer replay` wrote.")
    return SavedForecaster(list(map(_restore, paths)), InputConfig(), {})


def _about(folder: Path) -> _About | None:
    if not (file := folder / _NAME).exists():
        return None
    try:
        if (content := orjson.loads(file.read_bytes()))["version"] <= VERSION:
            return _About.model_validate(content)
    except (ValueError, TypeError, KeyError):
        raise InputError(f"{file} is damaged.") from None
    raise InputError(f"{file} was saved by a newer windstreamer; use the newer version.")


def _holder(folder: Path, name: str, checksum: str) -> Path:
    """The file that has the group's snapshot."""
    path = snapshot_path(folder, name)
    for candidate in path, _draft(path):
        if candidate.is_file() and _checksum(candidate.read_bytes()) == checksum:
            return candidate
    if not path.is_file():
        raise InputError(f"{path} is missing.")
    raise InputError(f"{path} is damaged, or was replaced after the save; if it was replaced, delete {_NAME}.")


def _restore(path: Path) -> Engine:
    try:
        return Engine.restore(path.read_bytes())
    except SnapshotError as error:
        raise InputError(f"{path}: {error}.") from None


def _checksum(data: bytes) -> str:
    return sha256(data).hexdigest()


def _draft(path: Path) -> Path:
    return path.with_name(f"{path.name}.new")
