"""Fetched weather runs as entries of a group's log.

A source counts as one more input partition, whose offsets follow from the run's start. So a group drops a part that it
already has, as it does any redelivery, and its state says which run it took last.
"""

from collections.abc import Awaitable, Callable, Collection, Mapping

from adapters.service.entries import FETCHED, Entry
from adapters.service.group import Group
from adapters.weather.feed import Taken
from adapters.weather.sources import Part

# Each run has so many offsets. Its last part takes the last, which shows that it is whole.
_OFFSETS = 1000


class GroupOutlet:
    """`running` gives the groups on this instance, and `append` returns once entries are in a group's log."""

    def __init__(
        self, running: Callable[[], Mapping[str, Group]], append: Callable[[str, list[Entry]], Awaitable[None]]
    ) -> None:
        self._running, self._append = running, append

    def held(self) -> Collection[str]:
        return self._running().keys()

    def taken(self, group: str, source: str) -> Taken | None:
        held = self._running().get(group)
        if not (mark := held and held.last_seen(FETCHED + source, 0)):
            return None
        start, place = divmod(mark[0], _OFFSETS)
        return Taken(start, mark[1] // 1000, whole=place == _OFFSETS - 1)

    async def deliver(self, group: str, source: str, run: Taken, parts: list[Part]) -> None:
        offsets = [run.start * _OFFSETS + place for place in (*range(len(parts) - 1), _OFFSETS - 1)]
        sources = ({"topic": FETCHED + source, "partition": 0, "offset": offset} for offset in offsets)
        entries = [
            Entry(where, 1000 * run.issued, run.issued, part) for where, part in zip(sources, parts, strict=True)
        ]
        await self._append(group, entries)
