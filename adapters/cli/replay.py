"""`windstreamer replay`."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, get_args

import click

from adapters.backtest.folder import ForecastFormat
from adapters.backtest.garbage import rare_collections
from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.files.records.history import History


@click.command("replay")
@file_options()
@click.option("--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="Folder for the output.")
@click.option("--config", type=click.Path(path_type=Path), help="Groups and [input] settings. Options override it.")
@click.option("--horizon", metavar="DURATION", help="How far ahead to forecast. Default: 6h.")
@click.option("--leads", metavar="LIST", help="The leads to write, such as 1h,3h. Default: every step.")
@click.option("--issue-every", metavar="DURATION", help="Forecast by the clock, such as every 24h. Default: each step.")
@click.option(
    "--issue-offset", metavar="DURATION", help="The first issue time of a day, from midnight UTC, such as 6h."
)
@click.option("--nwp-delay", metavar="DURATION", help="How long after its `issued` a weather-model run is available.")
@click.option("--from", "start", metavar="TIME", help="Learn from everything, but write and score from this time on.")
@click.option("--estimators", metavar="LIST", help="The estimators to run, such as persistence,wiener.")
@click.option(
    "--forecasts",
    type=click.Choice(get_args(ForecastFormat)),
    default="jsonl",
    help="Write the forecasts as messages, as a table for pandas and DuckDB, or not at all. Default: jsonl.",
)
@click.option(
    "--jobs", metavar="N", type=click.IntRange(1), help="How many groups to replay at once. Default: one for each core."
)
@rare_collections()
def command(
    files: FileOptions,
    out: Path,
    config: Path | None,
    horizon: str | None,
    leads: str | None,
    issue_every: str | None,
    issue_offset: str | None,
    nwp_delay: str | None,
    start: str | None,
    estimators: str | None,
    forecasts: ForecastFormat,
    jobs: int | None,
) -> None:
    """Backtest on files, and write forecasts, scores and a report."""
    from adapters.backtest.pool import usable_cores
    from adapters.backtest.replay import replay
    from adapters.backtest.summary import print_scores

    settings = None
    if config:
        from adapters.config import load_settings  # it loads all that the daemon can be set to

        settings = load_settings(config)
    zone = files.timezone or (settings and settings.input.timezone) or "UTC"
    first = read_moment("--from", start, zone) if start else None
    changes = {"horizon": horizon, "leads": _listed(leads), "estimators": _listed(estimators)}
    history = files.read(
        settings, changes | {"issue_every": issue_every, "issue_offset": issue_offset, "nwp_delay": nwp_delay}
    )
    work = count_work(history, first, lambda doubt: click.echo(f"Warning: {doubt}", err=True))
    jobs, portfolios = jobs or usable_cores(), settings.portfolios if settings else None
    with _progress_bar(work) as progress:
        scores = replay(history, out, first, progress, forecasts=forecasts, jobs=jobs, portfolios=portfolios)
    print_scores(scores)
    click.echo(f"\nWrote {out}; open {out / 'report.html'} in a browser.")


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int], None]]:
    """It has no thread of its own, since a process that has threads is not safe to fork."""
    from rich.console import Console

    if not (errors := Console(stderr=True)).is_terminal:
        yield lambda done: None
        return
    from rich.progress import Progress

    with Progress(console=errors, transient=True, auto_refresh=False) as bar:
        task, drawn = bar.add_task("Replaying", total=total), time.monotonic()

        def show(done: int) -> None:
            nonlocal drawn
            if time.monotonic() > drawn + 0.25:
                bar.update(task, completed=done, refresh=True)
                drawn = time.monotonic()

        yield show


def count_work(history: "History", first: int | None, warn: Callable[[str], None]) -> int:
    """About how many steps and issues there are. A replay that could give no forecast is an error."""
    from streamer.times import format_time

    begin, end = history.span()
    steps = {name: times for name, times in history.steps.items() if len(times)}
    end = max([end, *(int(times[-1]) for times in steps.values())])
    issues = [config.issue_times(begin - 1, end) for config in history.groups.values()]
    clocked = [name for name, config in history.groups.items() if config.issue_every]
    lasts = [(times[-1], "issue") for times in issues if times]
    lasts += [(int(times[-1]), "step") for name, times in steps.items() if name not in clocked]
    if not steps and not clocked:
        raise UserError("With no measurements, forecasts go by the clock; set --issue-every, such as 24h.")
    if not lasts:
        sentence = (
            f"No issue time falls between the first input, {format_time(begin)}, and the last, {format_time(end)}"
        )
        warn(f"{sentence}; check --issue-every and --issue-offset.")
    elif first is not None and first > max(lasts)[0]:
        raise UserError(f"--from {format_time(first)} is after the last {max(lasts)[1]}, {format_time(max(lasts)[0])}.")
    return sum(map(len, steps.values())) + sum(map(len, issues))


def read_moment(option: str, text: str, zone: str) -> int:
    from adapters.intake.values.stamps import Twice, find_zone, read_stamp

    try:
        stamp = read_stamp(text, find_zone(zone), None)
    except ValueError as error:
        raise UserError(f"--timezone: {error}") from None
    if isinstance(stamp, Twice):
        return stamp.first
    if not isinstance(stamp, int):
        raise UserError(f"{option}: {text!r} is not a time; write it as 2016-01-01 or 2016-01-01T12:00:00Z.")
    return stamp


def _listed(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]
