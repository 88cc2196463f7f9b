"""What a call gives back."""

import warnings
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from adapters.files.records.history import History
from adapters.intake.config import InputConfig
from streamer.coercion import as_name
from windstreamer.errors import InputWarning, in_pythons_terms, reworded
from windstreamer.inputs import Setup
from windstreamer.plotting import draw
from windstreamer.tables import Body, measured_table, message_table, rejection_table, scenario_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result:
    """The output of a backtest or of one update. All times are in UTC."""

    def __init__(
        self, history: History, forecasts: Path, streams: Mapping[str, Sequence[Body]], reading: InputConfig
    ) -> None:
        self.forecasts: pd.DataFrame = pd.read_parquet(forecasts)
        """A row for each issue, site and time, with the columns of `forecasts.parquet`. The total has no `site`."""
        self.ramps: pd.DataFrame = message_table(streams["ramps"], "id", "state", "kind", "time", "probability")
        """A row for each message of a ramp warning."""
        self.conditions: pd.DataFrame = message_table(streams["conditions"])
        self.scenarios: pd.DataFrame = scenario_table(streams["scenarios"])
        self.rejected: pd.DataFrame = rejection_table(streams["rejected"])
        """The rows that were refused or, with a `field`, that lost that value."""
        self.measured: pd.DataFrame = measured_table(history)
        """The speed and power that were read, as each step's mean."""
        self.notes: str = reworded("\n".join(history.notes))
        """What each column was taken for."""
        self._reading = reading
        self._sites = {name: len(config.sites) for name, config in history.groups.items()}

    def plot(
        self,
        site: str | int | None = None,
        quantity: Literal["power", "delivered", "speed"] | None = None,
        *,
        issued: str | datetime | None = None,
        lead: str | timedelta | None = None,
        group: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One forecast with its bands beside the measurements: the newest, or the last one `issued` by then.

        With `lead`, it draws what was forecast so far ahead for every time. The default is the total's power.
        """
        name = None if site is None else as_name(site)
        with in_pythons_terms():
            until = None if issued is None else Setup(self._reading).time("issued", issued)
        return draw(self.forecasts, self.measured, self._sites, group, name, quantity, until, lead, ax)

    def __repr__(self) -> str:
        return self._summary()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self._summary())}</pre>"

    def _summary(self) -> str:
        issued, lines = self.forecasts["issued"], ["No forecast was issued."]
        if len(issued):
            newest = self.forecasts[issued == issued.max()].drop_duplicates(["group", "site"])
            statuses = ", ".join(f"{count} {status}" for status, count in newest["status"].value_counts().items())
            span = f"from {issued.min():%Y-%m-%d %H:%M} to {issued.max():%Y-%m-%d %H:%M} UTC"
            lines = [f"Issues: {issued.nunique():,}, {span}. The newest forecasts: {statuses}."]
        lines.append(f"Ramp warnings raised: {(self.ramps['state'] == 'raised').sum():,}.")
        return "\n".join([*lines, *filter(None, [_refusals(self.rejected), self.notes])])


def warn_of_refusals(result: Result) -> None:
    if sentence := _refusals(result.rejected):
        warnings.warn(sentence, InputWarning, stacklevel=3)


def _refusals(rejected: pd.DataFrame) -> str:
    if rejected.empty:
        return ""
    kinds = rejected["reason"] + rejected["field"].map(lambda field: f" in {field}" if isinstance(field, str) else "")
    counts, first = ", ".join(f"{kind} {count:,}" for kind, count in kinds.value_counts().items()), rejected.iloc[0]
    place = reworded(f"{first['table']}, line {first['row']}: ") if pd.notna(first["row"]) else ""
    return f"Refused, and listed in `.rejected`: {counts}. The first: {place}{first['detail']}"
