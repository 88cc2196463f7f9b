"""Restores the groups of one log partition when it is taken over, and saves their snapshots."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

from aiokafka import TopicPartition

from adapters.errors import UserError
from adapters.kafka.client.clients import TROUBLE, Clients
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.instance import Instance
from adapters.kafka.state.ledger import Account, find_ledger
from adapters.kafka.state.rebuild import Restoring, load, replay
from adapters.kafka.state.transactor import Transactor
from adapters.service.compute import release_memory
from adapters.service.group import Group
from adapters.service.unsaved import LULL

log = logging.getLogger(__name__)

# Seconds. Saving a group is quicker than replaying its log, which makes up for any snapshot that is left out.
SNAPSHOTS_AT_STOP = 5.0
HAND_OVER_PATIENCE = SNAPSHOTS_AT_STOP + 1
# Log records, about a second's reading. A slow group's restore must read past all of its busy neighbours' records.
LONGEST_SCAN = 100_000


async def until_saved(clients: Clients, partition: int) -> None:
    """Give the partition's last owner time to save its groups. It is done when its ledger leaves nothing to replay."""
    place = TopicPartition(clients.config.topic("state"), partition)
    with suppress(TimeoutError):
        async with asyncio.timeout(HAND_OVER_PATIENCE), Scanner.open(clients) as scanner:
            while (ledger := await find_ledger(scanner, place)) and any(  # noqa: ASYNC110
                account.has_log_to_replay for account in ledger.groups.values()
            ):
                await asyncio.sleep(0.1)


class Snapshotter:
    def __init__(
        self,
        instance: Instance,
        transactor: Transactor,
        groups: dict[str, Group],
        unopened: set[str],
        fail: Callable[[str, Exception], None],
    ) -> None:
        """It fills `groups` with those that run, and `unopened` with those it cannot load. `fail` stops one."""
        self._instance, self._monitor, self._configs = instance, instance.monitor, instance.settings.groups
        self._transactor, self._groups, self._unopened, self._fail = transactor, groups, unopened, fail

    async def restore(self, names: Sequence[str]) -> int:
        """Gives the offset from which the log is to be read."""
        transactor, ledger, compute = self._transactor, self._transactor.ledger, self._instance.compute
        async with Scanner.open(self._instance.clients) as scanner:
            start, end = await scanner.bounds(transactor.log)
            if ledger.position > end:
                raise UserError(
                    f"{transactor.log.topic} is shorter than it was; see `A lost log` in docs/reference/failures.md."
                )
            ledger.position = max(ledger.position, start)
            for name in names:
                ledger.groups.setdefault(name, Account(published=ledger.position))
            loaded = await self._load(scanner)
            await replay(scanner, compute, loaded.values(), transactor.log)
        for name, account in ledger.groups.items():
            if name in loaded or (name in self._configs and not account.snapshots):
                await self._start(name, loaded.pop(name, None), start)
        await compute(release_memory)
        return min([ledger.position, *(ledger.groups[name].published for name in self._groups)])

    async def save_one(self, quiet_for: float) -> float | None:
        """Save one snapshot that is due. Gives the seconds until it is to be asked again, or None if none is due."""
        turn = self._instance.snapshot_turn
        for group in self._groups.values():
            if self._is_due(group, quiet_for):
                if turn.locked():
                    return 0.25
                async with turn:
                    await self._save(group)
                    await self._instance.compute(release_memory)
                return 0.0
        return None

    async def hand_over(self) -> None:
        deadline = time.monotonic() + SNAPSHOTS_AT_STOP
        for group in sorted(self._groups.values(), key=lambda group: -group.unsaved.work):
            account = self._transactor.ledger.groups[group.name]
            async with self._instance.snapshot_turn:
                if account.has_log_to_replay and time.monotonic() < deadline:
                    await self._save(group)

    def _is_due(self, group: Group, quiet_for: float) -> bool:
        account = self._transactor.ledger.groups[group.name]
        interval = self._instance.topics.snapshot_interval(self._instance.settings.state.snapshot_interval)
        newest = account.snapshots[0]
        if quiet_for >= LULL and account.published - newest.resume > LONGEST_SCAN:
            return True
        return account.needed < account.published and group.unsaved.is_due(newest.time, interval, quiet_for)

    async def _load(self, scanner: Scanner) -> dict[str, Restoring]:
        ledger, loaded = self._transactor.ledger, {}
        for name, account in ledger.groups.items():
            if name not in self._configs:
                log.warning("A group that is not in the config keeps its state", extra={"group": name})
            # Such a group runs on under its own settings while it holds back any of the log.
            if account.snapshots and (name in self._configs or account.needed < ledger.position):
                try:
                    async with self._instance.snapshot_turn:
                        loaded[name] = await load(
                            scanner, self._instance.compute, name, account, self._transactor.state
                        )
                except TROUBLE:
                    raise
                except Exception as error:
                    self._unopened.add(name)
                    self._fail(name, error)
        return loaded

    async def _start(self, name: str, restored: Restoring | None, log_start: int) -> None:
        compute, account = self._instance.compute, self._transactor.ledger.groups[name]
        async with self._instance.snapshot_turn:
            try:
                if restored:
                    stored, origin = restored.result(), restored.origin
                    group = await compute(stored.under, self._configs.get(name, stored.engine.config))
                    unchanged = restored.whole and group is stored and origin == "snapshot"
                else:
                    (group, origin), unchanged = await compute(self._instance.seeds.start, name), False
            except TROUBLE:
                raise
            except Exception as error:
                return self._fail(name, error)
            account.published = max(account.published, log_start)
            self._groups[name] = group
            if not unchanged:  # the log that follows must be replayed on this state, and under these settings
                await self._save(group)
                await compute(release_memory)
        log.info(
            "Group is running", extra={"group": name, "origin": origin, "partition": self._transactor.log.partition}
        )
        if name in self._configs and name in self._groups:
            group.unsaved.stagger(sorted(self._configs).index(name))
            group.report_missed_issues()
            self._monitor.restored(name, group.engine, origin)
            self._monitor.snapshot_saved(name, account.snapshots[0].size, account.snapshots[0].time)
        return None

    async def _save(self, group: Group) -> None:
        try:
            checkpoint = await self._instance.compute(group.checkpoint)
        except Exception as error:
            return self._fail(group.name, error)
        await self._transactor.save(group.name, checkpoint, group.shelf.first_offset)
        if group.name in self._configs:
            self._monitor.snapshot_saved(group.name, len(checkpoint))
        return None
