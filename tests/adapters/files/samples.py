"""Ways to write and read small files in tests."""

from datetime import UTC, datetime
from math import isnan
from typing import NamedTuple

from adapters.files.records.history import Entry, History, read_history
from adapters.intake.config import InputConfig
from streamer import Close, Message, Sample


class Read(NamedTuple):
    history: History
    records: list
    rejected: list

    @property
    def samples(self):
        return [record for record in self.records if isinstance(record, Sample)]

    @property
    def reasons(self):
        return [(body["source"]["line"], body["reason"], body.get("field")) for body in self.rejected]


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def comparable(records):
    """Records with None for NaN, which equals nothing."""
    return [tuple(None if isinstance(value, float) and isnan(value) else value for value in one) for one in records]


def write(folder, content, name="data.csv"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def read(*paths, groups=None, sites=None, nwp=(), step=None, **config):
    settings = {"step": step} if step else None
    history = read_history(paths, InputConfig(**config), groups, sites=sites, nwp=nwp, settings=settings)
    entries = list(history)
    records = [entry.record for entry in entries if isinstance(entry, Entry) and not isinstance(entry.record, Close)]
    return Read(history, records, [entry.body for entry in entries if isinstance(entry, Message)])
