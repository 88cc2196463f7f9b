"""`windstreamer search`: the periods in a file that best match a shape."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click

from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError

if TYPE_CHECKING:
    import numpy as np

    from adapters.files.records.history import History
    from streamer.config import GroupConfig

# Per shape, the parameters that its table shows, with their headings.
_COLUMNS = {
    "stationary": {"speed": "m/s", "direction": "direction °", "turbulence_intensity": "TI"},
    "ramp": {"speed": "m/s", "change": "change m/s", "slope": "m/s per h"},
    "wave": {"speed": "m/s", "amplitude": "amplitude m/s", "period": "period s"},
    "direction_change": {"from_direction": "from °", "to_direction": "to °", "turn": "turn °"},
}


@click.command()
@file_options("nwp", "pressure", "restrictions")
@click.option("--shape", type=click.Choice(list(_COLUMNS)), required=True, help="What to look for.")
@click.option("--window", metavar="DURATION", help="The length of a period. Default: 24 steps, and at least 1h.")
@click.option("--top", type=click.IntRange(min=1), default=10, show_default=True, help="Periods to give per site.")
@click.option(
    "--min-change",
    type=click.FloatRange(min=0),
    metavar="SIZE",
    help="The smallest ramp, or wave from trough to crest, in m/s (default 2); the smallest turn in degrees (20).",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object per period instead of a table.")
def command(
    files: FileOptions, shape: str, window: str | None, top: int, min_change: float | None, as_json: bool
) -> None:
    """Find the periods that best match a shape, by their total variation about it. They do not overlap."""
    import numpy as np
    import orjson

    from streamer.conditions.classifier import FEWEST_POINTS, MOST_POINTS, window_points
    from streamer.conditions.search import best_periods
    from streamer.conditions.shapes import CLASSES

    if shape == "stationary" and min_change is not None:
        raise UserError("--min-change does not apply to stationary periods.")
    files = replace(files, column=(*files.column, "arrived="))  # the wind blew when it blew, whenever that became known
    history = files.read(None, {"conditions": window and {"window": window}}, split=True)
    for config in history.groups.values():
        asked = config.conditions.window
        if asked is not None and round(asked / config.step) != window_points(config):
            raise UserError(f"--window {window} must hold from {FEWEST_POINTS} to {MOST_POINTS:,} of the data's steps.")
    periods, has_speed, has_direction = [], False, False
    for config, times, readings in _screened(history):
        for row, site in enumerate(config.sites):
            series = readings[:, row]
            has_speed |= bool(np.isfinite(series[:, 0]).any())
            has_direction |= bool(np.isfinite(series[:, 1]).any())
            found = best_periods(config, times, series, CLASSES.index(shape), top, min_change)
            periods += [{"site": site.site} | period for period in found]
    if not has_speed or (shape == "direction_change" and not has_direction):
        field = "direction" if has_speed else "speed"
        raise UserError(f"The files have no wind {field} to search; name its column with --column {field}=NAME.")

    if not periods:
        click.echo("No period matches. Windows with a gap, a frozen sensor or wind under 1 m/s are left out.", err=True)
    elif as_json:
        click.echo(b"\n".join(map(orjson.dumps, periods)))
    else:
        _print_table(periods, _COLUMNS[shape])


def _screened(history: "History") -> Iterator[tuple["GroupConfig", "np.ndarray", "np.ndarray"]]:
    """Per group, its steps' times and their speed, direction and speed_std as an engine would see them."""
    import numpy as np

    from streamer.inputs.grid import StepGrid
    from streamer.inputs.sensors.checks import SensorChecks
    from streamer.layout import Layout
    from streamer.records import Close, Message, Sample

    layouts = {name: Layout(config) for name, config in history.groups.items()}
    grids = {name: StepGrid(layout) for name, layout in layouts.items()}
    checks = {name: SensorChecks(layout) for name, layout in layouts.items()}
    tables = {name: np.full((len(history.steps[name]), len(layouts[name].sites), 3), np.nan) for name in layouts}
    rejected = 0
    for entry in history:
        if isinstance(entry, Message):
            rejected += 1
            continue
        for name in entry.groups:
            if isinstance(entry.record, Sample):
                rejected += grids[name].add(entry.record) is not None
            elif isinstance(entry.record, Close):
                times, step = history.steps[name], layouts[name].step
                for time, readings in grids[name].close(entry.record.time):
                    at = times.searchsorted(time)
                    checks[name].screen(time // step, (time - (times[at - 1] if at else 0)) // step, readings)
                    tables[name][at] = readings[:, :3]
    flagged = sum(int(group.counts.sum()) for group in checks.values())
    if rejected or flagged:
        click.echo(f"Left out: {rejected:,} rejected rows or fields, {flagged:,} readings by sensor checks.", err=True)
    return ((config, history.steps[name], tables[name]) for name, config in history.groups.items())


def _print_table(periods: list[dict[str, Any]], columns: dict[str, str]) -> None:
    rows = [["site", "start", "end", *columns.values(), "residual", "total variation"]]
    for period in periods:
        site = period["site"] if period["site"].isprintable() else ascii(period["site"])
        parameters = (str(period["parameters"].get(name, "-")) for name in columns)
        figures = f"{period['residual']:.2f}", f"{period['total_variation']:.2e}"
        rows.append([site, period["start"], period["end"], *parameters, *figures])
    # Plain padding, since a table that is fitted to the terminal would cut the times short.
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = enumerate(zip(row, widths, strict=True))
        click.echo("  ".join(cell.ljust(width) if at < 3 else cell.rjust(width) for at, (cell, width) in cells))
