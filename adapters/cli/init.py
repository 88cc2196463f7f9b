"""`windstreamer init`."""

import shlex
from pathlib import Path

import click

from adapters.cli.file_options import FileOptions, file_options
from adapters.errors import UserError


@click.command("init")
@file_options("pressure", "restrictions", suffices="sites")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="windstreamer.toml",
    show_default=True,
    help="The config to write, or a folder for it. The sites table goes beside it.",
)
@click.option("--group", metavar="NAME", default="default", show_default=True, help="The group's name.")
@click.option(
    "--weather",
    is_flag=True,
    help="Fetch three weather models, and forecast two days ahead hourly. Open-Meteo's free tier is non-commercial.",
)
@click.option("--force", is_flag=True, help="Replace files that exist.")
def command(files: FileOptions, out: Path, group: str, weather: bool, force: bool) -> None:
    """Write a commented config and a sites table from data files, or from --sites alone."""
    from adapters.files.records.draft import draft_config, draft_sites
    from adapters.files.records.groups import DEFAULT_GROUP
    from adapters.files.records.sites import write_sites
    from adapters.weather.proposal import cost_of, propose_models
    from streamer.times import format_time

    if not 0 < len(group) <= 70:
        raise UserError("--group: a name has 1 to 70 characters.")
    config = out if out.suffix == ".toml" else out / "windstreamer.toml"
    history = files.read(split=True)
    names = {key: key.replace(DEFAULT_GROUP, group) for key in history.groups}
    tables = {key: config.with_name(f"{key.replace(DEFAULT_GROUP, 'sites')}.csv") for key in history.groups}
    given = files.input_config()
    # The user's own table may hold more than is read from it, so it is never rewritten.
    own = [key for key, path in tables.items() if files.sites and path.exists() and path.samefile(files.sites)]
    if given.encoding or given.decimal or given.sites != type(given.sites)():  # the daemon reads it with no options
        tables |= {key: tables[key].with_stem(f"{config.stem}-{tables[key].stem}") for key in own}
        own = []
    written = {key: path for key, path in tables.items() if key not in own}
    for path in (config, *written.values()):
        if path.exists() and not force:
            raise UserError(f"{path} exists; replace it with --force, or choose another folder with --out.")
    config.parent.mkdir(parents=True, exist_ok=True)
    for key, path in written.items():
        write_sites(path, draft_sites(history, history.groups[key]))
    text = draft_config(history, given, {key: path.name for key, path in tables.items()}, names, weather)
    config.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {', '.join(map(str, (config, *written.values())))}.")
    if weather:
        models = propose_models(history.groups)
        click.echo(f"The weather comes from {', '.join(models)}. {cost_of(models, history.groups)}")
        click.echo("Open-Meteo's free tier is for non-commercial use only; for other use, set weather.api_key_file.")
    facts = "capacities, coordinates and hub heights" if weather else "capacities"
    if not files.files:
        click.echo(f"Check the sites' {facts}, then start:")
        return _suggest("run", "--config", config)
    click.echo(f"Check the sites' {facts}, then backtest:")
    runs = [*files.nwp]
    if weather:
        runs.append(config.with_name("runs.jsonl"))
        first, last = map(format_time, history.span())
        _suggest("weather", "--config", config, "--since", first[:10], "--until", last, "--out", runs[-1])
    options = (word for path in runs for word in ("--nwp", path))
    return _suggest("replay", *files.files, *options, "--config", config, "--out", "backtest")


def _suggest(*words: object) -> None:
    click.echo("  " + shlex.join(map(str, ["windstreamer", *words])))
