"""`windstreamer run`."""

from pathlib import Path

import click


@click.command("run")
@click.option("--config", required=True, type=click.Path(path_type=Path), help="The config file.")
@click.option(
    "--warm-start",
    type=click.Path(path_type=Path, exists=True, file_okay=False),
    help="A replay's folder. Groups that have no state start from its state.",
)
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    envvar="WINDSTREAMER_LOG_LEVEL",
    help="Default: info. At debug, the Kafka client is heard too.",
)
def command(config: Path, warm_start: Path | None, log_level: str) -> None:
    """Run the daemon, on Kafka or on stdin and stdout.

    With no [kafka] table in the config, it reads JSON lines from stdin, writes JSON lines to stdout, and keeps its
    state in a directory.
    """
    from adapters.config import load_settings
    from adapters.daemon import run_daemon
    from adapters.monitoring.logs import set_up_logs

    set_up_logs(log_level)
    run_daemon(load_settings(config), warm_start)
