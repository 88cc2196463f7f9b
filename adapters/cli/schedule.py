"""`windstreamer schedule`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.schedule.periods import Schedule


@click.command("schedule")
@click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
@click.option("--day", metavar="DATE", help="The delivery day: 2026-06-02, today or tomorrow. Default: tomorrow.")
@click.option("--timezone", metavar="ZONE", help="The market's time zone, such as Europe/Paris. Default: UTC.")
@click.option("--period", metavar="DURATION", help="15min, 30min or 60min. Default: 15min.")
@click.option("--site", metavar="NAME", help="One site. Default: the group's total.")
@click.option("--group", metavar="NAME", help="The group, if the config has several.")
@click.option("--as-of", metavar="TIME", help="Use only the forecasts issued by this time. Default: now.")
@click.option(
    "--stamps",
    type=click.Choice(["end", "start"]),
    help="Which end of its interval a measurement's time marks. Default: end.",
)
@click.option(
    "--forecasts",
    type=click.Path(path_type=Path, exists=True),
    help="A replay's folder, its forecasts.parquet, or a file of forecast messages. Default: what `run` has published.",
)
def command(config: Path, forecasts: Path | None, **words: str | None) -> None:
    """Print a delivery day as CSV, with each period's mean power, energy and quantiles.

    Each period comes from the newest issue that covers it. If one has none, nothing is printed and it exits with 1.
    """
    import asyncio
    import time

    from adapters.config import load_settings
    from adapters.published import published_forecasts
    from adapters.schedule.periods import NotCovered, Schedule
    from adapters.schedule.request import read_request
    from adapters.schedule.table import as_csv

    settings = load_settings(config)
    schedule = Schedule(read_request(settings.groups, words, time.time()))
    if forecasts:
        _read(forecasts, schedule)
    else:
        asyncio.run(published_forecasts(settings, schedule))
    try:
        click.echo(as_csv(schedule).encode(), nl=False)
    except NotCovered as error:
        where = settings.kafka.topic("forecasts") if settings.kafka else settings.state.directory
        hint = "" if forecasts else f" It looked in {where}; for a replay's forecasts, give --forecasts."
        raise UserError(f"{error}{hint}") from None


def _read(path: Path, schedule: "Schedule") -> None:
    from adapters.backtest.folder import forecasts_path
    from adapters.schedule.files import read_file

    if path.is_dir():
        found = [file for file in (forecasts_path(path, "jsonl"), forecasts_path(path, "parquet")) if file.exists()]
        if not found:
            raise UserError(f"{path}: it has no forecasts.jsonl or forecasts.parquet; replay without --forecasts none.")
        path = found[0]
    if _is_parquet(path):
        from adapters.backtest.parquet import read_forecasts

        read_forecasts(path, schedule)
    else:
        read_file(path, schedule)


def _is_parquet(path: Path) -> bool:
    if not path.is_file():  # a look at a pipe would use up its start
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"
