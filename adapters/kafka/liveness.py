"""Finds the faults that only a restart cures, and fails /healthz for them, so that the supervisor does restart."""

import asyncio
import logging
from time import monotonic

from aiokafka import TopicPartition

from adapters.errors import UserError
from adapters.kafka.client.clients import TROUBLE, Clients
from adapters.kafka.client.scanner import Scanner
from adapters.kafka.instance import Instance
from adapters.kafka.readiness import Readiness

log = logging.getLogger(__name__)

INTERVAL = 10.0
PATIENCE = 60.0
"""Time for an operator to make a deleted topic anew, and for this instance's clients to recover by themselves."""


async def watch_liveness(instance: Instance, readiness: Readiness) -> None:
    monitor, since = instance.monitor, None
    while True:
        await asyncio.sleep(INTERVAL)
        cause = await _curable(instance, readiness) if monitor.not_ready else None
        since = (since or monotonic()) if cause else None
        overdue = since is not None and monotonic() - since >= PATIENCE
        if overdue and not monitor.needs_restart:
            log.error(f"This instance needs a restart: {cause}")
        monitor.needs_restart = overdue


async def _curable(instance: Instance, readiness: Readiness) -> str | None:
    """It tries what a new process would do, which also reads the passwords and certificates anew."""
    try:
        await (fresh := Clients(instance.config)).reach()
        if missing := instance.availability.missing():
            return f"only a start creates {', '.join(missing)}"
        async with Scanner.open(fresh) as scanner:
            await scanner.ends([TopicPartition(instance.config.topic("log"), 0)])
    except (UserError, *TROUBLE):
        return None
    try:
        await instance.clients.reach()
    except UserError:
        return "the brokers take the password or certificate that is on disk now, and not the one from its start"
    return "new clients reach the brokers, and its own do not" if readiness.cut_off else None
