"""`windstreamer replay`."""

from pathlib import Path

import click

from adapters.errors import UserError
from adapters.files.options import FileOptions, file_options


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
    from datetime import UTC

    from adapters.backtest.replay import replay
    from adapters.intake.stamps import read_stamp

    settings = None
    if config:
        from adapters.config import load_settings

        settings = load_settings(config)
    first = read_stamp(start, UTC, None) if start else None
    if isinstance(first, tuple):
        raise UserError(f"--from: {first[1]}")
    history = files.read(settings, {"horizon": horizon, "leads": _listed(leads), "estimators": _listed(estimators)})
    replay(history, out, first)


def _listed(text: str | None) -> list[str]:
    return [word.strip() for word in (text or "").split(",") if word.strip()]
