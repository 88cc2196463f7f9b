"""`windstreamer state`."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from adapters.errors import UserError

if TYPE_CHECKING:
    from adapters.service.stored import Stored

_config = click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
_groups = click.argument("groups", metavar="[GROUP]...", nargs=-1)


@click.group("state")
def command() -> None:
    """Inspect, export or reset a group's learned state, on Kafka or in the state directory."""


@command.command()
@_groups
@_config
def inspect(groups: Sequence[str], config: Path) -> None:
    """Restore each group, and print a line of JSON about it."""
    _read(config, groups, lambda stored: click.echo(json.dumps(stored.summary(), ensure_ascii=False)))


@command.command()
@_groups
@_config
@click.option("--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="Folder for the state.")
def export(groups: Sequence[str], config: Path, out: Path) -> None:
    """Write state to a folder that `run --warm-start` takes."""
    from adapters.backtest.folder import snapshot_path

    def write(stored: "Stored") -> None:
        if not isinstance(stored.engine, str):
            path = snapshot_path(out, stored.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.write_bytes(stored.engine.snapshot())
            click.echo(partial.replace(path))

    _read(config, groups, write)


@command.command()
@click.argument("group")
@_config
@click.option("--yes", is_flag=True, help="Do not ask.")
def reset(group: str, config: Path, yes: bool) -> None:
    """Discard what a group has learned, and the input waiting for it."""
    from adapters.config import load_settings

    settings = load_settings(config)
    if not yes:
        click.confirm(f"Discard all that {group} has learned? `state export` can keep a copy.", abort=True)
    if settings.kafka:
        from adapters.kafka.client.clients import run_command
        from adapters.kafka.commands.state import reset_in_topics

        run_command(settings.kafka, reset_in_topics(settings.kafka, group))
    else:
        from adapters.service.stored import reset_in_directory

        reset_in_directory(settings.state.directory, group)
    click.echo(f"The state of {group} is discarded.")


def _read(config: Path, groups: Sequence[str], use: Callable[["Stored"], None]) -> None:
    """One group at a time, so that memory holds only one."""
    from adapters.config import load_settings

    settings, problems = load_settings(config), []

    def take(stored: "Stored") -> None:
        use(stored)
        if isinstance(stored.engine, str):
            problems.append(f"Group {stored.name} cannot be restored: {stored.engine}.")

    if settings.kafka:
        from adapters.kafka.client.clients import run_command
        from adapters.kafka.commands.state import read_topics

        run_command(settings.kafka, read_topics(settings.kafka, groups, take))
    else:
        from adapters.service.stored import read_directory

        for stored in read_directory(settings.state.directory, groups):
            take(stored)
    if problems:
        raise UserError("\n".join(problems))
