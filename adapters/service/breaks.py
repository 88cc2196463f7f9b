"""Says that an input topic does not go on from where it was read."""

import logging
from collections.abc import Mapping
from typing import Any

from adapters.monitoring.monitor import Monitor

log = logging.getLogger(__name__)

_WORDS = {
    "expired": "Input expired before it was read; going on from the oldest that is left",
    "replaced": "An input topic was made anew and is read from its start; what was unread in the old one is lost",
    "truncated": "The brokers have lost the end of an input partition; going on from where it was cut",
}


def report_break(
    monitor: Monitor, cause: str, topic: str, topic_id: str, unread: int = 0, facts: Mapping[str, Any] | None = None
) -> None:
    """`unread` records are known to be lost. Every partition and group meets a new topic, which counts once."""
    told = cause == "replaced" and topic_id in monitor.new_topics
    if cause == "replaced":
        monitor.new_topics.add(topic_id)
    monitor.input_breaks[cause] += not told
    monitor.lost_records[cause] += unread
    if unread or not told:
        log.error(_WORDS[cause], extra={"topic": topic, "records": unread, **(facts or {})})
