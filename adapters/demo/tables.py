"""The demo's sample forecasts and warnings, for a terminal."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from rich import box
from rich.table import Table
from rich.text import Text

from adapters.report.outcomes import Outcomes

WARNINGS_SHOWN = 6
_STYLES = {"confirmed": "green", "expired": "yellow", "cancelled": "dim"}


def forecast_table(forecasts: Mapping[str | None, Mapping[str, Any]]) -> Table:
    """The latest forecast of the first turbine and of the total."""
    site = min(name for name in forecasts if name)
    turbine, total = forecasts[site], forecasts.get(None, {})
    title = f"The last forecast, issued {_moment(turbine['issued'])} UTC: mean (5-95 % band)"
    table = _table(title, "time", f"{site} wind, m/s", f"{site} power, kW", "farm power, kW")
    for lead, time in enumerate(turbine["times"]):
        parts = ((turbine.get("speed"), 1), (turbine.get("power"), 0), (total.get("power"), 0))
        table.add_row(time[11:16], *(_spread(part, lead, digits) for part, digits in parts))
    return table


def warning_table(outcomes: Outcomes) -> Table:
    """The last warnings for the total that have ended, whichever way."""
    title = "The last ramp warnings for the farm, as first raised, and how they turned out"
    table = _table(title, "raised", "ramp", "expected", "size", "chance", "outcome")
    ended = [warning for warning in outcomes.latest() if warning["site"] is None and warning["state"] != "open"]
    for warning in ended[-WARNINGS_SHOWN:]:
        came = f": came at {warning['observed'][11:16]}" if warning["observed"] else ""
        table.add_row(
            _moment(warning["raised"]),
            warning["kind"] + "*" * warning["under_way"],
            warning["time"][11:16],
            f"{100 * warning['magnitude']:.0f} %",
            f"{100 * warning['probability']:.0f} %",
            Text(warning["state"] + came, _STYLES[warning["state"]]),
        )
    counts = Counter({state: count for (site, state), count in outcomes.counts.items() if site is None})
    begun = sum(count for (site, _), count in outcomes.under_way.items() if site is None)
    table.caption = (
        f"Of {counts.total()} raised ahead, {counts['confirmed']} were confirmed, {counts['cancelled']} were "
        f"cancelled as their chance fell, and {counts['expired']} expired. Another {begun} were about a ramp "
        "under way (*). Size is a share of capacity."
    )
    return table


def _table(title: str, *headings: str) -> Table:
    return Table(
        *headings,
        title=Text(f"\n{title}", "bold"),
        title_justify="left",
        caption_justify="left",
        box=box.SIMPLE_HEAD,
        show_edge=False,
        min_width=len(title),
    )


def _spread(part: Mapping[str, Any] | None, lead: int, digits: int) -> str:
    if not part:
        return "-"
    mean, *bands = (f"{values[lead]:z,.{digits}f}" for values in (part["mean"], *part["quantiles"].values()))
    return f"{mean} ({bands[0]} to {bands[-1]})" if bands else mean


def _moment(stamp: str) -> str:
    return stamp[:16].replace("T", " ")
