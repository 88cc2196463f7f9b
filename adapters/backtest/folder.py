"""The layout of a replay's folder."""

from pathlib import Path
from typing import Literal
from urllib.parse import quote

STREAMS = ("forecasts", "ramps", "conditions", "scenarios", "rejected")
SCORES_SCHEMA = 1

ForecastFormat = Literal["jsonl", "parquet", "none"]


def snapshot_path(folder: Path, group: str) -> Path:
    return folder / "state" / f"{quote(group, safe='')}.snapshot"


def forecasts_path(folder: Path, form: ForecastFormat) -> Path:
    return folder / f"forecasts.{form}"
