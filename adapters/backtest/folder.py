"""The layout of a replay's folder."""

from pathlib import Path
from urllib.parse import quote

STREAMS = ("forecasts", "ramps", "conditions", "rejected")
SCORES_SCHEMA = 1


def snapshot_path(folder: Path, group: str) -> Path:
    return folder / "state" / f"{quote(group, safe='')}.snapshot"
