"""Keeps the restrictions of this instance's groups equal to those of a file.

It stores nothing. Those from the file have a prefix to their id, so a group's own state shows which it has, also after
a restart or a hand-over. The difference enters the group's log like any input, and does no harm if it does so twice.
"""

import asyncio
import hashlib
import logging
import time
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable, Mapping
from math import inf
from typing import NamedTuple

from adapters.config import Settings
from adapters.errors import UserError
from adapters.intake.records.restrictions import Addressed, withdrawal
from adapters.monitoring.monitor import FileHealth, Monitor
from adapters.schedule.periods import FROM_THE_FILE
from adapters.service.compute import Compute
from adapters.service.entries import Entry
from adapters.service.group import Group
from adapters.service.listing import Listing
from adapters.weather.client import Failure
from streamer.delivery.restrictions import MAX_VERSIONS, REMEMBERED
from streamer.records import MAX_RESTRICTION_ID, Restriction

log = logging.getLogger(__name__)

POLL = 1.0
# An instance that has lost a group may yet write its own copy of the file, so groups are compared again and again.
COMPARE_EVERY = 10.0
TAKEN_WITHIN = 60.0
ROWS_PER_ENTRY = 200


class _Sent(NamedTuple):
    subject: str
    """What the group held, and what was to change."""
    at: float


class Watch:
    def __init__(
        self,
        settings: Settings,
        monitor: Monitor,
        compute: Compute,
        running: Callable[[], Mapping[str, Group]],
        append: Callable[[str, list[Entry]], Awaitable[None]],
    ) -> None:
        """`running` gives the groups on this instance, and `append` returns once entries are in a group's log."""
        self._listing, self._compute, self._running, self._append = Listing(settings), compute, running, append
        self._health = monitor.restrictions_file = FileHealth()
        self._compared: dict[str, float] = {}
        self._sent: dict[str, _Sent] = {}
        self._troubles: dict[str, str] = {}

    async def run(self) -> None:
        while True:
            await self.look(time.time())
            await asyncio.sleep(POLL)

    async def look(self, now: float) -> None:
        if await asyncio.to_thread(self._listing.refresh, now):
            self._compared.clear()
        groups, rows = self._running(), self._listing.rows
        for name, group in groups.items() if rows is not None else ():
            if rows is not None and now >= self._compared.get(name, -inf) + COMPARE_EVERY:
                self._compared[name] = now
                self._troubles.pop(name, None)
                try:
                    await self._update(group, rows, now)
                except (UserError, Failure) as error:
                    self._troubles[name] = f"{self._listing.path} does not reach the group {name}. {error}"
        self._report(self._listing.fault or next(filter(None, map(self._troubles.get, groups)), None), now)

    async def _update(self, group: Group, rows: list[Addressed], now: float) -> None:
        held = await self._compute(group.engine.restrictions)
        changes = await asyncio.to_thread(difference, held, rows, group.name, int(now))
        if not changes:
            self._sent.pop(group.name, None)
            return
        subject, sent = repr([held, [one[1:] if not one.cancelled else one.id for one in changes]]), self._sent
        if group.name in sent and sent[group.name].subject == subject:
            if now > sent[group.name].at + TAKEN_WITHIN:
                raise UserError("Its changes wait in the log, or were rejected.")
            return
        if len(held) + len(changes) > MAX_VERSIONS and not all(one.cancelled for one in changes):
            raise UserError(f"A group holds {MAX_VERSIONS:,} restrictions at most, those of the last 30 days included.")
        source = {"file": str(self._listing.path)}
        parts = (changes[at : at + ROWS_PER_ENTRY] for at in range(0, len(changes), ROWS_PER_ENTRY))
        await self._append(group.name, [Entry(source, 0, now, part) for part in parts])
        sent[group.name] = _Sent(subject, now)
        withdrawn = [one.id for one in changes if one.cancelled]
        facts = {"group": group.name, "new_or_changed": len(changes) - len(withdrawn), "withdrawn": withdrawn[:20]}
        log.info("The restrictions file has changed a group's restrictions", extra=facts)

    def _report(self, fault: str | None, now: float) -> None:
        health = self._health
        if fault and fault != health.fault:
            log.error(f"The restrictions file is not used, and what was in force stays so. {fault}")
        elif health.fault and not fault:
            log.info("The restrictions file is used again")
        health.fault, health.failing_since = fault, (health.failing_since or now) if fault else None


def difference(held: Iterable[Restriction], rows: list[Addressed], group: str, now: int) -> list[Restriction]:
    """What makes a group's restrictions those of the file, whose `rows` are in the order of their announcement.

    An id that the file has is the file's. So it replaces what a replay or `send` has made of the same row.
    """
    versions: defaultdict[str, list[Restriction]] = defaultdict(list)
    for one in sorted(held, key=lambda one: one.issued):
        versions[one.id].append(one)
    announced = {row.restriction.id: row for row in rows if row.restriction.issued <= now}
    wanted = {
        (name := _own_id(one.id)): one._replace(id=name)
        for one, groups in announced.values()
        if group in groups and not one.cancelled
    }
    unwanted = {name for name in versions if name.startswith(FROM_THE_FILE) or name in announced} - wanted.keys()
    changes = []
    for one in *wanted.values(), *(withdrawal(now, name) for name in sorted(unwanted)):
        if not (before := versions.get(one.id)):
            changes += [one] * (not _is_long_over(one, now))
        elif not (_is_void(one, now) and _is_void(before[-1], now)) and repr(one[1:]) != repr(before[-1][1:]):
            # It must also overrule the versions that count from a later time on.
            changes += [one._replace(issued=at) for at in sorted({now, *(max(x.issued, now) for x in before)})]
    return changes


def _own_id(name: str) -> str:
    if len(own := FROM_THE_FILE + name) <= MAX_RESTRICTION_ID:
        return own
    return own[: MAX_RESTRICTION_ID - 16] + hashlib.sha256(name.encode(errors="replace")).hexdigest()[:16]


def _is_long_over(one: Restriction, now: int) -> bool:
    """An engine forgets such a one, and would be given it again and again."""
    return one.until is not None and one.until < now - REMEMBERED


def _is_void(one: Restriction, now: int) -> bool:
    return one.cancelled or _is_long_over(one, now)
