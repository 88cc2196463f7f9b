"""Messages, scores and measurements as DataFrames."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import orjson
import pandas as pd

from adapters.files.records.history import History
from streamer.config import seconds
from streamer.times import parse_duration, step_of
from windstreamer.errors import reworded

Body = dict[str, Any]

_TIMES = "issued", "time", "earliest", "latest", "start", "end"
_FIGURES = "count", "skill", "rmse", "mae", "bias"
_OF_BANDS = "crps", "coverage"


def parsed(lines: Iterable[bytes]) -> list[Body]:
    return list(map(orjson.loads, lines))


def message_table(bodies: Sequence[Body], *leading: str) -> pd.DataFrame:
    """The `leading` columns are there even without a message."""
    table = pd.json_normalize(list(bodies), sep="_").drop(columns="schema", errors="ignore")
    table = table.reindex(columns=list(dict.fromkeys(["group", "site", "issued", *leading, *table.columns])))
    return table.assign(**{name: _times(table[name]) for name in _TIMES if name in table})


def scenario_table(bodies: Sequence[Body]) -> pd.DataFrame:
    """A row for each issue and time, and a column for each path."""
    keys = [(body["group"], body["issued"], time) for body in bodies for time in body["times"]]
    table = pd.DataFrame(keys, columns=["group", "issued", "time"])
    paths = [pd.DataFrame(np.array(body["paths"], dtype=float).T) for body in bodies]
    values = pd.concat(paths, ignore_index=True).add_prefix("path_") if paths else None
    return pd.concat([table.assign(issued=_times(table["issued"]), time=_times(table["time"])), values], axis=1)


def rejection_table(bodies: Sequence[Body]) -> pd.DataFrame:
    rows = [body | {"table": body["source"].get("file"), "row": body["source"].get("line")} for body in bodies]
    table = pd.DataFrame(rows, columns=["table", "row", "site", "field", "reason", "detail", "original"])
    return table.assign(row=table["row"].astype("Int64"), detail=table["detail"].map(reworded))


def score_table(groups: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """Of the published forecast. `scope` is `all` for the sites pooled, `total` for their sum, or `site`."""
    rows = []
    for name, scores in groups.items():
        for quantity, own in scores["estimators"].get("blend", {}).items():
            bands = scores.get("quantiles", {}).get(quantity, {})
            scopes = [(scope, None, own[scope], bands.get(scope, {})) for scope in ("all", "total") if scope in own]
            scopes += [("site", site, one, bands.get("sites", {}).get(site, {})) for site, one in own["sites"].items()]
            for scope, site, errors, band in scopes:
                figures = {key: errors[key] for key in _FIGURES} | {key: band[key] for key in _OF_BANDS if key in band}
                rows += [
                    {"group": name, "quantity": quantity, "scope": scope, "site": site}
                    | {"lead_minutes": parse_duration(lead) / 60}
                    | {key: values[at] for key, values in figures.items()}
                    for at, lead in enumerate(scores["leads"])
                ]
    table = pd.DataFrame(rows, columns=["group", "quantity", "scope", "site", "lead_minutes", *_FIGURES, *_OF_BANDS])
    return table.astype(dict.fromkeys((*_FIGURES[1:], *_OF_BANDS), float))


def measured_table(history: History) -> pd.DataFrame:
    """The mean speed and power of each site and step."""
    rows, names = history.measurements.rows, np.array(list(history.measurements.sites.numbers), dtype=object)
    table = pd.DataFrame({name: rows.get(name, np.nan) for name in ("site", "time", "speed", "power")})
    table["site"], parts = names[rows["site"]], []
    for group, config in history.groups.items():
        own, step = table[table["site"].isin([site.site for site in config.sites])], seconds(config.step)
        steps = own["time"].map({time: step_of(time, step) for time in own["time"].unique().tolist()})
        parts.append(own.assign(group=group, time=pd.to_datetime(steps, unit="s", utc=True).dt.as_unit("us")))
    return pd.concat(parts).groupby(["group", "site", "time"], as_index=False).mean()


def _times(texts: pd.Series) -> pd.Series:
    return pd.to_datetime(texts, utc=True).dt.as_unit("us")
