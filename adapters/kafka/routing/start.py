"""`kafka.start_at`: the input that is passed over."""

from collections.abc import Mapping

from adapters.intake.records.wire import Kind
from adapters.kafka_config import KafkaConfig
from adapters.service.entries import Logged
from adapters.service.shelf import RUNS_LAST
from streamer.records import Restriction
from streamer.times import DAY

# How long before its own time a record may have been sent. A restriction holds however old it is.
SENT_AHEAD: dict[Kind, int] = {"measurements": DAY, "nwp": RUNS_LAST, "pressure": RUNS_LAST}


def start_of(config: KafkaConfig) -> int | None:
    return int(config.start_at.timestamp()) if config.start_at else None


def from_start(taken: Mapping[str, list[Logged]], start: int | None) -> Mapping[str, list[Logged]]:
    """Each group's records for the times from `start` on."""
    if start is None:
        return taken
    kept = {
        group: [record for record in records if isinstance(record, Restriction) or record.time >= start]
        for group, records in taken.items()
    }
    return {group: records for group, records in kept.items() if records}
