"""Tidy tables, whose columns are named as the fields of the records, as an engine's input."""

from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pandas as pd

from streamer import Close, GroupConfig, Issue, Sample, WeatherWind
from streamer.records import Record


@cache
def epoch(stamp: str) -> int:
    moment = datetime.fromisoformat(stamp)
    return int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())


def read(path: Path, config: GroupConfig) -> pd.DataFrame:
    """The rows of the group's sites, with times in seconds."""
    rows = pd.read_csv(path)
    rows = rows[rows.site.isin([site.site for site in config.sites])]
    return rows.assign(**{name: rows[name].map(epoch) for name in ("time", "issued") if name in rows})


def timed(samples: pd.DataFrame, runs: pd.DataFrame, config: GroupConfig, every: int) -> list[tuple[int, Record]]:
    """Each record with the time at which it becomes known, in that order. Measurements come `every` so many seconds."""
    entries: list[tuple[int, int, int, Record]] = [
        (row["issued"], 0, 0, WeatherWind(**row)) for row in runs.to_dict("records")
    ]
    rows = [*(Sample(**row) for row in samples.to_dict("records")), *map(Close, samples.time.unique().tolist())]
    entries += [(-(-record.time // every) * every, 1, record.time, record) for record in rows]
    issues = config.issue_times(int(samples.time.min()), int(samples.time.max()))
    entries += [(time, 2, 0, Issue(time)) for time in issues]
    return [(entry[0], entry[-1]) for entry in sorted(entries, key=lambda entry: entry[:3])]
