"""A first state for groups that have none, from a replay's folder or an export."""

import logging
from collections.abc import Mapping
from pathlib import Path

from adapters.backtest.folder import snapshot_path
from adapters.errors import UserError
from adapters.monitoring.monitor import Origin
from adapters.service.group import Group
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.state import snapshot

log = logging.getLogger(__name__)


class Seeds:
    """A group takes the snapshot of its own name or, failing that, the one that shares most of its sites."""

    def __init__(self, groups: Mapping[str, GroupConfig], folder: Path | None = None) -> None:
        self._groups = groups
        self._paths = _match(groups, folder) if folder else {}

    def start(self, name: str) -> tuple[Group, Origin]:
        if name not in self._paths:
            return Group(Engine(self._groups[name], name)), "fresh"
        engine = Engine.restore(self._paths[name].read_bytes(), self._groups[name], name)
        log.info("Warm start", extra={"group": name, "file": str(self._paths[name]), "changes": engine.changes})
        return Group(engine), "warm_start"


def _match(groups: Mapping[str, GroupConfig], folder: Path) -> dict[str, Path]:
    found = sorted(snapshot_path(folder, "any").parent.glob("*.snapshot")) or sorted(folder.glob("*.snapshot"))
    if not found:
        raise UserError(f"--warm-start: {folder} holds no state; give the folder that `replay --out` wrote.")
    stored = {path: _settings_in(path) for path in found}
    paths = {}
    for name, config in groups.items():
        sites = {site.site for site in config.sites}
        shared = {path: len(sites & {site.site for site in stored[path].sites}) for path in found}
        own = snapshot_path(folder, name).name
        best = max(found, key=lambda path: (shared[path] and path.name == own, shared[path]))
        if not shared[best]:
            log.warning("The warm start has none of this group's sites", extra={"group": name})
        elif stored[best].step != config.step:
            raise UserError(f"--warm-start: {best} was learned on another step than group {name}'s.")
        else:
            paths[name] = best
    if not paths:
        raise UserError(f"--warm-start: the state in {folder} has none of the config's sites.")
    return paths


def _settings_in(path: Path) -> GroupConfig:
    try:
        return GroupConfig.model_validate(snapshot.decode(path.read_bytes())["config"])
    except ValueError as error:
        raise UserError(f"--warm-start: {path}: {error}.") from error
