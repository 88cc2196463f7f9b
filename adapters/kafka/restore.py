"""A group as of its last published output: its snapshot, plus the log since, with that output withheld."""

import logging
from typing import NamedTuple

from aiokafka import TopicPartition

from adapters.kafka.ledger import Account, read_snapshot
from adapters.kafka.scanner import Scanner
from adapters.monitoring.monitor import Origin
from adapters.service import entries
from adapters.service.compute import Compute
from adapters.service.group import Group, Outcome
from adapters.service.issuing import in_order
from streamer.records import Close, Issue
from streamer.state.snapshot import DamagedSnapshotError

log = logging.getLogger(__name__)


class Restored(NamedTuple):
    group: Group
    origin: Origin
    whole: bool
    """False if the log had lost records that the snapshot needed."""


async def restore(
    scanner: Scanner,
    compute: Compute,
    name: str,
    account: Account,
    state: TopicPartition,
    tail: TopicPartition | None,
) -> Restored:
    """Damaged snapshots are dropped from `account`, so that the next one takes their place and not a sound one's."""
    for age, saved in enumerate(account.snapshots):
        try:
            group = await compute(Group.from_checkpoint, await read_snapshot(scanner, state, name, saved))
        except DamagedSnapshotError as error:
            log.warning("A snapshot is damaged", extra={"group": name, "offset": saved.first, "cause": str(error)})
        else:
            del account.snapshots[:age]
            break
    else:
        raise DamagedSnapshotError(
            f"all its snapshots are damaged; start it afresh with `windstreamer state reset {name}`"
        )
    start, end = await scanner.bounds(tail) if tail else (0, 0)
    async for records in scanner.read(tail, max(start, saved.resume), min(end, account.published)):
        if own := [record.value for record in records if record.key == name.encode()]:
            await compute(_replay, group, own)
    whole = start <= saved.resume and account.published <= end
    if not whole:
        log.error(
            "The log has lost records since this group's snapshot; it goes on without them", extra={"group": name}
        )
        # Or the issues since the snapshot, and the steps that were open in it, would be published again.
        closed = [] if account.closed is None else [Close(account.closed)]
        issued = [] if account.issued is None else [Issue(account.issued)]
        await compute(group.apply, map(entries.own, in_order(closed, issued)), Outcome())
    return Restored(group, "older_snapshot" if age else "snapshot", whole)


async def add_waiting_input(scanner: Scanner, group: Group, account: Account, tail: TopicPartition) -> None:
    """For an export, which may outlive the log. Closes and issues are left out, as their output is unpublished."""
    start, end = await scanner.bounds(tail)
    async for records in scanner.read(tail, max(start, account.published), end):
        for record in records:
            if record.key == group.name.encode():
                group.apply([entry for entry in entries.decode(record.value) if entry.source], Outcome())


def _replay(group: Group, values: list[bytes]) -> None:
    for value in values:
        group.apply(entries.decode(value), Outcome())
