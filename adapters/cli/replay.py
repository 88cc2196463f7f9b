"""`windstreamer replay`."""

from pathlib import Path

import click

from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError


@click.command("replay")
@file_options()
@click.option("--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="Folder for the output.")
@click.option("--config", type=click.Path(path_type=Path), help="Groups and [input] settings. Options override it.")
@click.option("--horizon", metavar="DURATION", help="How far ahead to forecast. Default: 6h.")
@click.option("--leads", metavar="LIST", help="The leads to write, such as 1h,3h. Default: every step.")
@click.option("--from", "start", metavar="TIME", help="Learn from everything, but write and score from this time on.")
@click.option("--estimators", metavar="LIST", help="The estimators to run, such as persistence,wiener.")
def command(
    files: FileOptions,
    out: Path,
    config: Path | None,
    horizon: str | None,
    leads: str | None,
    start: str | None,
    estimators: str | None,
) -> None:
    """Backtest on files, and write forecasts, scores and a report."""
    from rich.console import Console
    from rich.progress import Progress

    from adapters.backtest.replay import replay
    from adapters.backtest.summary import print_scores
    from adapters.config import load_settings
    from streamer.times import format_time

    settings = load_settings(config) if config else None
    first = _start(start, files.timezone or (settings and settings.input.timezone) or "UTC") if start else None
    history = files.read(settings, {"horizon": horizon, "leads": _listed(leads), "estimators": _listed(estimators)})
    last = max(int(times[-1]) for times in history.steps.values() if len(times))
    if first is not None and first > last:
        raise UserError(f"--from {format_time(first)} is after the last step, {format_time(last)}.")
    errors = Console(stderr=True)
    with Progress(console=errors, transient=True, refresh_per_second=4, disable=not errors.is_terminal) as progress:
        task = progress.add_task("Replaying", total=sum(map(len, history.steps.values())))
        scores = replay(history, out, first, lambda done: progress.update(task, completed=done))
    print_scores(scores)
    click.echo(f"\nWrote {out}; open {out / 'report.html'} in a browser.")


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
