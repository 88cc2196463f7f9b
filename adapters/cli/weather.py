"""`windstreamer weather`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.weather.client import Client
    from adapters.weather.runfile import RunFile
    from adapters.weather.sources import FeedSource

_FILE = click.Path(path_type=Path, dir_okay=False)


@click.command("weather")
@click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
@click.option("--since", metavar="DATE", help="Fetch the runs that started from this time on, in UTC. Needs --out.")
@click.option("--until", metavar="DATE", help="With --since: the latest start. Default: now.")
@click.option("--out", type=_FILE, help="The file for `replay --nwp`. Default: stdout.")
@click.option("--pressure-out", type=_FILE, help="Also fetch pressure fields, into this file for `replay --pressure`.")
@click.option("--dry-run", is_flag=True, help="With --since: only state the cost.")
def command(
    config: Path, since: str | None, until: str | None, out: Path | None, pressure_out: Path | None, dry_run: bool
) -> None:
    """Print each weather model's newest run as JSON lines, or fetch past runs for a backtest.

    With --since it states its cost in calls first, and the same command resumes where it stopped. It exits with 1 if
    a run could not be fetched. Weather data by Open-Meteo.com, under CC BY 4.0; the free tier is non-commercial.
    """
    import asyncio
    import time

    from adapters.config import load_settings
    from adapters.weather.backfill import subject_of
    from adapters.weather.client import Client
    from adapters.weather.runfile import RunFile
    from adapters.weather.sources import cautions, sources_of

    if not since and (until or dry_run):
        raise UserError("--until and --dry-run need --since.")
    if since and not out:
        raise UserError("--since needs --out, a file in which it can resume.")
    if out and pressure_out and out.resolve() == pressure_out.resolve():
        raise UserError("--out and --pressure-out need a file each.")
    settings = load_settings(config)
    if not settings.weather:
        raise UserError(f"{config} has no [weather] table; docs/tasks/weather-feed.md describes it.")
    weather = settings.weather.model_copy(update={"pressure": pressure_out is not None})
    sources, client = sources_of(weather, settings.groups), Client(weather)
    for caution in cautions(weather, settings.groups):
        _say(caution)
    paths = {source.name: pressure_out if source.name == "pressure" else out for source in sources}
    if since:
        first, last = _time("--since", since), _time("--until", until) if until else int(time.time())
        if first > min(last, time.time()):
            raise UserError(f"--since {since} is after {'--until' if first > last and until else 'the present'}.")
        opened = {path: RunFile(path, subject_of(settings.groups)) for path in set(paths.values()) if path}
        files = {name: opened[path] for name, path in paths.items() if path}
        succeeded = asyncio.run(_backfill(client, sources, files, first, last, dry_run))
    else:
        succeeded = asyncio.run(_newest(client, sources, paths))
    if not succeeded:
        raise SystemExit(1)


async def _newest(client: "Client", sources: Sequence["FeedSource"], paths: dict[str, Path | None]) -> bool:
    from collections import defaultdict

    from adapters.weather.newest import FetchedRun, newest_runs
    from adapters.weather.runfile import as_lines, progress_of

    for path in filter(None, paths.values()):
        if progress_of(path).exists():
            raise UserError(f"{path} holds past runs; add to it with --since, or choose another name.")
    lines: defaultdict[Path | None, list[bytes]] = defaultdict(list)
    failed = False
    async with client:
        async for source, group, answer in newest_runs(client, sources):
            if isinstance(answer, FetchedRun):
                lines[paths[source.name]].append(as_lines(str(group), answer.parts))
                if answer.lack:
                    _say(answer.lack)
            else:
                failed |= answer.reason != "outside"
                _say(f"{source.name}{f' for {group}' if group else ''}: {answer}")
    for target, chunks in lines.items():
        with click.open_file(target or "-", "wb") as file:
            file.writelines(chunks)
    return bool(lines) and not failed


async def _backfill(
    client: "Client",
    sources: Sequence["FeedSource"],
    files: dict[str, "RunFile"],
    since: int,
    until: int,
    dry_run: bool,
) -> bool:
    from math import ceil

    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from adapters.weather.allowance import FREE_CALLS
    from adapters.weather.backfill import Backfill
    from streamer.times import DAY

    console = Console(stderr=True)
    backfill = Backfill(client, files, lambda text: console.out(text, highlight=False))
    async with client:
        tasks = await backfill.plan(sources, since, until)
        calls = ceil(sum(task.source.calls() for task in tasks))
        _say(f"This costs about {calls:,} calls.")
        if client.config.is_free_tier and calls > FREE_CALLS[DAY]:
            _say(f"The free tier allows {FREE_CALLS[DAY]:,} a day, so it needs {ceil(calls / FREE_CALLS[DAY])} days.")
        if dry_run:
            return True
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
            for task in progress.track(tasks, description="Fetching"):
                await backfill.fetch(task)
    fetched, absent, failed = (backfill.tally[outcome] for outcome in ("fetched", "absent", "failed"))
    _say(f"Fetched {fetched:,} runs{f'; {absent:,} are not in the archive' if absent else ''}.")
    if failed:
        _say(f"{failed:,} runs failed. The same command tries them again.")
    return not failed and any(file.has_runs for file in files.values())


def _time(option: str, text: str) -> int:
    from datetime import UTC

    from adapters.intake.values.stamps import read_stamp

    if not isinstance(stamp := read_stamp(text, UTC, None), int):
        raise UserError(f"{option}: {text!r} is not a time; write it as 2026-04-02 or 2026-04-02T12:00:00Z.")
    return stamp


def _say(text: str) -> None:
    click.echo(text, err=True)
