"""The right to write for one log partition: its transactions, its ledger and its snapshots."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import islice

from aiokafka import TopicPartition, errors
from aiokafka.admin import RecordsToDelete

from adapters.kafka.client.clients import DEADLINE, TROUBLE, Clients, Outgoing, describe, send_all, started
from adapters.kafka.client.insides.admin import Admin
from adapters.kafka.client.insides.producer import Producer
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.state.ledger import PartitionLedger, Saved, chunk_key, chunks, find_ledger
from adapters.kafka.state.pace import Pace
from adapters.kafka_config import KafkaConfig

log = logging.getLogger(__name__)

# 8 MB, and fewer while the broker takes them slowly.
CHUNKS_PER_TRANSACTION = 16


class Transactor:
    """After any error it must be thrown away, as must all that was built on it: a commit's outcome may be unknown."""

    ledger: PartitionLedger

    def __init__(self, config: KafkaConfig, partition: int, producer: Producer, admin: Admin, pace: Pace) -> None:
        self.log = TopicPartition(config.topic("log"), partition)
        self.state = TopicPartition(config.topic("state"), partition)
        self._config, self._producer, self._admin, self._pace = config, producer, admin, pace
        self.committed_position = -1

    @staticmethod
    @asynccontextmanager
    async def take(
        clients: Clients, admin: Admin, partition: int, pace: Pace | None = None
    ) -> AsyncIterator["Transactor"]:
        """Starting the producer fences every earlier one and settles its transaction. Only then is the ledger final."""
        config, pace = clients.config, pace or Pace()
        name, timeout = config.transactional_id(partition), pace.next_timeout()
        async with started(clients.producer(transactional_id=name, transaction_timeout_ms=1000 * timeout)) as producer:
            pace.granted(timeout)
            transactor = Transactor(config, partition, producer, admin, pace)
            async with Scanner.open(clients) as scanner:
                transactor.ledger = await find_ledger(scanner, transactor.state) or await transactor._first_ledger(
                    scanner
                )
            transactor.committed_position = transactor.ledger.position
            yield transactor

    async def commit(self, outputs: Iterable[Outgoing] = ()) -> None:
        """Publish the outputs and the ledger, all or nothing."""
        async with self._transaction():
            await send_all(self._producer, outputs)

    async def save(self, group: str, checkpoint: bytes, shelved: int | None = None) -> None:
        """Store a snapshot of the group as it is at its published offset, in place of the older of its two."""
        account = self.ledger.groups[group]
        del account.snapshots[1:]
        slot = 1 - account.snapshots[0].slot if account.snapshots else 0
        waiting, offsets = chunks(self.state, group, slot, checkpoint), list[int]()
        part = list(islice(waiting, self._pace.portion(CHUNKS_PER_TRANSACTION)))
        while part:
            async with self._transaction():
                offsets += await send_all(self._producer, part)
                account.chunks = max(account.chunks, len(offsets))
                if not (part := list(islice(waiting, self._pace.portion(CHUNKS_PER_TRANSACTION)))):
                    place = {"slot": slot, "first": offsets[0], "last": offsets[-1], "size": len(checkpoint)}
                    saved = Saved(**place, time=time.time(), resume=account.published, shelved=shelved)
                    account.snapshots.insert(0, saved)
        await self._trim()

    async def forget(self, group: str) -> None:
        """Drop a group's state, and its claim on the log."""
        if account := self.ledger.groups.pop(group, None):
            keys = [chunk_key(group, slot, index) for slot in (0, 1) for index in range(account.chunks)]
            await self.commit(Outgoing(self.state.topic, key, None, self.state.partition) for key in keys)
            await self._trim()

    @asynccontextmanager
    async def _transaction(self) -> AsyncIterator[None]:
        """It never aborts, which fails after a fence. The next producer's start does that."""
        position = self.ledger.position
        try:
            with self._pace.transaction():
                async with asyncio.timeout(DEADLINE):
                    await self._producer.begin_transaction()
                yield
                await send_all(self._producer, [self.ledger.record(self.state)])
                await self._commit_at(position)
        except errors.KafkaError as error:
            raise error from self._producer.fatal_error()
        self.committed_position = position

    async def _commit_at(self, position: int) -> None:
        async with asyncio.timeout(DEADLINE):
            if position != self.committed_position:
                # For the usual lag tools. Offsets expire, and cannot be read back reliably, so the ledger rules.
                await self._producer.send_offsets_to_transaction({self.log: position}, self._config.worker_group)
            await self._producer.commit_transaction()

    async def _trim(self) -> None:
        try:
            async with asyncio.timeout(DEADLINE):
                await self._admin.delete_records({self.log: RecordsToDelete(self.ledger.needed)})
        except TROUBLE as error:
            log.warning(f"Cannot trim the log: {describe(error)}", extra={"partition": self.log.partition})

    async def _first_ledger(self, scanner: Scanner) -> PartitionLedger:
        start, _ = await scanner.bounds(self.log)
        earlier = (await self._admin.list_consumer_group_offsets(self._config.worker_group)).get(self.log)
        if earlier and earlier.offset > 0:
            log.error(
                f"{self.state.topic} has lost its content, so these groups learn afresh from where they were",
                extra={"partition": self.log.partition},
            )
            start = max(start, earlier.offset)
        return PartitionLedger(partitions=self._config.partitions, position=start)
