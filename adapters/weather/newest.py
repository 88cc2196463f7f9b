"""One look at each source's newest run, for the commands."""

from collections.abc import AsyncIterator, Sequence
from math import ceil
from typing import NamedTuple

from adapters.weather.client import Client, Failure, ModelRun
from adapters.weather.sources import Cells, FeedSource, Part


class FetchedRun(NamedTuple):
    run: ModelRun
    parts: list[Part]
    lack: str | None


async def newest_runs(
    client: Client, sources: Sequence[FeedSource]
) -> AsyncIterator[tuple[FeedSource, str | None, FetchedRun | Failure]]:
    """For each source and group, its run or why there is none. A failure that is no one group's ends the source."""
    for source in sources:
        cells: Cells = {}
        try:
            run = await client.newest(source.model)
            for group in source.points:
                try:
                    await source.fetch(client, group, run, cells)
                except Failure as failure:
                    if not failure.is_local:
                        raise
                    yield source, group, failure
                else:
                    parts = source.parts(group, run, max(ceil(client.clock()), run.available or 0), cells)
                    yield source, group, FetchedRun(run, parts, source.lacks(group, cells))
        except Failure as failure:
            yield source, None, failure
