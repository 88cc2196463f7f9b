"""The data that the report's script draws, for one group."""

import base64
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from operator import itemgetter
from typing import Any

import numpy as np
import orjson

from adapters.report.measured import Measured
from adapters.report.outcomes import Outcomes
from streamer.config import GroupConfig, seconds
from streamer.engine import Engine
from streamer.ramps.signal import KINDS, observed_ramps
from streamer.times import HOUR, parse_duration

QUANTITIES = ("speed", "power")
SPREAD_LEADS = 8
_MISSING = -32768


def group_content(
    engine: Engine, scores: Mapping[str, Any], measured: Measured, forecasts: Iterable[bytes], outcomes: Outcomes
) -> dict[str, Any]:
    config, step = engine.config, measured.step
    measured.fold()
    start, recent = measured.recent()
    overview, complete = measured.overview(), measured.completeness()
    leads = [parse_duration(lead) for lead in scores["leads"]]
    shown, levels = _shown_leads(leads), _shown_levels(config.quantiles)
    issued = _forecasts(config, forecasts, shown, levels, start, recent.shape[-1])
    curves = engine.power_curves()

    producing = np.isfinite(measured.highest_power)
    capacities = np.where(np.isnan(engine.layout.capacity), measured.highest_power, engine.layout.capacity)
    places: list[tuple[str | None, np.ndarray, np.ndarray, float]] = [
        (site.site, recent[:, row], overview[:, row], capacities[row]) for row, site in enumerate(config.sites)
    ]
    if producing.any():
        places.insert(
            0, (None, _total(recent[:, producing]), _total(overview[:, producing]), capacities[producing].sum())
        )

    def place(site: str | None, values: np.ndarray, coarse: np.ndarray, capacity: float) -> dict[str, Any]:
        present = {name: q for q, name in enumerate(QUANTITIES) if np.isfinite(coarse[q]).any()}
        ramps = _ramps(config, values, capacity if "power" in present else None)
        return {
            "site": site,
            "capacity": float(capacity),
            "complete": float(complete.mean() if site is None else complete[measured.row_of[site]]),
            "measured": {name: _packed(values[q]) for name, q in present.items()},
            "overview": {name: _packed(coarse[q]) for name, q in present.items()},
            "forecast": {name: _packed(issued[site, name]) for name in present if (site, name) in issued},
            "ramps": [{"time": (start + centre) * step, "kind": kind} for centre, kind in ramps],
            "outcomes": {state: count for (where, state), count in outcomes.counts.items() if where == site},
            "curve": curves.get(site) if site else None,
        }

    return {
        "name": engine.name,
        "step": step,
        "first": None if measured.first is None else measured.first * step,
        "last": measured.last * step,
        "scoredFrom": max(engine.publish_from, (measured.first or 0) * step),
        "start": start * step,
        "binSeconds": measured.bin_steps * step,
        "leads": leads,
        "shownLeads": shown,
        "levels": levels,
        "ramp": {
            "window": seconds(config.ramps.window),
            "power": config.ramps.threshold,
            "speed": config.ramps.speed_threshold,
        },
        "places": [place(*entry) for entry in places],
        "warnings": outcomes.latest(),
        "scores": _charted(scores, [*config.estimators, "blend"], shown),
    }


def _shown_leads(leads: list[int]) -> list[int]:
    """Where the leads that the page offers stand: the first, the last, 1 h, 3 h and an even spread."""
    stride = next(n for n in (1, 2, 3, 6, 12, 18, 30, 60) if len(leads) <= n * SPREAD_LEADS)
    return [
        i
        for i, lead in enumerate(leads)
        if i in (0, len(leads) - 1) or (i + 1) % stride == 0 or lead in (HOUR, 3 * HOUR)
    ]


def _shown_levels(levels: tuple[float, ...]) -> list[float]:
    """The outer pair, and the pair nearest the quartiles."""
    pairs = list(zip(levels[: len(levels) // 2], reversed(levels), strict=False))
    inner = sorted(pairs[1:], key=lambda pair: abs(pair[1] - pair[0] - 0.5))
    return sorted(level for pair in pairs[:1] + inner[:1] for level in pair)


def _forecasts(
    config: GroupConfig, lines: Iterable[bytes], shown: list[int], levels: list[float], start: int, steps: int
) -> dict[tuple[str | None, str], np.ndarray]:
    """Per site and quantity, [step of issue, the mean and then each level, shown lead]."""
    step, absent = seconds(config.step), (np.nan,) * (len(shown) + 1)
    pick = itemgetter(*shown, 0)  # the spare item makes it give a tuple for a single lead too
    wanted = [config.quantiles.index(level) for level in levels]
    column_of = lru_cache(maxsize=1)(lambda issued: int(datetime.fromisoformat(issued).timestamp()) // step - start)
    found: dict[tuple[str | None, str], tuple[list[int], list[float]]] = {}
    for line in lines:
        body = orjson.loads(line)
        if not 0 <= (column := column_of(body["issued"])) < steps:
            continue
        for name in body.keys() & QUANTITIES:
            columns, numbers = found.setdefault((body["site"], name), ([], []))
            columns.append(column)
            numbers += pick(body[name]["mean"])
            quantiles = list(body[name]["quantiles"].values())
            for i in wanted:
                numbers += pick(quantiles[i]) if quantiles else absent
    arrays = {key: np.full((steps, 1 + len(levels), len(shown)), np.nan) for key in found}
    for key, (columns, numbers) in found.items():
        arrays[key][columns] = np.array(numbers, dtype=float).reshape(len(columns), 1 + len(levels), -1)[..., :-1]
    return arrays


def _total(values: np.ndarray) -> np.ndarray:
    """Sums over sites, unknown wherever a site is. A sum of speeds would mean nothing."""
    total = values.sum(axis=1)
    total[0] = np.nan
    return total


def _ramps(config: GroupConfig, values: np.ndarray, capacity: float | None) -> list[tuple[float, str]]:
    speed, power, held_back = values
    window = max(1, round(config.ramps.window / config.step))
    if capacity is None:
        ramps = observed_ramps(speed, window, config.ramps.speed_threshold)
    elif capacity > 0:
        ramps = observed_ramps(np.where(held_back > 0, np.nan, power / capacity), window, config.ramps.threshold)
    else:
        ramps = []
    return [(ramp.centre, KINDS[ramp.kind]) for ramp in ramps]


def _charted(scores: Mapping[str, Any], estimators: list[str], shown: list[int]) -> dict[str, Any]:
    """The scores that the page uses. Maps keyed by users' names become lists of pairs, which any name is safe in."""

    def by_site(table: Mapping[str, Any], keep: Any) -> dict[str, Any]:
        entries = [*table["sites"].items(), *([(None, table["total"])] if "total" in table else [])]
        return {"all": keep(table["all"]), "places": [(site, keep(figures)) for site, figures in entries]}

    def means(figures: Mapping[str, Any]) -> dict[str, Any]:
        return {"skill": figures["skill"], "mae": [figures["mae"][i] for i in shown]}

    def calibration(figures: Mapping[str, Any]) -> dict[str, Any]:
        return {name: [figures[name][i] for i in shown] for name in ("coverage", "below")}

    return {
        "estimators": {
            name: {quantity: by_site(table, means) for quantity, table in tables.items()}
            for name, tables in scores["estimators"].items()
            if name in estimators
        },
        "quantiles": {
            quantity: {"levels": table["levels"]} | by_site(table, calibration)
            for quantity, table in scores.get("quantiles", {}).items()
        },
        "ramps": scores.get("ramps"),
        "quality": list(scores.get("quality", {}).items()),
    }


def _packed(values: np.ndarray) -> dict[str, Any]:
    """Numbers as base64 of 16-bit multiples of `scale`: a quarter of their size as text, and finer than a pixel."""
    known = np.isfinite(values)
    scale = float(np.abs(values[known]).max(initial=0)) / 32000 or 1.0
    whole = np.where(known, np.round(values / scale), _MISSING).astype("<i2")
    return {"scale": scale, "data": base64.b64encode(whole.tobytes()).decode()}
