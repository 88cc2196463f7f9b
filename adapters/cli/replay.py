"""`windstreamer replay`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.files.history import History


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
) -> None:
    """Backtest on files, and write forecasts, scores and a report."""
    from rich.console import Console
    from rich.progress import Progress

    from adapters.backtest.replay import replay
    from adapters.backtest.summary import print_scores
    from adapters.config import load_settings

    settings = load_settings(config) if config else None
    first = _start(start, files.timezone or (settings and settings.input.timezone) or "UTC") if start else None
    changes = {"horizon": horizon, "leads": _listed(leads), "estimators": _listed(estimators)}
    history = files.read(
        settings, changes | {"issue_every": issue_every, "issue_offset": issue_offset, "nwp_delay": nwp_delay}
    )
    total = _count_work(history, first)
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, refresh_per_second=4, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Replaying", total=total)
        scores = replay(history, out, first, lambda done: progress.update(task, completed=done))
    print_scores(scores)
    click.echo(f"\nWrote {out}; open {out / 'report.html'} in a browser.")


def _count_work(history: "History", first: int | None) -> int:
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
        click.echo(f"Warning: {sentence}; check --issue-every and --issue-offset.", err=True)
    elif first is not None and first > max(lasts)[0]:
        raise UserError(f"--from {format_time(first)} is after the last {max(lasts)[1]}, {format_time(max(lasts)[0])}.")
    return sum(map(len, steps.values())) + sum(map(len, issues))


def _start(text: str, zone: str) -> int:
    from adapters.intake.stamps import Twice, find_zone, read_stamp

    try:
        stamp = read_stamp(text, find_zone(zone), None)
    except ValueError as error:
        raise UserError(f"--timezone: {error}") from None
    if isinstance(stamp, Twice):
        return stamp.first
    if not isinstance(stamp, int):
        raise UserError(f"--from: {text!r} is not a time; write it as 2016-01-01 or 2016-01-01T12:00:00Z.")
    return stamp


def _listed(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]
