"""From one input message to an entry for each group that it concerns."""

import logging
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from adapters.intake.records.rejections import rejected
from adapters.intake.records.screen import Screen
from adapters.intake.records.wire import Kind, kind_of
from adapters.monitoring.monitor import Monitor
from adapters.service.entries import Logged
from streamer.records import Message, Refusal, Restriction

log = logging.getLogger(__name__)


@dataclass
class Screening:
    """One batch's way through the screen, and its tally."""

    screen: Screen
    rejections: list[Message] = field(default_factory=list)
    taken: Counter[Kind] = field(default_factory=Counter)

    def read(
        self, kind: Kind | None, data: bytes | None, source: dict[str, Any], received: float
    ) -> dict[str, list[Logged]]:
        return self.take(kind, data, data, source, received, None)

    def take(
        self, kind: Kind | None, content: Any, original: Any, source: dict[str, Any], received: float, key: bytes | None
    ) -> dict[str, list[Logged]]:
        """The same for a message that has been decoded, or refused."""
        try:
            routed, rejections = self.screen.take(kind, content, original, source, received, key)
        except Exception:  # it would come back after every restart, and hold up all input behind it
            log.exception("A message broke the screen", extra={"source": source})
            routed, rejections = (
                [],
                [rejected(Refusal("unreadable", "The message could not be read."), source, original)],
            )
        self.rejections += rejections
        records: defaultdict[str, list[Logged]] = defaultdict(list)
        self.taken.update(kind_of(record) for record, _ in routed if not isinstance(record, Restriction))
        # A restriction also comes as its withdrawal from the other groups, and that is no second input.
        if versions := {record[:2] for record, _ in routed if isinstance(record, Restriction)}:
            self.taken["restrictions"] += len(versions)
        for record, groups in routed:
            for group in groups:
                records[group].append(record)
        return records

    def report(self, monitor: Monitor) -> None:
        monitor.rejected(self.rejections)
        for kind, count in self.taken.items():
            monitor.taken(kind, count)
