"""What a config would do to the state that is stored, found out without changing any of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from adapters.service.directory import stored_groups
from adapters.service.stored import read_directory
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.state.snapshot import SnapshotError

Report = Callable[[Literal["ok", "warning", "error"], str], None]


@dataclass
class Fitness:
    stopped: dict[str, str] = field(default_factory=dict)
    """The groups that could not run, each with the cause."""
    changes: dict[str, list[str]] = field(default_factory=dict)
    """The groups whose state would serve, each with what would become of it."""
    left_out: set[str] = field(default_factory=set)
    """The groups that have state, and that the config lacks."""

    def judge(self, name: str, engine: Engine, config: GroupConfig) -> None:
        """Carry a stored engine over to these settings, as a start would."""
        changes = list(engine.changes)
        try:
            if engine.config.model_dump() != config.model_dump():
                changes += Engine.restore(engine.snapshot(), config).changes
        except Exception as error:
            return self.refuse(name, error)
        self.changes[name] = changes
        self.stopped.pop(name, None)
        return None

    def refuse(self, name: str, error: Exception) -> None:
        self.stopped[name] = str(error) if isinstance(error, SnapshotError) else f"its engine failed with {error!r}"

    def report(self, report: Report) -> None:
        for name, cause in sorted(self.stopped.items()):
            report("error", f"Group {name} cannot run: {cause}. See docs/runbook.md#windstreamergroupfailed.")
        for name, changes in sorted(self.changes.items()):
            if changes:
                report("warning", f"The state of group {name} will change. {' '.join(changes)}")
        if self.left_out:
            report("warning", f"The config lacks groups that have state: {', '.join(sorted(self.left_out))}.")
        if count := len(self.changes):
            report("ok", f"The stored state of {count} group{'s' * (count != 1)} opens with this config.")


def fitness_of_directory(directory: Path, groups: Mapping[str, GroupConfig]) -> Fitness:
    names = set(stored_groups(directory))
    fitness, kept = Fitness(left_out=names - groups.keys()), sorted(names & groups.keys())
    for stored in read_directory(directory, kept) if kept else ():
        if not isinstance(stored.engine, str):
            fitness.judge(stored.name, stored.engine, groups[stored.name])
        elif stored.snapshots:
            fitness.stopped[stored.name] = stored.engine
    return fitness
