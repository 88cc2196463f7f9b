"""The issue clock, and how old a group's measurements usually are when it strikes."""

from statistics import median_low

from streamer.config import GroupConfig, seconds
from streamer.state.stateful import Stateful
from streamer.times import MINUTE

DELIVERIES_KEPT = 9
# Months differ in length, and readings come a little earlier or later.
LENIENCE = 1.2
STALE_STEPS = 3
# An issue waits two minutes for its step at most, and may then queue behind a batch of late measurements.
OVERDUE_AFTER = 10 * MINUTE


def silence_allowed(config: GroupConfig) -> int:
    """A group is stale once it has missed some steps, and their grace."""
    return STALE_STEPS * seconds(config.step) + seconds(config.grace)


def is_stale(age: int, usual_wait: int) -> bool:
    return age > LENIENCE * usual_wait


class Punctuality(Stateful):
    stored = dict.fromkeys(("first", "issued", "measured_until", "since", "waits"), "")

    def __init__(self) -> None:
        self.first: int | None = None
        self.issued: int | None = None
        """The times of the first issue and of the last."""
        self.measured_until: int | None = None
        """At the last."""
        self.since = 0
        """The time that the data's age counts from: the same or, before any measurement, the first issue."""
        self.waits: list[int] = []
        """For each of the latest deliveries, the age that the data had reached at the last issue before it."""

    def strike(self, time: int, measured_until: int | None) -> None:
        if self.issued is None:
            self.first = self.since = time
        elif measured_until != self.measured_until:
            self.waits = [*self.waits, self.issued - self.since][-DELIVERIES_KEPT:]
        self.since = self.since if measured_until is None else measured_until
        self.issued, self.measured_until = time, measured_until

    @property
    def usual_wait(self) -> int:
        return median_low(self.waits or [0])

    def is_past(self, time: int, notice: int) -> bool:
        """Whether a step closes too late for a warning from it to be of use."""
        return self.issued is not None and (self.issued - time > notice or self.usual_wait > notice)

    def was_awaited_for(self, time: int, duration: int) -> bool:
        """Whether the issues went on for longer than that without this step. Nobody awaits an earlier history."""
        return self.first is not None and self.issued is not None and self.first < time < self.issued - duration
