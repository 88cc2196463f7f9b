"""One log partition's worker: fence, restore, and then fold the log, one transaction for each batch.

After any error it drops its producer and all it holds in memory, and takes over afresh.
"""

import asyncio
import logging
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from aiokafka import AIOKafkaConsumer, ConsumerRecord

from adapters.errors import UserError
from adapters.kafka.client.appender import outgoing
from adapters.kafka.client.clients import TROUBLE, Outgoing, started
from adapters.kafka.instance import Instance
from adapters.kafka.state.ledger import Account
from adapters.kafka.state.pace import Pace
from adapters.kafka.state.recall import recall
from adapters.kafka.state.transactor import Transactor
from adapters.kafka.work.closer import Closer
from adapters.kafka.work.snapshotter import Snapshotter
from adapters.service import entries
from adapters.service.compute import release_memory
from adapters.service.group import Group, Outcome, report_failure
from adapters.service.shelf import Wish
from adapters.service.unsaved import LULL

log = logging.getLogger(__name__)

BATCH_RECORDS = 500
BATCH_MESSAGES = 2000
BATCH_SECONDS = 0.5
IDLE_WAKE = 10.0


@dataclass
class _Batch:
    end: int
    offsets: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    outcomes: defaultdict[str, Outcome] = field(default_factory=lambda: defaultdict(Outcome))
    failures: dict[str, Exception] = field(default_factory=dict)
    outputs: list[Outgoing] = field(default_factory=list)
    began: float = 0.0

    def fail(self, name: str, error: Exception) -> None:
        self.failures[name] = error
        self.outcomes.pop(name, None)

    def is_full(self, most_messages: int) -> bool:
        messages = sum(len(outcome.messages) for outcome in self.outcomes.values())
        return messages >= most_messages or time.monotonic() > self.began + BATCH_SECONDS


class Worker:
    def __init__(self, instance: Instance, partition: int, confirm: Callable[[int], Awaitable[None]]) -> None:
        self._instance, self._monitor, self._configs = instance, instance.monitor, instance.settings.groups
        self.partition, self._confirm = partition, confirm
        self._names = sorted(name for name in self._configs if instance.config.partition_of(name) == partition)
        self._groups: dict[str, Group] = {}
        self._failed: set[str] = set()
        self._snapshotter: Snapshotter
        self.unopened: set[str] = set()
        """The groups whose state or log is damaged, or of a newer version."""
        self._pace = Pace()
        self._moved, self._ended = asyncio.Event(), asyncio.Event()
        self._last_input = self._last_step = 0.0
        self.position = 0
        self.settled = False
        """Whether each of its groups is either running or known to have failed."""

    @property
    def groups(self) -> dict[str, Group]:
        """Those of the config that are running."""
        return {name: group for name, group in self._groups.items() if name in self._configs and self.settled}

    async def run(self) -> None:
        try:
            await self._instance.keep_running("A worker", self._take_over, partition=self.partition)
        finally:
            if not self._instance.stop.is_set():  # the partition has moved
                await self._instance.compute(release_memory)

    async def hand_over(self) -> None:
        """The partition has moved: finish the batch in hand, and save its groups for the next owner."""
        if self.settled and self._groups:
            self._ended.clear()
            self._moved.set()
            await self._ended.wait()

    def leave(self) -> None:
        for name in self._names:
            self._monitor.lost(name)

    async def _take_over(self) -> None:
        instance = self._instance
        try:
            for name in self._names:
                self._monitor.gained(name)
            await self._confirm(self.partition)
            async with Transactor.take(instance.clients, instance.admin, self.partition, self._pace) as transactor:
                self._snapshotter = Snapshotter(instance, transactor, self._groups, self.unopened, self._fail)
                self.position = await self._snapshotter.restore(self._names)
                async with started(
                    instance.clients.consumer(auto_offset_reset="none", fetch_max_wait_ms=5000)
                ) as reader:
                    reader.assign([transactor.log])
                    reader.seek(transactor.log, self.position)
                    self._settle()
                    await self._serve(transactor, reader)
                    if instance.stop.is_set() or self._moved.is_set():
                        await self._snapshotter.hand_over()
        except UserError as error:  # nothing that a retry could mend
            log.error(str(error), extra={"groups": self._names})
            self.unopened.update(self._names)
            for name in self._names:
                self._monitor.failed(name, str(error))
            self._settle()
            await instance.stop.wait()
        finally:
            self._groups.clear()
            self.unopened.clear()
            self._failed, self.settled = set(), False
            self._ended.set()

    def _settle(self) -> None:
        self.settled = True
        self._last_input = self._last_step = time.monotonic()
        self._instance.changed.set()

    async def _serve(self, transactor: Transactor, reader: AIOKafkaConsumer) -> None:
        def read() -> asyncio.Task[dict[object, list[ConsumerRecord]]]:
            return asyncio.create_task(reader.getmany(timeout_ms=60_000, max_records=BATCH_RECORDS))

        closer, queue = Closer(self._instance, transactor.log, self._groups), deque[ConsumerRecord]()
        reading, endings = read(), [asyncio.create_task(each.wait()) for each in (self._instance.stop, self._moved)]
        try:
            while not any(ending.done() for ending in endings):
                if reading.done() and not queue:
                    queue.extend(reading.result().get(transactor.log, ()))
                    reading = read()
                if queue and not await self._take(transactor, queue):
                    return
                deadline = await closer.advance(self.position)
                rest = min(await self._tidy(transactor, busy=bool(queue) or closer.waiting), deadline - time.time())
                if not queue and not closer.ready(self.position):
                    waits = [reading, *endings, *closer.pending]
                    await asyncio.wait(waits, timeout=rest, return_when=asyncio.FIRST_COMPLETED)
        finally:
            closer.cancel()
            for task in reading, *endings:
                task.cancel()

    async def _take(self, transactor: Transactor, queue: deque[ConsumerRecord]) -> bool:
        """Fold and commit one batch. False if a group must be restored before the next."""
        ledger, start = transactor.ledger, self.position
        batch = _Batch(start)
        while wished := await self._instance.compute(self._fold, queue, ledger.groups, batch):
            await self._recall(transactor, batch, *wished)
        for name, error in batch.failures.items():
            self._fail(name, error)
        for name in batch.offsets.keys() - ledger.groups.keys():
            if batch.offsets[name][-1] >= ledger.position:
                log.warning("The log is kept for a group that this config lacks", extra={"group": name})
                ledger.groups[name] = Account(published=max(start, ledger.position))
        for name, account in ledger.groups.items():
            account.pass_over(start, batch.end, batch.offsets.get(name, ()), applied=name in self._groups)
            if name in self._groups:
                engine = self._groups[name].engine
                account.closed, account.issued = engine.closed, engine.issued if engine.config.issue_every else None
        self.position, ledger.position = batch.end, max(ledger.position, batch.end)
        resting = [ledger.groups[name] for name in ledger.groups.keys() - self._groups.keys() - self._failed]
        woken = any(account.snapshots and account.published < self.position for account in resting)
        if batch.outputs or woken:
            await self._commit(transactor, batch.outputs)
        for name, outcome in batch.outcomes.items():
            if outcome.steps or outcome.issues:
                self._last_step = time.monotonic()
            if name in self._configs:
                self._groups[name].report(outcome, self._monitor)
        self._last_input = time.monotonic()
        return not woken

    def _fold(
        self, queue: deque[ConsumerRecord], accounts: dict[str, Account], batch: _Batch
    ) -> tuple[str, Wish] | None:
        """Runs off the loop, and before the transaction begins, so that slow work can time out neither.

        It stops before a record that needs input from a shelf, and says whose and which. It is then to be called again.
        """
        batch.began = batch.began or time.monotonic()
        while queue:
            record = queue[0]
            name = (record.key or b"").decode(errors="replace")
            if name in self._groups and name not in batch.failures and record.offset >= accounts[name].published:
                try:
                    if wish := self._groups[name].shelf.wish(logged := entries.decode(record.value)):
                        return name, wish
                    self._groups[name].apply(logged, batch.outcomes[name], record.offset)
                except Exception as error:
                    batch.fail(name, error)
            batch.end = queue.popleft().offset + 1
            if name:
                batch.offsets[name].append(record.offset)
            if batch.is_full(self._pace.portion(BATCH_MESSAGES)):
                break
        for name, outcome in list(batch.outcomes.items()):
            try:
                batch.outputs += [outgoing(self._instance.config, message) for message in outcome.messages]
            except TypeError as error:
                batch.fail(name, error)
        return None

    async def _recall(self, transactor: Transactor, batch: _Batch, name: str, wish: Wish) -> None:
        instance = self._instance
        try:
            await recall(
                instance.clients, instance.compute, transactor.log, self._groups[name], wish, batch.outcomes[name]
            )
        except TROUBLE:
            raise
        except Exception as error:
            batch.fail(name, error)

    async def _commit(self, transactor: Transactor, outputs: list[Outgoing]) -> None:
        began = time.monotonic()
        try:
            await transactor.commit(outputs)
        except Exception:
            self._monitor.commit_failed()
            raise
        self._monitor.commit_took(time.monotonic() - began)

    async def _tidy(self, transactor: Transactor, busy: bool) -> float:
        """Save one snapshot that is due, or commit a position that gave no output. Gives the seconds it can rest."""
        now = time.monotonic()
        if (rest := await self._snapshotter.save_one(quiet_for=0.0 if busy else now - self._last_step)) is not None:
            return rest
        if (since_input := now - self._last_input) < LULL:
            return LULL - since_input
        if transactor.ledger.position != transactor.committed_position:
            await self._commit(transactor, [])
        return IDLE_WAKE

    def _fail(self, name: str, error: Exception) -> None:
        """Its account stays where it is, so the log waits for it, and a later takeover resumes with nothing lost."""
        self._groups.pop(name, None)
        self._failed.add(name)
        if isinstance(error, entries.LogError):
            self.unopened.add(name)
        report_failure(name, error, self._monitor)
