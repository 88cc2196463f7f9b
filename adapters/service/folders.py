"""Where a state directory has each group. It loads no engine, so that `schedule` starts quickly."""

from pathlib import Path
from urllib.parse import quote

SUFFIX = ".group"


def group_folder(directory: Path, name: str) -> Path:
    return directory / f"{quote(name, safe='')}{SUFFIX}"
