"""`windstreamer demo`."""

from pathlib import Path

import click


@click.command("demo")
@click.option("--serve", is_flag=True, help="Keep running, with the live page at http://127.0.0.1:9464/.")
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    default="windstreamer-demo",
    show_default=True,
    help="Folder for the report.",
)
@click.option(
    "--copy-to",
    type=click.Path(path_type=Path, file_okay=False),
    help="Only copy the demo's data, config and credit to this folder, as for the tutorial.",
)
def command(serve: bool, out: Path, copy_to: Path | None) -> None:
    """Forecast a real wind farm from bundled data.

    Ninety days of La Haute Borne go through the service, with no broker. To serve on another address, set
    WINDSTREAMER_HTTP__LISTEN.
    """
    from adapters.demo import CONFIG, CREDIT, MEASUREMENTS, copy_files

    if copy_to:
        if serve:
            raise click.UsageError("--copy-to runs nothing, so it does not go with --serve.")
        click.echo(f"Copied to {copy_to.resolve()}: {', '.join(copy_files(copy_to))}.\n{CREDIT}")
        return

    import asyncio

    from adapters.config import load_settings
    from adapters.demo.show import Demo
    from adapters.monitoring.logs import set_up_logs

    set_up_logs("warning")
    demo = Demo(load_settings(CONFIG), MEASUREMENTS, out)
    asyncio.run(demo.serve() if serve else demo.run())
