"""A running group: its engine, its two clocks, its held values and the inputs it has seen: a fold over its log."""

import logging
import struct
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self, cast

from adapters.intake.records.rejections import refused
from adapters.intake.steps.closing import StepClock
from adapters.intake.steps.holds import Change, Holds
from adapters.monitoring.monitor import Monitor
from adapters.service.breaks import report_break
from adapters.service.entries import Entry, LogError, Recall
from adapters.service.issuing import IssueClock
from adapters.service.news import News
from adapters.service.redelivery import Redeliveries
from adapters.service.shelf import Shelf, Wish
from adapters.service.unsaved import Unsaved
from streamer.config import GroupConfig
from streamer.engine import Engine
from streamer.records import Close, Issue, Message, PressureField, Record, Refusal, Reissue, Sample
from streamer.state import snapshot
from streamer.state.snapshot import DamagedSnapshotError, IncompatibleSnapshotError, SnapshotError
from streamer.times import format_duration, format_time

log = logging.getLogger(__name__)

# Version 2 adds the issue clock, late batches, sites that send parts, held values and the shelf. Without them it is 1.
# Version 3 adds the news of a group with `reissue`, and the topic ids and leader epochs of the input seen.
CHECKPOINT_VERSION = 3
_LENGTH = struct.Struct("<I")


@dataclass
class Outcome:
    """What a batch did to one group."""

    records: list[Record] = field(default_factory=list)
    messages: list[Message] = field(default_factory=list)
    steps: int = 0
    step_seconds: float = 0.0
    issues: int = 0
    replaced: dict[str, str] = field(default_factory=dict)
    """The input topics that turned out to have been made anew, with their ids."""


class Group:
    def __init__(self, engine: Engine, state: dict[str, Any] | None = None) -> None:
        state = state or {}
        self.engine, self.name = engine, engine.name
        self.clock = StepClock(engine.config)
        self._sites = {site.site for site in engine.config.sites}
        self.holds = Holds(self.clock.step, engine.closed)
        self.holds.load_state(state.get("held", []), self._sites)
        held = self.holds.open_steps()
        self.clock.load_state(state.get("clock", {}), engine.open_steps(), engine.closed, time.time(), held)
        self.shelf = Shelf(self.clock)
        self.shelf.load_state(state)
        self.issues = IssueClock(engine.config, self.clock)
        if "issues" in state:
            self.issues.load_state(state["issues"])
        else:
            self.issues.begin(engine.closed if engine.issued is None else engine.issued, time.time())
        self.news = News(engine, state.get("news"))
        self._seen = Redeliveries(state.get("seen", ()))
        self.unsaved = Unsaved(self.name)

    def apply(self, entries: Iterable[Entry], outcome: Outcome, offset: int | None = None) -> None:
        """Given their `offset` in the log, they may be shelved. What the shelf wishes for must have been recalled."""
        began = time.thread_time()
        fresh, repeats = [], []
        for position, entry in enumerate(entries):
            if self._seen.is_new(entry, outcome.replaced):
                fresh.append(entry)
            else:
                repeats.append(position)
        now, shelved = (fresh, []) if offset is None else self.shelf.put(offset, fresh, repeats)
        self._feed(now, outcome)
        for entry in shelved:
            self._follow(entry)
        self.unsaved.work += time.thread_time() - began

    def recall(self, offset: int, entries: Sequence[Entry], wish: Wish, outcome: Outcome) -> None:
        """Apply what is wished for in a shelved log record."""
        began, own = time.thread_time(), Outcome(messages=outcome.messages)
        self._feed(self.shelf.take(offset, entries, wish), own, followed=True)
        # A window of runs is far larger as records than it is in the engine.
        outcome.records += [record for record in own.records if isinstance(record, Sample)] or own.records[-1:]
        self.unsaved.work += time.thread_time() - began

    def _feed(self, entries: Iterable[Entry], outcome: Outcome, followed: bool = False) -> None:
        for entry in entries:
            for record in entry.records:
                if isinstance(record, Change):
                    self._hold(record, entry, outcome)
                elif not isinstance(record, Recall):
                    self._apply(record, entry, outcome, followed)

    def _follow(self, entry: Entry) -> None:
        """The clock learns how far each site has come as its input arrives, also if that is shelved."""
        for record in entry.records:
            if isinstance(record, Sample) and record.site in self._sites and not record.is_only_temperature:
                self.clock.parts.hear(record)
                self.clock.follow_site(record, entry.arrived)
            elif isinstance(record, Change) and record.site in self._sites and record.field != "temperature":
                self.clock.note_change(record.site, record.time)

    def _hold(self, change: Change, entry: Entry, outcome: Outcome) -> None:
        if change.site not in self._sites:  # the engine has the words for that
            return self._apply(change.as_sample(), entry, outcome)
        if refusal := self.holds.add(change):
            outcome.messages.append(refused(refusal, change.as_sample(), self.name, entry.source))
        if (not refusal or refusal.reason == "late") and change.field != "temperature":
            self.clock.saw_change(change, entry.arrived)
        return None

    def _apply(self, record: Record, entry: Entry, outcome: Outcome, followed: bool = False) -> None:
        began = time.perf_counter()
        if isinstance(record, Close):
            for sample in self.holds.close(record.time):
                if isinstance(refusal := self.engine.apply(sample), Refusal):
                    outcome.messages.append(refused(refusal, sample, self.name, entry.source))
                else:
                    outcome.records.append(sample)
        elif isinstance(record, Sample) and not (followed or record.is_only_temperature) and record.site in self._sites:
            self.clock.parts.hear(record)
        elif isinstance(record, Reissue) and not self.news.take(record):
            return
        answer = self.engine.apply(record)
        if isinstance(record, Issue):
            self.issues.saw(record, by_wall_clock=entry.arrived > 0)
        if isinstance(record, Issue | Reissue):
            if isinstance(answer, Refusal):  # no user sent it, so it is not for the rejected stream
                log.warning(f"An issue is left out: {answer.detail}", extra={"group": self.name})
                return
            outcome.issues += bool(answer)
        if isinstance(answer, Refusal):
            outcome.messages.append(refused(answer, record, self.name, entry.source))
            return
        if not isinstance(record, PressureField):  # a batch of them would fill the memory
            outcome.records.append(record)
        outcome.messages += answer
        self.unsaved.count(answer)
        self.news.hear(record, time.time())
        if isinstance(record, Close | Issue) and any(message.stream == "forecasts" for message in answer):
            self.news.published(record.time if isinstance(record, Issue) else self.engine.measured_until or 0)
        if isinstance(record, Sample) and not record.is_only_temperature:
            (self.clock.open_step if followed else self.clock.saw)(record, entry.arrived)
        elif isinstance(record, Close):
            outcome.steps += len(self.clock.open_until(record.time))
            outcome.step_seconds += time.perf_counter() - began
            self.clock.closed(record.time)

    def last_seen(self, topic: str, partition: int) -> tuple[int, ...] | None:
        """The offset and timestamp of the last entry from there."""
        return self._seen.last(topic, partition)

    def checkpoint(self) -> bytes:
        """The length of a small snapshot of the service's own state, that snapshot, and then the engine's."""
        head = snapshot.encode(self._state())
        checkpoint = b"".join([_LENGTH.pack(len(head)), head, self.engine.snapshot()])
        self.unsaved = Unsaved(self.name, len(checkpoint))
        return checkpoint

    @classmethod
    def from_checkpoint(cls, data: bytes) -> Self:
        """The group under the settings that it was saved with, which are also those of the log that follows."""
        if len(data) < _LENGTH.size:
            raise DamagedSnapshotError("the snapshot is missing or cut short")
        split = _LENGTH.size + _LENGTH.unpack_from(data)[0]
        state = snapshot.decode(data[_LENGTH.size : split])
        if state["version"] > CHECKPOINT_VERSION:
            raise IncompatibleSnapshotError("its state was saved by a newer windstreamer; run the newer version")
        group = cls(Engine.restore(cast(bytes, memoryview(data)[split:])), state)  # a slice would copy it all
        group.unsaved = Unsaved(group.name, len(data))
        return group

    def under(self, config: GroupConfig) -> "Group":
        """This group if its settings are these, or else a new one that keeps all the learning that still applies."""
        before = self.engine.config
        if self.engine.changes:
            log.warning("The group's state was migrated", extra={"group": self.name, "changes": self.engine.changes})
        if before.model_dump() == config.model_dump():
            return self
        if before.step != config.step:
            old, new = (format_duration(int(each.step.total_seconds())) for each in (before, config))
            raise IncompatibleSnapshotError(
                f"its state was learned on a step of {old}, and the config says {new}; put the step back, "
                f"or discard the state with `windstreamer state reset {self.name}`"
            )
        engine = Engine.restore(self.engine.snapshot(), config)
        log.warning("The group's settings have changed", extra={"group": self.name, "changes": engine.changes})
        group = Group(engine, self._state())
        if before.issue_every is None:  # its last forecasts came with its last step
            group.issues.begin(engine.closed, time.time())
        return group

    def report_missed_issues(self, missed: range | None = None) -> None:
        """By default, those that are too old now."""
        if missed := self.issues.missed(time.time()) if missed is None else missed:
            facts = {"issues": len(missed), "first": format_time(missed[0]), "last": format_time(missed[-1])}
            log.warning("Issue times from over one horizon ago are not made up", extra={"group": self.name} | facts)

    def report(self, outcome: Outcome, monitor: Monitor) -> None:
        monitor.committed(self.name, self.engine, outcome.records, outcome.messages)
        monitor.stepped(outcome.step_seconds, outcome.steps)
        for topic, topic_id in outcome.replaced.items():
            report_break(monitor, "replaced", topic, topic_id)

    def _state(self) -> dict[str, Any]:
        clock = self.clock.export_state()
        state = {"version": 1, "clock": clock, "seen": self._seen.rows()} | self.shelf.export_state()
        if (held := self.holds.export_state()) or clock.keys() & {"parts", "changes"} or self.shelf:
            state |= {"version": 2, "held": held}
        if self.issues.every:
            state |= {"version": 2, "issues": self.issues.export_state()}
        if self.engine.config.reissue:
            state |= {"version": 3, "news": self.news.export_state()}
        return state | {"version": 3} if self._seen.has_ids else state


def report_failure(name: str, error: Exception, monitor: Monitor) -> str:
    """Say that a group has stopped. Only a fault of our own comes with a traceback."""
    expected = isinstance(error, SnapshotError | LogError)
    reason = str(error) if expected else f"its engine failed with {error!r}"
    log.error(
        f"Group {name} has stopped, and its state and input are kept: {reason}",
        extra={"group": name},
        exc_info=None if expected else error,
    )
    if name in monitor.configs:
        monitor.failed(name, reason)
    return reason
