"""A group as of its last published output: its snapshot, plus the log since, with that output withheld."""

import logging
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass

from aiokafka import ConsumerRecord, TopicPartition

from adapters.kafka.client.clients import TROUBLE, Clients
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.state.ledger import Account, read_snapshot
from adapters.kafka.state.recall import recall
from adapters.monitoring.monitor import Origin
from adapters.service import entries
from adapters.service.compute import Compute
from adapters.service.group import Group, Outcome
from adapters.service.issuing import in_order
from adapters.service.shelf import FOREVER, Wish
from streamer.records import Close, Issue
from streamer.state.snapshot import DamagedSnapshotError

log = logging.getLogger(__name__)


@dataclass
class Restoring:
    """A group on its way from a snapshot to its published offset."""

    group: Group
    account: Account
    origin: Origin
    whole: bool = True
    """False if the log had lost records that the snapshot needed."""
    _error: Exception | None = None

    def result(self) -> Group:
        if self._error:
            raise self._error
        return self.group

    def apply(self, value: bytes, offset: int | None = None) -> Wish | None:
        """Or say what must be recalled first. An error is kept for `result`, so that the other groups go on."""
        if not self._error:
            try:
                logged = entries.decode(value)
                if offset is not None and (wish := self.group.shelf.wish(logged)):
                    return wish
                self.group.apply(logged, Outcome(), offset)
            except Exception as error:
                self._error = error
        return None

    async def recall(self, clients: Clients, compute: Compute, tail: TopicPartition, wish: Wish) -> None:
        try:
            await recall(clients, compute, tail, self.group, wish, Outcome())
        except TROUBLE:
            raise
        except Exception as error:
            self._error = error


async def load(scanner: Scanner, compute: Compute, name: str, account: Account, state: TopicPartition) -> Restoring:
    """Damaged snapshots are dropped from `account`, so that the next one takes their place and not a sound one's."""
    for age, saved in enumerate(account.snapshots):
        try:
            group = await compute(Group.from_checkpoint, await read_snapshot(scanner, state, name, saved))
        except DamagedSnapshotError as error:
            log.warning("A snapshot is damaged", extra={"group": name, "offset": saved.first, "cause": str(error)})
        else:
            del account.snapshots[:age]
            return Restoring(group, account, "older_snapshot" if age else "snapshot")
    raise DamagedSnapshotError(f"all its snapshots are damaged; start it afresh with `windstreamer state reset {name}`")


async def replay(
    scanner: Scanner, compute: Compute, loaded: Collection[Restoring], tail: TopicPartition | None
) -> None:
    """Bring groups of one partition up to date, in one pass over its log."""
    start, end = await scanner.bounds(tail) if tail else (0, 0)
    spans = {
        each.group.name.encode(): (each, span)
        for each in loaded
        if (span := range(each.account.snapshots[0].resume, each.account.published))
    }

    def fold(records: deque[ConsumerRecord]) -> tuple[Restoring, Wish] | None:
        while records:
            if (record := records[0]).key in spans:
                each, span = spans[record.key]
                if record.offset in span and (wish := each.apply(record.value, record.offset)):
                    return each, wish
            records.popleft()
        return None

    first = min((span.start for _, span in spans.values()), default=end)
    last = max((span.stop for _, span in spans.values()), default=end)
    async for records in scanner.read(tail, max(start, first), min(end, last)):
        waiting = deque(records)
        while wished := await compute(fold, waiting):
            await wished[0].recall(scanner.clients, compute, tail, wished[1])
    for each in loaded:
        account = each.account
        each.whole = start <= account.snapshots[0].resume and account.published <= end
        if not each.whole:
            log.error(
                "The log has lost records since this group's snapshot; it goes on without them",
                extra={"group": each.group.name},
            )
            # Or the issues since the snapshot, and the steps that were open in it, would be published again.
            closed = [] if account.closed is None else [Close(account.closed)]
            issued = [] if account.issued is None else [Issue(account.issued)]
            await compute(each.apply, entries.encode(map(entries.own, in_order(closed, issued))))


async def add_waiting_input(
    scanner: Scanner, compute: Compute, group: Group, account: Account, tail: TopicPartition
) -> None:
    """For an export, which may outlive the log. Closes and issues are left out, as their output is unpublished."""
    start, end = await scanner.bounds(tail)
    if group.shelf and account.published <= end:  # a shorter log is not the one that the shelf points into
        await recall(scanner.clients, compute, tail, group, Wish(FOREVER), Outcome())
    async for records in scanner.read(tail, max(start, account.published), end):
        for record in records:
            if record.key == group.name.encode():
                group.apply([entry for entry in entries.decode(record.value) if entry.source], Outcome())
