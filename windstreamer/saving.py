"""A saved forecaster: snapshots where a replay has them, and `forecaster.json` with what no engine knows."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import orjson

from adapters.backtest.folder import snapshot_path
from adapters.intake.config import InputConfig
from windstreamer.errors import InputError

VERSION = 1
_NAME = "forecaster.json"


class SavedForecaster(NamedTuple):
    snapshots: list[bytes]
    reading: InputConfig
    clocks: dict[str, list[int]]
    """For each group with `issue_every`, how far its issue times have come."""


def write(folder: Path, snapshots: Mapping[str, bytes], reading: InputConfig, clocks: Mapping[str, list[int]]) -> None:
    about = {"version": VERSION, "groups": list(snapshots), "clocks": clocks}
    files = {snapshot_path(folder, name): data for name, data in snapshots.items()}
    files[folder / _NAME] = orjson.dumps(about | {"input": reading.model_dump(mode="json", exclude_defaults=True)})
    # All are written before any replaces the last save, so that a full disk costs nothing.
    drafts = {path: path.with_name(f"{path.name}.new") for path in files}
    for path, data in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        drafts[path].write_bytes(data)
    for path, draft in drafts.items():
        draft.replace(path)


def read(folder: Path) -> SavedForecaster:
    """Also a folder of `replay` or of `state export`, which has only the snapshots."""
    paths, reading, clocks = sorted(snapshot_path(folder, "any").parent.glob("*.snapshot")), InputConfig(), {}
    if (file := folder / _NAME).exists():
        try:
            about = orjson.loads(file.read_bytes())
            if is_known := about["version"] <= VERSION:
                paths = [snapshot_path(folder, name) for name in about["groups"]]
                reading, clocks = InputConfig.model_validate(about["input"]), dict(about["clocks"])
        except (ValueError, TypeError, KeyError):
            raise InputError(f"{file} is damaged.") from None
        if not is_known:
            raise InputError(f"{file} was saved by a newer windstreamer; use the newer version.")
    if not paths:
        raise InputError(f"{folder} holds no state; give a folder that `save` or `windstreamer replay` wrote.")
    return SavedForecaster([path.read_bytes() for path in paths], reading, clocks)
