"""The tables that end a replay: scores, and what became of the data."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamer.times import HOUR, parse_duration

_MOST_LEADS = 6
_MOST_SITES = 30
_ROUND_LEADS = [hours * HOUR for hours in (1, 3, 6, 12, 24)]
_TITLES = {"speed": "speed", "vector": "wind vector", "power": "power"}
# The reference, and the stages of the published forecast.
_UNLISTED = ("persistence", "draft", "refined", "blend")
_ALWAYS_COUNTED = ("accepted", "missing", "repeated", "late", "frozen")


def print_scores(scores: Mapping[str, Any], console: Console | None = None) -> None:
    """Print the content of `scores.json` for people."""
    console = console or Console(highlight=False)
    for name, group in scores["groups"].items():
        for table in (skill_table(name, group), ramp_table(name, group), quality_table(name, group.get("quality", {}))):
            if table.row_count:
                console.print(table)
        if not any(group["estimators"].values()):
            console.print(Text(f"{_printable(name)}: no forecast has reached its outcome, so there are no scores."))
    if scores.get("refused"):
        console.print(Text(f"Refused, and of no known site: {_reasons(scores['refused'])}"))


def skill_table(name: str, group: Mapping[str, Any]) -> Table:
    shown = _shown_leads(group["leads"])
    table = _table(
        f"{name}: skill, as % by which RMSE is below persistence", ["", ""], [group["leads"][at] for at in shown]
    )

    def add(quantity: str, label: str, values: Sequence[float | None], digits: int = 1, style: str = "") -> None:
        table.add_row(quantity, label, *(_number(values[at], digits) for at in shown), style=style)

    for quantity, title in _TITLES.items():
        published = group["estimators"].get("blend", {}).get(quantity)
        if not published:
            continue
        add(title, "published", published["all"]["skill"], style="bold")
        if "total" in published:
            add("", "published, group total", published["total"]["skill"])
        for estimator, figures in group["estimators"].items():
            if estimator not in _UNLISTED and quantity in figures:
                add("", estimator, figures[quantity]["all"]["skill"])
        unit = "share of capacity" if quantity == "power" else "m/s"
        add("", f"RMSE, {unit}", published["all"]["rmse"], 3, "dim")
        if bands := group.get("quantiles", {}).get(quantity):
            band = f"{100 * bands['levels'][0]:g}-{100 * bands['levels'][-1]:g} %"
            add("", f"% inside the {band} band", bands["all"]["coverage"], style="dim")
        table.add_section()
    return table


def ramp_table(name: str, group: Mapping[str, Any]) -> Table:
    ramps = group.get("ramps") or {}
    columns = {"warnings": 0, "capture": 2, "precision": 2, "f1": 2, "notice_hours": 1}
    headings = ["warnings", "capture", "precision", "F1", "notice, h"]
    table = _table(f"{name}: warnings of {ramps.get('ramps', 0):,} ramps", [""], headings)
    for forecaster, figures in ramps.get("forecasters", {}).items() if ramps.get("ramps") else ():
        cells = (_number(figures.get(key), digits) for key, digits in columns.items())
        table.add_row(forecaster, *cells, style="bold" if forecaster == "published" else "")
    return table


def quality_table(name: str, quality: Mapping[str, Mapping[str, Any]]) -> Table:
    counts = [key for key, value in next(iter(quality.values()), {}).items() if isinstance(value, int)]
    counts = [key for key in counts if key in _ALWAYS_COUNTED or any(site[key] for site in quality.values())]
    table = _table(f"{name}: data quality", ["site"], [*counts, "refused"])
    reasons: Counter[str] = Counter()
    faults = {}
    for site, own in quality.items():
        reasons.update(own["refused"] | own["dropped"])
        faults[site] = sum(own["refused"].values()) + sum(own["dropped"].values())
    worst = set(sorted(quality, key=lambda site: quality[site]["accepted"] - faults[site])[:_MOST_SITES])
    for site in filter(worst.__contains__, quality):
        table.add_row(Text(_printable(site)), *(f"{quality[site][key]:,}" for key in counts), f"{faults[site]:,}")
    notes = [f"The {_MOST_SITES} poorest of {len(quality)} sites; scores.json has all."] * (len(quality) > _MOST_SITES)
    table.caption = Text(" ".join(notes + [f"Refused: {_reasons(reasons)}"] * bool(reasons))) or None
    return table


def _shown_leads(leads: Sequence[str]) -> list[int]:
    if len(leads) <= _MOST_LEADS:
        return list(range(len(leads)))
    round_ones = [at for at, lead in enumerate(leads) if parse_duration(lead) in _ROUND_LEADS]
    return sorted({0, *round_ones, len(leads) - 1})


def _table(title: str, labels: Sequence[str], figures: Sequence[str]) -> Table:
    table = Table(
        title=Text("\n" + _printable(title), "bold"),
        title_justify="left",
        caption_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        collapse_padding=True,
        min_width=min(len(title), 78),
    )
    for label in labels:
        table.add_column(label, overflow="fold")
    for figure in figures:
        table.add_column(figure, justify="right", no_wrap=True)
    return table


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z,.{digits}f}"


def _reasons(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{reason} {count:,}" for reason, count in Counter(counts).most_common())


def _printable(name: str) -> str:
    """A user's text, with nothing in it that a terminal would act on."""
    return "".join(letter if letter.isprintable() else "?" for letter in name)
