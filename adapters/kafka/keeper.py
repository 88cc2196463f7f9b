"""Restores the groups of one log partition when it is taken over, and saves their snapshots."""

import logging
import time
from collections.abc import Callable, Sequence

from adapters.errors import UserError
from adapters.kafka.clients import TROUBLE
from adapters.kafka.instance import Instance
from adapters.kafka.ledger import Account
from adapters.kafka.restore import restore
from adapters.kafka.scanner import Scanner
from adapters.kafka.store import Store
from adapters.service.compute import release_memory
from adapters.service.group import Group

log = logging.getLogger(__name__)

# The log makes up for any snapshot that is left out, and a hand-over should be quick.
SNAPSHOTS_AT_STOP = 2.0


class Keeper:
    def __init__(
        self, instance: Instance, store: Store, groups: dict[str, Group], fail: Callable[[str, Exception], None]
    ) -> None:
        """It fills `groups` with those that run. `fail` is to take one out again."""
        self._instance, self._monitor, self._configs = instance, instance.monitor, instance.settings.groups
        self._store, self._groups, self._fail = store, groups, fail

    async def restore(self, names: Sequence[str]) -> int:
        """Gives the offset from which the log is to be read."""
        store, ledger = self._store, self._store.ledger
        async with Scanner.open(self._instance.clients) as scanner:
            start, end = await scanner.bounds(store.log)
            if ledger.position > end:
                raise UserError(f"{store.log.topic} is shorter than it was; see `A lost log` in docs/failures.md.")
            ledger.position = max(ledger.position, start)
            for name in names:
                ledger.groups.setdefault(name, Account(published=ledger.position))
            for name, account in ledger.groups.items():
                if name not in self._configs:
                    log.warning("A group that is not in the config keeps its state", extra={"group": name})
                # Such a group runs on under its own settings while it holds back any of the log.
                if name in self._configs or (account.snapshots and account.needed < ledger.position):
                    async with self._instance.snapshot_turn:
                        await self._restore(scanner, name, start)
                        await self._instance.compute(release_memory)
        return min([ledger.position, *(ledger.groups[name].published for name in self._groups)])

    async def _restore(self, scanner: Scanner, name: str, log_start: int) -> None:
        compute, store, account = self._instance.compute, self._store, self._store.ledger.groups[name]
        try:
            if account.snapshots:
                stored, origin, whole = await restore(scanner, compute, name, account, store.state, store.log)
                group = await compute(stored.under, self._configs.get(name, stored.engine.config))
                unchanged = whole and group is stored and origin == "snapshot"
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
        log.info("Group is running", extra={"group": name, "origin": origin, "partition": store.log.partition})
        if name in self._configs and name in self._groups:
            group.report_missed_issues()
            self._monitor.restored(name, group.engine, origin)
            self._monitor.snapshot_saved(name, account.snapshots[0].size, account.snapshots[0].time)
        return None

    async def save_one(self, quiet_for: float) -> float | None:
        """Save one snapshot that is due. Gives the seconds until it is to be asked again, or None if none is due."""
        turn, interval = self._instance.snapshot_turn, self._instance.settings.state.snapshot_interval
        for name, group in self._groups.items():
            account = self._store.ledger.groups[name]
            if account.needed < account.published and group.snapshot_due(
                account.snapshots[0].time, interval, quiet_for
            ):
                if turn.locked():
                    return 0.25
                async with turn:
                    await self._save(group)
                    await self._instance.compute(release_memory)
                return 0.0
        return None

    async def hand_over(self) -> None:
        deadline = time.monotonic() + SNAPSHOTS_AT_STOP
        for group in sorted(self._groups.values(), key=lambda group: -group.unsaved_work):
            account = self._store.ledger.groups[group.name]
            async with self._instance.snapshot_turn:
                if account.snapshots[0].resume < account.published and time.monotonic() < deadline:
                    await self._save(group)

    async def _save(self, group: Group) -> None:
        try:
            checkpoint = await self._instance.compute(group.checkpoint)
        except Exception as error:
            return self._fail(group.name, error)
        await self._store.save(group.name, checkpoint)
        if group.name in self._configs:
            self._monitor.snapshot_saved(group.name, len(checkpoint))
        return None
