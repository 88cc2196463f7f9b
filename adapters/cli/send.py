"""`windstreamer send`."""

from pathlib import Path

import click

from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError

_WATCH = "A daemon that already runs without Kafka does not get them; have it watch a `file` under [restrictions]."


@click.command("send")
@file_options("sites", "step", suffices="restrictions")
@click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
@click.option(
    "--speed",
    type=click.FloatRange(min=0, min_open=True),
    metavar="FACTOR",
    help="Send at so many times the real pace: 600 gives a 10-minute step each second. Default: all at once.",
)
def command(files: FileOptions, config: Path, speed: float | None) -> None:
    """Publish files to the input topics.

    The files are read as `replay` reads them. With no [kafka] table in the config, the messages go to stdout, to be
    piped into `windstreamer run`.
    """
    import asyncio
    import sys
    import time
    from collections import Counter

    from adapters.config import load_settings
    from adapters.service.cues import Cue
    from adapters.service.directory import is_in_use
    from adapters.service.feed import feed, line_of
    from streamer.records import Message

    settings = load_settings(config)
    if files.restrictions and not settings.kafka and sys.stdout.isatty() and is_in_use(settings.state.directory):
        raise UserError(f"With no [kafka] table, restrictions only go to stdout. {_WATCH}")
    tally = Counter[str]()
    cued = [name for name, group in settings.groups.items() if group.issue_every]

    def print_cues(kind: str) -> None:
        sys.stdout.buffer.writelines(Cue(kind, name).to_json() + b"\n" for name in cued)
        sys.stdout.buffer.flush()

    async def print_lines() -> None:
        async for batch in feed(files.read(settings, now=int(time.time())), speed, tally, cued):
            for item in batch:
                if isinstance(item, Message):
                    click.echo(item.to_json(), err=True)
                else:
                    sys.stdout.buffer.write(line_of(item) + b"\n")
            sys.stdout.buffer.flush()

    if settings.kafka:
        from adapters.kafka.client.clients import run_command
        from adapters.kafka.commands.send import publish

        batches = feed(files.read(settings, now=int(time.time())), speed, tally)
        run_command(settings.kafka, publish(settings.kafka, batches, bool(files.restrictions)))
    else:
        print_cues("begin")  # before the files are read, which may take long enough for `run` to turn to the wall clock
        try:
            asyncio.run(print_lines())
        finally:
            print_cues("end")
    names = {
        "measurements": "measurements",
        "nwp": "weather-model winds",
        "pressure": "pressure fields",
        "restrictions": "restrictions",
    }
    sent = ", ".join(f"{tally[kind]:,} {name}" for kind, name in names.items() if tally[kind])
    if files.restrictions and not settings.kafka:
        click.echo(f"Wrote {sent or 'nothing'} to stdout, for a pipe into `windstreamer run`. {_WATCH}", err=True)
    else:
        click.echo(f"Sent {sent or 'nothing'}.", err=True)
    if tally["rejected"]:
        where = f"on {settings.kafka.topic('rejected')}" if settings.kafka else "above"
        click.echo(f"Refused {tally['rejected']:,} rows or values; the reasons are {where}.", err=True)
