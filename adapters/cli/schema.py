"""`windstreamer schema`."""

import json

import click

NAMES = (
    "measurement",
    "nwp",
    "pressure",
    "restriction",
    "forecast",
    "scenarios",
    "ramp",
    "condition",
    "rejected",
    "config",
)


@click.command("schema")
@click.argument("name", type=click.Choice(NAMES))
def command(name: str) -> None:
    """Print the JSON Schema of a message or of the config."""
    from adapters.schemas import json_schema

    click.echo(json.dumps(json_schema(name), indent=2))
