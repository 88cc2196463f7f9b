"""The tables that end a replay: scores, and what became of the data."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from adapters.report.scores import defeats, source_age
from streamer.times import DAY, HOUR, parse_duration

_MOST_LEADS = 6
_MOST_SITES = 30
_ROUND_LEADS = [hours * HOUR for hours in (1, 3, 6, 12, 24)]
_ROUND_FAR_LEADS = [hours * HOUR for hours in (1, 6, 24, 48, 120)]
_TITLES = {"speed": "speed", "vector": "wind vector", "power": "power"}
# The reference, and the stages of the published forecast.
_UNLISTED = ("persistence", "draft", "refined", "blend")
# For the errors of each quantity: the name of the mean absolute one, the unit, the factor to it, and the decimals.
_ERRORS = {"speed": ("MAE", "m/s", 1, 3), "power": ("nMAE", "%", 100, 2)}
_ALWAYS_COUNTED = ("accepted", "missing", "repeated", "late", "frozen")


def print_scores(scores: Mapping[str, Any], console: Console | None = None) -> None:
    """Print the content of `scores.json` for people."""
    console = console or Console(highlight=False)
    for name, group in scores["groups"].items():
        makers = skill_table, meter_table, estimator_table, given_table, source_error_table, source_table
        scored = (make(name, group) for make in makers)
        for table in (*scored, ramp_table(name, group), quality_table(name, group.get("quality", {}))):
            if table.row_count:
                console.print(table)
        for sentence in (*map(_printable, defeats(group)), *_losses(group)):
            console.print(Text(f"{_printable(name)}: {sentence}", "yellow"))
        if not any(group["estimators"].values()):
            console.print(Text(f"{_printable(name)}: no forecast has reached its outcome, so there are no scores."))
    if scores.get("refused"):
        console.print(Text(f"Refused, and of no known site: {_reasons(scores['refused'])}"))


class _ByLead:
    """A table with two columns of labels, and one for each of a few leads."""

    def __init__(self, title: str, leads: Sequence[str]) -> None:
        self.shown = _shown_leads(leads)
        self.table = _table(title, ["", ""], [leads[at] for at in self.shown])

    def add(
        self, heading: str, label: str, values: Sequence[Any], digits: int = 1, style: str = "", factor: float = 1
    ) -> None:
        cells = (_number(values[at] and factor * values[at], digits) for at in self.shown)
        self.table.add_row(heading, Text(_printable(label)), *cells, style=style)


def skill_table(name: str, group: Mapping[str, Any]) -> Table:
    rows = _ByLead(f"{name}: skill of the published forecast, on all its cases", group["leads"])
    for quantity, title in _TITLES.items():
        published = group["estimators"].get("blend", {}).get(quantity)
        if not published:
            continue
        pooled, bands = published["all"], group.get("quantiles", {}).get(quantity)
        rows.add(title, "published", pooled["skill"], style="bold")
        if "total" in published:
            rows.add("", "group total", published["total"]["skill"])
        absolute, unit, factor, digits = _ERRORS.get(quantity, _ERRORS["speed"])
        errors = {"RMSE": pooled["rmse"]}
        if bands:
            errors |= {absolute: pooled["mae"], "CRPS": bands["all"]["crps"], "bias": pooled["bias"]}
        for label, values in errors.items():
            rows.add("", f"{label}, {unit}", values, digits, "dim", factor)
        if bands:
            rows.add("", "% in 5-95 % band", bands["all"]["coverage"], style="dim")
        rows.add("", "cases", pooled["count"], 0, "dim")
        rows.table.add_section()
    rows.table.caption = (
        "Skill is the % by which RMSE is below that of persistence, the last measurement known at the issue. "
        "Errors of power are in % of capacity. Bias is forecast less outcome."
    )
    return rows.table


def meter_table(name: str, group: Mapping[str, Any]) -> Table:
    rows = _ByLead(f"{name}: delivered power against the meter, outages and limits included", group["leads"])
    for key, title in (("all", "sites"), ("total", "total")):
        if figures := (group.get("delivered") or {}).get(key):
            rows.add(title, "RMSE, %", figures["rmse"], 2, "bold", 100)
            rows.add("", "RMSE of `power`, %", figures["power_rmse"], 2, "dim", 100)
            rows.add("", "bias, %", figures["bias"], 2, "dim", 100)
            rows.add("", "% in 5-95 % band", figures["coverage"], style="dim")
            rows.add("", "cases", figures["count"], 0, "dim")
            rows.table.add_section()
    return rows.table


def estimator_table(name: str, group: Mapping[str, Any]) -> Table:
    rows = _ByLead(f"{name}: skill of the estimators, on the cases that all forecast", group["leads"])
    for quantity, title in _TITLES.items():
        compared = {estimator: own[quantity] for estimator, own in group["compared"].items() if quantity in own}
        if listed := [estimator for estimator in compared if estimator not in _UNLISTED]:
            rows.add(title, "published", compared["blend"]["skill"], style="bold")
            for estimator in listed:
                rows.add("", estimator, compared[estimator]["skill"])
            rows.add("", "cases", compared["blend"]["count"], 0, "dim")
            rows.table.add_section()
    return rows.table


def given_table(name: str, group: Mapping[str, Any]) -> Table:
    rows = _ByLead(f"{name}: RMSE of each source as given, and as published", group["leads"])
    for source, own in group.get("weather", {}).get("sources", {}).items():
        for quantity, table in own["given"].items():
            _, unit, factor, digits = _ERRORS[quantity]
            rows.add(f"{quantity}, {unit}", f"{source} as given", table["all"]["rmse"], digits, "", factor)
            rows.add("", "published", table["all"]["published_rmse"], digits, "bold", factor)
            rows.table.add_section()
    return rows.table


def source_error_table(name: str, group: Mapping[str, Any]) -> Table:
    weather = group.get("weather", {})
    quantity = _source_quantity(weather)
    rows = _ByLead(f"{name}: {quantity} from each source once calibrated, on the common cases", group["leads"])
    if not weather or quantity not in weather["published"]["compared"]:
        return rows.table
    absolute, unit, factor, digits = _ERRORS[quantity]
    blend = [("their blend", weather["blend"])] * (len(weather["sources"]) > 1)
    contenders = [*weather["sources"].items(), *blend, ("published", weather["published"])]
    tables = [(label, own["compared"][quantity]) for label, own in contenders if quantity in own["compared"]]
    for title, key in ((absolute, "mae"), ("CRPS", "crps"), ("bias", "bias")):
        for at, (label, figures) in enumerate(tables, 1):
            rows.add(f"{title}, {unit}" * (at == 1), label, figures[key], digits, "bold" * (at == len(tables)), factor)
        rows.table.add_section()
    rows.add("cases", "", weather["published"]["compared"][quantity]["count"], 0, "dim")
    return rows.table


def source_table(name: str, group: Mapping[str, Any]) -> Table:
    """Each source's age at the end, and its weight by lead in the last forecast."""
    shown = _shown_leads(group["leads"])
    title = f"{name}: each source's age at the end, and weight in the last forecast in %"
    table = _table(title, ["source"], ["age, h", *(group["leads"][at] for at in shown)])
    for source, own in group.get("weather", {}).get("sources", {}).items():
        age, weights = source_age(own, group), (_number(100 * own["weight"][at], 0) for at in shown)
        table.add_row(Text(_printable(source)), _number(age and age / HOUR, 0), *weights)
    return table


def _source_quantity(weather: Mapping[str, Any]) -> str:
    return "power" if "power" in weather.get("blend", {}).get("own", {}) else "speed"


def _losses(group: Mapping[str, Any]) -> Iterator[str]:
    """What was given up, or changed by itself."""
    if unscored := group["unscored"]:
        yield (
            f"for lack of room to wait for their measurements, {unscored:,} forecasts (one per issue and lead) went "
            "unscored. The scores are of an even sample."
        )
    for source, own in group.get("weather", {}).get("sources", {}).items():
        if dropped := own["dropped_runs"]:
            yield f"for lack of room, {dropped:,} runs of {_printable(source)} were dropped before they could teach."
        if jumps := own["jumps"]:
            yield f"spells in which {_printable(source)} was suspect: {jumps}. It is now scaled by {own['gain']:.2f}."
    if retired := group.get("retired_sources"):
        yield f"silent sources that gave way to new ones: {retired}."


def ramp_table(name: str, group: Mapping[str, Any]) -> Table:
    ramps = group.get("ramps") or {}
    columns = {"warnings": 0, "capture": 2, "precision": 2, "f1": 2, "median_notice_hours": 1}
    headings = ["warnings", "capture", "precision", "F1", "median notice, h", "under way"]
    table = _table(f"{name}: warnings of {ramps.get('ramps', 0):,} ramps", [""], headings)
    for forecaster, figures in ramps.get("forecasters", {}).items() if ramps.get("ramps") else ():
        cells = [_number(figures.get(key), digits) for key, digits in columns.items()]
        cells.append(_number(figures.get("under_way", {}).get("warnings"), 0))
        table.add_row(forecaster, *cells, style="bold" if forecaster == "published" else "")
    table.caption = "Cancelled warnings count as wrong. Those about a ramp already under way are counted apart."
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
    wanted = _ROUND_FAR_LEADS if parse_duration(leads[-1]) > DAY else _ROUND_LEADS
    round_ones = [at for at, lead in enumerate(leads) if parse_duration(lead) in wanted]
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
