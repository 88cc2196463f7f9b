"""Compares windstreamer with persistence, river and an offline LightGBM on your own measurements.

    pip install -e '.[benchmarks]'
    python -m benchmarks.accuracy FILE... --sites sites.csv --leads 1h,3h,6h --from 2016-01-01

Files are read as `windstreamer replay` reads them. All forecasters are scored on the same forecasts: those whose
outcome and whose value at the issue time were both measured. A missing mean counts as persistence.
"""

import sys
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path

import click
import numpy as np
import orjson
from rich.console import Console
from rich.table import Table

from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError
from benchmarks.comparison import streamed
from benchmarks.comparison.observations import Forecasts, Observations, observe
from streamer.times import format_duration, format_time

QUANTITIES = {"speed": ["speed"], "vector": ["u", "v"], "power": ["power"]}
PEERS = ("river", "lightgbm")
DIGITS = {"rmse": 3, "skill": 1, "pinball": 4, "coverage": 1}


def figures(seen: Observations, forecasts: Forecasts) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each quantity and measure, with its value per lead over all sites."""
    persistence = seen.persistence()
    for quantity, channels in QUANTITIES.items():
        if channels[0] not in seen.channels:
            continue
        truth = np.array([seen.outcomes(channel) for channel in channels])
        last, mean = (np.array([source[channel] for channel in channels]) for source in (persistence, forecasts))
        counted = np.isfinite(truth + last).all(axis=0)
        rmse, reference = (
            np.sqrt(_average(((said - truth) ** 2).sum(axis=0), counted))
            for said in (np.where(np.isnan(mean), last, mean), last)
        )
        yield quantity, "rmse", rmse
        yield quantity, "skill", 100 * (1 - rmse / reference)

        quantiles = forecasts.get(f"{quantity} quantiles")
        if quantiles is not None and np.isfinite(quantiles).any():
            miss = truth[0, ..., None] - np.where(np.isnan(quantiles), last[0, ..., None], quantiles)
            loss = np.maximum(seen.layout.levels * miss, (seen.layout.levels - 1) * miss).mean(axis=-1)
            yield quantity, "pinball", _average(loss, counted)
            yield quantity, "coverage", 100 * _average((miss[..., 0] >= 0) & (miss[..., -1] <= 0), counted)


def _average(values: np.ndarray, counted: np.ndarray) -> np.ndarray:
    return np.where(counted, values, 0).sum(axis=(0, 1)) / counted.sum(axis=(0, 1))


def _print(results: dict[str, dict[str, dict[str, float]]], forecasters: list[str]) -> None:
    table = Table("", "lead", *forecasters, box=None)
    for column in table.columns[1:]:
        column.justify = "right"
    for figure, by_forecaster in results.items():
        digits = DIGITS[figure.split()[1]]
        for number, lead in enumerate(by_forecaster["windstreamer"]):
            cells = (f"{by_forecaster[name][lead]:.{digits}f}" if name in by_forecaster else "" for name in forecasters)
            table.add_row("" if number else figure, lead, *cells)
    Console().print(table)
    click.echo(
        "\nrmse and pinball: m/s, or share of capacity. skill: per cent of persistence's rmse saved."
        "\ncoverage: per cent of outcomes in the 5-95 % band."
    )


@click.command(help=__doc__.splitlines()[0])
@file_options("pressure")
@click.option("--leads", default="1h,3h,6h", show_default=True, metavar="LIST", help="The leads to score.")
@click.option("--from", "start", type=click.DateTime(), help="The first scored time, in UTC. Default: the last third.")
@click.option("--every", type=click.IntRange(1), default=1, metavar="N", help="Score every Nth step, to save time.")
@click.option("--quantiles", is_flag=True, help="Train LightGBM's quantiles too, which takes several times as long.")
@click.option("--without", type=click.Choice(PEERS), multiple=True, help="Leave a peer out. May be repeated.")
@click.option("--json", "json_path", type=click.Path(path_type=Path, dir_okay=False), help="Also write figures here.")
def command(
    files: FileOptions,
    leads: str,
    start: datetime | None,
    every: int,
    quantiles: bool,
    without: tuple[str, ...],
    json_path: Path | None,
) -> None:
    peers = [peer for peer in PEERS if peer not in without]
    for peer in peers:
        if not find_spec(peer):
            raise UserError(f"{peer} is not installed; run pip install -e '.[benchmarks]', or pass --without {peer}.")
    if json_path and not json_path.parent.is_dir():
        raise UserError(f"--json: there is no folder {json_path.parent}.")
    history = files.read(None, {"leads": leads.split(",")})
    (steps,) = history.steps.values()
    first = int(start.replace(tzinfo=UTC).timestamp() if start else steps[len(steps) * 2 // 3])
    if not steps[0] < first <= steps[-1]:
        raise UserError(
            f"--from must lie within the data, {format_time(int(steps[0]))} to {format_time(int(steps[-1]))}."
        )
    seen = observe(history, first, every)

    forecasters: dict[str, Callable[[], Forecasts]] = {"persistence": seen.persistence}
    if "river" in peers:
        from benchmarks.comparison import snarimax

        forecasters["river"] = lambda: snarimax.forecast(seen)
    if "lightgbm" in peers:
        from benchmarks.comparison import boosted

        forecasters["lightgbm"] = lambda: boosted.forecast(seen, quantiles)
    forecasters["windstreamer"] = lambda: streamed.forecast(history, seen)

    click.echo(f"Scoring {len(seen.scored):,} steps from {format_time(first)}.", err=True)
    names = [format_duration(lead * seen.layout.step) for lead in seen.leads]
    results: dict[str, dict[str, dict[str, float]]] = {}
    for name, forecaster in forecasters.items():
        began = time.process_time()
        forecasts = forecaster()
        click.echo(f"{name}: {time.process_time() - began:.0f} s of CPU", err=True)
        if all(np.isnan(values).all() for values in forecasts.values()):
            click.echo(f"Warning: {name} had too little data to forecast, and is scored as persistence.", err=True)
        with np.errstate(invalid="ignore", divide="ignore"):
            for quantity, measure, values in figures(seen, forecasts):
                results.setdefault(f"{quantity} {measure}", {})[name] = dict(zip(names, values.tolist(), strict=True))
    results = dict(sorted(results.items(), key=lambda item: list(QUANTITIES).index(item[0].split()[0])))
    _print(results, list(forecasters))
    if json_path:
        json_path.write_bytes(orjson.dumps(results, option=orjson.OPT_INDENT_2))


if __name__ == "__main__":
    try:
        command()
    except UserError as error:
        sys.exit(f"Error: {error}")
