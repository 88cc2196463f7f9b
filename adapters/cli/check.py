"""`windstreamer check`."""

import os
from pathlib import Path

import click

from adapters.errors import UserError

_COLOURS = {"ok": "green", "warning": "yellow", "error": "red"}


@click.command("check")
@click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
def command(config: Path) -> None:
    """Verify a config, the broker, the topics, the stored state, the restrictions file and the weather feed.

    It says what to mend, changes nothing, and is safe beside running instances. It exits with 1 if it finds an error.
    """
    from adapters.config import load_settings

    levels: dict[str, str] = {}

    def report(level: str, text: str) -> None:
        if text not in levels:  # one fault can stand in the way of several steps
            click.echo(f"{click.style(level.ljust(8), fg=_COLOURS[level])}{text}")
        levels[text] = level

    settings = load_settings(config)
    groups, sites = len(settings.groups), sum(len(group.sites) for group in settings.groups.values())
    report("ok", f"{config}: {groups} group{'s' * (groups != 1)}, {sites} site{'s' * (sites != 1)}.")
    if settings.kafka:
        from adapters.kafka.client.clients import run_command
        from adapters.kafka.commands.check import check_cluster

        try:
            run_command(settings.kafka, check_cluster(settings, settings.kafka, report))
        except UserError as error:
            report("error", str(error))
    else:
        from adapters.service.fitness import fitness_of_directory

        directory = settings.state.directory.absolute()
        existing = next(path for path in (directory, *directory.parents) if os.path.lexists(path))
        if existing.is_dir() and os.access(existing, os.W_OK | os.X_OK):
            report("ok", f"There is no [kafka] table, so `run` reads stdin and keeps its state in {directory}.")
            fitness_of_directory(directory, settings.groups).report(report)
        else:
            report("error", f"Cannot keep state in {directory}; set `directory` under [state] to a writable folder.")
    if settings.restrictions:
        import time

        from adapters.service.listing import read_listing

        try:
            rows, warnings = read_listing(settings, int(time.time()))
            report("ok", f"{settings.restrictions.file}: {len(rows):,} restriction{'s' * (len(rows) != 1)}.")
            for warning in warnings:
                report("warning", warning)
        except UserError as error:
            report("error", str(error))
        for name in (name for name, group in settings.groups.items() if not group.reissue):
            report("warning", f"A change to the file shows only in the next forecast of {name}; set `reissue = true`.")
    if settings.weather:
        import asyncio

        from adapters.weather.checking import check_weather

        try:
            asyncio.run(check_weather(settings.weather, settings.groups, report))
        except UserError as error:
            report("error", str(error))
    if "error" in levels.values():
        raise SystemExit(1)
