"""How far the routers have read an input partition. All but the offset travels as the metadata of its commit."""

import re
from collections.abc import Iterable
from typing import NamedTuple, Self

from aiokafka.structs import OffsetAndMetadata

from adapters.intake.steps.closing import NEVER
from adapters.service.entries import Logged
from streamer.records import PressureField, Restriction, WeatherWind


class Bookmark(NamedTuple):
    offset: int
    reached: int = NEVER
    """The latest time in the input so far."""
    topic_id: str = ""
    epoch: int = -1
    """The offset holds for the topic of that id, as the leader of this epoch had it."""

    @classmethod
    def of(cls, commit: OffsetAndMetadata) -> Self:
        """What another tool has written beside the offset is ignored."""
        found = re.fullmatch(r"(?:reached (\d+))? ?(?:topic (\w+) epoch (-?\d+))?", commit.metadata or "")
        time, topic_id, epoch = found.groups() if found else (None, None, None)
        return cls(commit.offset, int(time or NEVER), topic_id or "", int(epoch or -1))

    def as_commit(self) -> OffsetAndMetadata:
        parts = [f"reached {self.reached}"] * (self.reached >= 0)
        parts += [f"topic {self.topic_id} epoch {self.epoch}"] * bool(self.topic_id)
        return OffsetAndMetadata(self.offset, " ".join(parts))

    def is_in(self, topic_id: str) -> bool:
        """As far as can be known."""
        return not (self.topic_id and topic_id) or self.topic_id == topic_id


def reached(records: Iterable[Logged]) -> int:
    """A run, a field or a restriction stands at its time of issue."""
    times = (
        each.issued if isinstance(each, WeatherWind | PressureField | Restriction) else each.time for each in records
    )
    return max(times, default=NEVER)
