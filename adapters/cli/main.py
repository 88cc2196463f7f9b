"""The `windstreamer` command."""

import atexit
import gc
import os
import sys
from importlib import import_module

import click

from adapters.errors import UserError

# Summaries stand here so that `--help` imports none of the commands.
COMMANDS = {
    "demo": "Forecast a real wind farm from bundled data.",
    "replay": "Backtest on files, and write forecasts, scores and a report.",
    "init": "Write a config and a sites table from data files.",
    "check": "Verify a config, the broker, the topics and the weather feed.",
    "run": "Run the daemon, on Kafka or on stdin and stdout.",
    "send": "Publish files to the input topics.",
    "weather": "Fetch the weather models' newest runs, or past ones for a backtest.",
    "schedule": "Print a delivery day as CSV.",
    "state": "Inspect, export or reset a group's learned state.",
    "search": "Find the periods in a file that best match a shape.",
    "schema": "Print the JSON Schema of a message or of the config.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"adapters.cli.{cmd_name}").command if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except UserError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            raise  # click ends quietly on this one
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{place}{error.strerror or error}") from error


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="windstreamer")
def windstreamer() -> None:
    """Wind and power forecasts, with uncertainty and ramp warnings, learned from a live stream."""


def main() -> None:
    # The matrices are small, so BLAS threads would only spin. This must be set before numpy loads.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    atexit.register(gc.freeze)  # or else Python ends with a search for garbage among all of numba's objects
    windstreamer(sys.argv[1:], prog_name="windstreamer")
