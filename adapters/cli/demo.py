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
def command(serve: bool, out: Path) -> None:
    """Forecast a real wind farm from bundled data.

    Ninety days of La Haute Borne go through the service, with no broker. To serve on another address, set
    WINDSTREAMER_HTTP__LISTEN.
    """
    import asyncio

    from adapters.config import load_settings
    from adapters.demo import CONFIG, MEASUREMENTS
    from adapters.demo.show import Demo
    from adapters.monitoring.logs import set_up_logs

    set_up_logs("warning")
    demo = Demo(load_settings(CONFIG), MEASUREMENTS, out)
    asyncio.run(demo.serve() if serve else demo.run())
