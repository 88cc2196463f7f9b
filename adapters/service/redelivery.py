"""Tells a group's new input from what is delivered again. The router keeps each source partition in order."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from adapters.service.entries import Entry


class LastRead(NamedTuple):
    """The last entry from one partition of one topic, with the latest timestamp of any."""

    offset: int = -1
    timestamp: int = -1
    topic_id: str = ""
    epoch: int = -1

    def covers(self, entry: Entry) -> bool:
        """An old offset is a new record's if a later leader took it. Without ids, only its timestamp can tell."""
        truncated = self.topic_id and entry.epoch > self.epoch
        restamped = entry.timestamp > self.timestamp and not entry.is_fetched
        return entry.source["offset"] <= self.offset and not (truncated or restamped)


class Redeliveries:
    def __init__(self, rows: Iterable[list[Any]]) -> None:
        self._read: dict[tuple[str, int], list[LastRead]] = {}
        """Of the present topic last. Before it, of the one that it replaced, which a frozen router may still hold."""
        for topic, partition, *last in rows:
            self._read.setdefault((topic, partition), []).append(LastRead(*last))

    def is_new(self, entry: Entry, replaced: dict[str, str]) -> bool:
        """Takes note of it. The first of a topic that was made anew puts that topic's name and id in `replaced`."""
        if "offset" not in entry.source:
            return True
        read = self._read.setdefault((entry.source["topic"], entry.source["partition"]), [LastRead()])
        ids = [last.topic_id for last in read]
        if entry.topic_id and ids[-1] and entry.topic_id not in ids:
            read[:] = read[-1], LastRead()
            replaced[entry.source["topic"]] = entry.topic_id
        at = ids.index(entry.topic_id) if entry.topic_id and entry.topic_id in ids else -1
        if read[at].covers(entry):
            return False
        timestamp = max(entry.timestamp, read[at].timestamp)
        read[at] = LastRead(entry.source["offset"], timestamp, entry.topic_id, entry.epoch)
        return True

    def last(self, topic: str, partition: int) -> tuple[int, ...] | None:
        """Its offset and timestamp."""
        return read[-1][:2] if (read := self._read.get((topic, partition))) else None

    @property
    def has_ids(self) -> bool:
        return any(last.topic_id for read in self._read.values() for last in read)

    def rows(self) -> list[list[Any]]:
        return [[*place, *(last if last.topic_id else last[:2])] for place, read in self._read.items() for last in read]
