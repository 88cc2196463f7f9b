"""`windstreamer schedule`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.schedule.periods import Schedule

_WHERE_PATHS_ARE = "Give --forecasts the folder of a replay that had `scenarios`, with its scenarios.jsonl."


@click.command("schedule")
@click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
@click.option(
    "--day", metavar="DATE", help="2026-06-02, today, tomorrow, or a range: today..2026-06-05. Default: tomorrow."
)
@click.option("--timezone", metavar="ZONE", help="The market's time zone, such as Europe/Paris. Default: UTC.")
@click.option("--period", metavar="DURATION", help="5min, 15min, 30min, 60min or day. Default: 15min.")
@click.option("--site", metavar="NAME", help="One site. Default: the group's total.")
@click.option("--all-sites", flag_value="true", help="Each site, one after the other.")
@click.option("--group", metavar="NAME", help="The group, if the config has several.")
@click.option("--portfolio", metavar="NAME", help="The sum of the groups that [portfolios] lists under this name.")
@click.option("--as-of", metavar="TIME", help="Use only the forecasts issued by this time. Default: now.")
@click.option(
    "--stamps",
    type=click.Choice(["end", "start"]),
    help="Which end of its interval a measurement's time marks. Default: the group's `stamps`.",
)
@click.option("--max-age", metavar="DURATION", help="Fail if a forecast that it rests on is older, such as 90min.")
@click.option("--unit", metavar="UNIT", help="kW or MW, and so kWh or MWh. Default: that of the capacities.")
@click.option(
    "--capacity-unit", metavar="UNIT", help="The unit of the capacities, or by group: north=kW,south=MW. Default: kW."
)
@click.option(
    "--decimals", metavar="N", help="Decimals of power; energy has one more. Default: five figures at capacity."
)
@click.option("--decimal", metavar="MARK", help="The decimal mark: . or , Default: a point.")
@click.option(
    "--delimiter", metavar="MARK", help=", or ; or tab. Default: a comma or, with decimal commas, a semicolon."
)
@click.option(
    "--forecasts",
    type=click.Path(path_type=Path, exists=True),
    help="A replay's folder, its forecasts.parquet, or a file of forecast messages. Default: what `run` has published.",
)
def command(config: Path, forecasts: Path | None, **words: str | None) -> None:
    """Print delivery days as CSV, with each period's power, energy, quantiles and restrictions.

    Each period comes from the newest issue that covers it. If one has none, nothing is printed and it exits with 1.
    An issue that is overdue gives a warning.
    """
    import asyncio
    import time

    from adapters.config import load_settings
    from adapters.published import published_forecasts
    from adapters.schedule.periods import NotCovered, Schedule
    from adapters.schedule.request import read_requests
    from adapters.schedule.table import as_table

    settings = load_settings(config)
    schedules = list(map(Schedule, read_requests(settings.groups, words, time.time(), settings.portfolios)))
    if forecasts:
        _read(forecasts, schedules)
    else:
        asyncio.run(published_forecasts(settings, *schedules))
    try:
        text, warnings = as_table(schedules, settings.input.units.power is not None)
    except NotCovered as error:
        where = settings.kafka.topic("forecasts") if settings.kafka else settings.state.directory
        hint = "" if forecasts else f" It looked in {where}; for a replay's forecasts, give --forecasts."
        raise UserError(f"{error}{hint}") from None
    if settings.restrictions and not forecasts:
        from adapters.service.listing import read_listing

        try:
            read_listing(settings, int(time.time()))
        except UserError as error:
            warnings.append(f"The restrictions file is not used, so changes to it are missing. {error}")
    click.echo(text.encode(), nl=False)
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def _read(path: Path, schedules: "list[Schedule]") -> None:
    from adapters.backtest.folder import forecasts_path
    from adapters.schedule.files import read_file, read_paths

    if path.is_dir():
        found = [file for file in (forecasts_path(path, "jsonl"), forecasts_path(path, "parquet")) if file.exists()]
        if not found:
            raise UserError(f"{path}: it has no forecasts.jsonl or forecasts.parquet; replay without --forecasts none.")
        path = found[0]
    if _is_parquet(path):
        from adapters.backtest.parquet import read_forecasts

        for schedule in schedules:
            read_forecasts(path, schedule)
    else:
        read_file(path, *schedules)
    if path.stem == "forecasts" and (paths := path.with_name("scenarios.jsonl")).is_file():
        read_paths(paths, *schedules)
    else:
        for schedule in schedules:
            schedule.paths_fault = schedule.paths_fault or _WHERE_PATHS_ARE


def _is_parquet(path: Path) -> bool:
    if not path.is_file():  # a look at a pipe would use up its start
        return False
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"
