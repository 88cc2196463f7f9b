"""A group's stored state, as the `state` commands see it, and those commands for a state directory."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from adapters.errors import UserError
from adapters.service.directory import GroupFolder, locked, stored_groups
from adapters.service.entries import LogError
from adapters.service.group import Outcome
from streamer.engine import Engine
from streamer.state.snapshot import SnapshotError
from streamer.times import format_time


class Stored(NamedTuple):
    name: str
    engine: Engine | str
    """The group with the steps it has not yet published left open, or why it cannot be restored."""
    snapshots: list[tuple[float, int]]
    """The time and size of each, newest first."""
    place: dict[str, Any]

    def summary(self) -> dict[str, Any]:
        snapshots = [
            {"saved": datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"), "bytes": size}
            for time, size in self.snapshots
        ]
        summary = {"group": self.name, **self.place, "snapshots": snapshots}
        if isinstance(self.engine, str):
            return summary | {"problem": self.engine}
        config, closed, issued = self.engine.config.model_dump(mode="json"), self.engine.closed, self.engine.issued
        return summary | {
            "closed": None if closed is None else format_time(closed),
            "issued": None if issued is None else format_time(issued),
            "open_steps": len(self.engine.open_steps()),
            "step": config["step"],
            "sites": [site["site"] for site in config["sites"]],
            "estimators": config["estimators"],
        }


def choose(wanted: Sequence[str], stored: Sequence[str], where: object) -> list[str]:
    if not stored:
        raise UserError(f"There is no state in {where}.")
    for name in wanted:
        if name not in stored:
            raise UserError(f"There is no state for {name!r} in {where}, only for {', '.join(stored)}.")
    return list(wanted or stored)


def read_directory(directory: Path, wanted: Sequence[str]) -> Iterator[Stored]:
    """It takes no lock and writes nothing, so the daemon may be running."""
    for name in choose(wanted, stored_groups(directory), directory):
        folder = GroupFolder(directory, name)
        snapshots = [(status.st_mtime, status.st_size) for status in map(Path.stat, folder.checkpoints())]
        try:
            engine: Engine | str = "it has no snapshot yet"
            if restored := folder.restore():
                group, _, waiting = restored
                group.apply([entry for entry in waiting if entry.source], Outcome())
                engine = group.engine
        except (SnapshotError, LogError) as error:
            engine = str(error)
        yield Stored(name, engine, snapshots, {"folder": str(folder.path)})


def reset_in_directory(directory: Path, name: str) -> None:
    choose([name], stored_groups(directory), directory)
    with locked(directory):
        GroupFolder(directory, name).remove()
