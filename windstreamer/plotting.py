"""A forecast and its bands beside what was measured."""

from collections.abc import Mapping
from datetime import timedelta
from typing import TYPE_CHECKING, Any

import pandas as pd

from adapters.backtest.columns import quantile_level
from windstreamer.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(
    forecasts: pd.DataFrame,
    measured: pd.DataFrame,
    site_counts: Mapping[str, int],
    group: str | None,
    site: str | None,
    quantity: str | None,
    issued: int | None,
    lead: str | timedelta | None,
    ax: "Axes | None",
) -> "Axes":
    if quantity not in (None, "power", "delivered", "speed"):
        raise InputError(f"quantity: choose power, delivered or speed, and not {quantity!r}.")
    rows = _of_one_place(forecasts, group, site, wants_total=quantity != "speed")
    group, site = rows["group"].iloc[0], rows["site"].iloc[0] if rows["site"].notna().any() else None
    quantity = quantity or ("power" if rows["power"].notna().any() else "speed")
    rows, title = _at_lead(rows, lead) if lead is not None else _of_issue(rows, issued)
    if rows[quantity].isna().all():
        raise InputError(f"This forecast has no {quantity}.")

    own = measured[(measured["group"] == group) & ((measured["site"] == site) | (site is None))]
    by_time = own.groupby("time")["speed" if quantity == "speed" else "power"]
    truth = by_time.sum(min_count=1 if site else site_counts[group])
    first, last = rows["time"].min(), rows["time"].max()
    truth = truth[first if lead is not None else first - 2 * (last - rows["issued"].iloc[0]) : last]

    ax = ax or _new_axes()
    (line,) = ax.plot(rows["time"], rows[quantity], label="forecast")
    levels = {column: level for column in rows if (level := quantile_level(quantity, column))}
    bands = sorted(levels, key=levels.__getitem__)
    for low, high in zip(bands[: len(bands) // 2], bands[::-1], strict=False):
        label = f"{100 * levels[low]:g}-{100 * levels[high]:g} %" if low == bands[0] else None
        ax.fill_between(rows["time"], rows[low], rows[high], color=line.get_color(), alpha=0.15, lw=0, label=label)
    ax.plot(truth.index, truth, color="black", lw=1, marker=".", markersize=3, label="measured")
    unit = ", m/s" * (quantity == "speed")
    ax.set(xlabel="UTC", ylabel=quantity + unit)
    ax.set_title(f"{site or 'Total'}, {title}", parse_math=False)
    ax.legend()
    return ax


def _of_one_place(forecasts: pd.DataFrame, group: str | None, site: str | None, wants_total: bool) -> pd.DataFrame:
    rows = forecasts if group is None else forecasts[forecasts["group"] == group]
    if rows.empty:
        raise InputError("There is no forecast to plot" + f" for group {group!r}" * (group is not None) + ".")
    sites, totals = rows["site"].dropna().unique().tolist(), rows[rows["site"].isna()]
    if site is None and wants_total and len(totals):
        if totals["group"].nunique() > 1:
            raise InputError(f"Choose a `group` among {', '.join(totals['group'].unique())}.")
        return totals
    if site not in sites and (site is not None or len(sites) > 1):
        raise InputError(f"Choose a `site` among {', '.join(sites[:12])}{', …' * (len(sites) > 12)}.")
    return rows[rows["site"] == (site or sites[0])]


def _at_lead(rows: pd.DataFrame, lead: str | timedelta) -> tuple[pd.DataFrame, str]:
    try:
        minutes = pd.Timedelta(str(lead)).total_seconds() / 60
    except ValueError:
        minutes = 0
    if not minutes >= 1:  # pandas takes a bare number for nanoseconds
        raise InputError(f"lead: {lead!r} is not a lead; write a number and a unit, such as '30min' or '3h'.")
    if not (rows["lead_minutes"] == minutes).any():
        leads = ", ".join(f"{one:g}" for one in rows["lead_minutes"].unique()[:12])
        raise InputError(f"lead: {minutes:g} minutes is not among those published: {leads}.")
    return rows[rows["lead_minutes"] == minutes], f"{minutes / 60:g} h ahead"


def _of_issue(rows: pd.DataFrame, issued: int | None) -> tuple[pd.DataFrame, str]:
    times = (
        rows["issued"] if issued is None else rows["issued"][rows["issued"] <= pd.Timestamp(issued, unit="s", tz="UTC")]
    )
    if times.empty:
        raise InputError(f"issued: the first forecast is that of {rows['issued'].min():%Y-%m-%d %H:%M} UTC.")
    return rows[rows["issued"] == times.max()], f"issued {times.max():%Y-%m-%d %H:%M} UTC"


def _new_axes() -> Any:
    try:
        from matplotlib import dates, pyplot
    except ImportError as error:
        raise ImportError("Plotting needs matplotlib; run: pip install 'windstreamer[plot]'") from error
    ax = pyplot.subplots(figsize=(9, 3.5), layout="constrained")[1]
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator())
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return ax
