"""The data that the report's script draws, for one group."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from adapters.report.issues import PARTS, QUANTITIES, read_forecasts, shown_issues
from adapters.report.measured import Measured
from adapters.report.outcomes import Outcomes
from adapters.report.scores import charted, ending, sources
from streamer.config import GroupConfig, seconds
from streamer.engine import Engine
from streamer.ramps.signal import KINDS, observed_ramps
from streamer.times import DAY, HOUR, parse_duration

SPREAD_LEADS = 8
_ROUND_LEADS = {hours * HOUR for hours in (1, 3, 24, 48, 72, 120, 168)}
_MISSING = -32768


def group_content(
    engine: Engine, scores: Mapping[str, Any], measured: Measured, forecasts: Sequence[bytes], outcomes: Outcomes
) -> dict[str, Any]:
    config, step = engine.config, measured.step
    measured.fold()
    overview, complete = measured.overview(), measured.completeness()
    leads = [parse_duration(lead) for lead in scores["leads"]]
    issues = shown_issues(config, forecasts, measured)
    opening = _opening_lead(config, leads, issues)
    shown, levels = sorted({*_shown_leads(leads), opening}), _shown_levels(config.quantiles)
    # Between two issues that are several steps apart, the forecast comes from the leads in between.
    held = shown if issues.step == step else list(range(len(leads)))
    issued = read_forecasts(config, forecasts, issues, held, levels)
    start, recent = _timeline(config, measured, issues)
    curves = engine.power_curves()

    producing, stated = np.isfinite(measured.highest_power), engine.layout.capacity
    capacities = np.where(np.isnan(stated), measured.highest_power, stated)
    if not producing.any():
        producing = np.array([(site.site, "power") in issued for site in config.sites])
    places: list[tuple[str | None, np.ndarray, np.ndarray, Any]] = [
        (site.site, recent[:, row], overview[:, row], row) for row, site in enumerate(config.sites)
    ]
    if producing.any():
        places.insert(0, (None, _total(recent[:, producing]), _total(overview[:, producing]), producing))

    def place(site: str | None, values: np.ndarray, coarse: np.ndarray, rows: Any) -> dict[str, Any]:
        present = {name: q for q, name in enumerate(QUANTITIES) if np.isfinite(coarse[q]).any()}
        capacity = float(capacities[rows].sum())
        ramps = _ramps(config, values, capacity if "power" in present else None)
        return {
            "site": site,
            "capacity": capacity,
            "statedCapacity": float(stated[rows].sum()),
            "complete": float(complete.mean() if site is None else complete[measured.row_of[site]]),
            "measured": {name: _packed(values[q]) for name, q in present.items()},
            "overview": {name: _packed(coarse[q]) for name, q in present.items()},
            "forecast": {name: _packed(issued[site, name]) for name in PARTS if (site, name) in issued},
            "ramps": [{"time": (start + centre) * step, "kind": kind} for centre, kind in ramps],
            "outcomes": {state: count for (where, state), count in outcomes.counts.items() if where == site},
            "underWay": {state: count for (where, state), count in outcomes.under_way.items() if where == site},
            "curve": curves.get(site) if site else None,
        }

    return {
        "name": engine.name,
        "step": step,
        "first": None if measured.first is None else measured.first * step,
        "last": measured.last * step,
        "scoredFrom": max(engine.publish_from, (measured.first or 0) * step),
        "start": start * step,
        "steps": recent.shape[-1],
        "issues": {"first": issues.start, "every": issues.step, "count": len(issues)},
        "clocked": config.issue_every is not None,
        "binSeconds": measured.bin_steps * step,
        "leads": leads,
        "shownLeads": shown,
        "openingLead": shown.index(opening),
        "heldLeads": held,
        "levels": levels,
        "ramp": {
            "window": seconds(config.ramps.window),
            "power": config.ramps.threshold,
            "speed": config.ramps.speed_threshold,
        },
        "places": [place(*entry) for entry in places],
        "warnings": outcomes.latest(),
        "scores": charted(scores, [*config.estimators, "blend"], shown),
        "weather": sources(dict(scores) | ending(engine)),
    }


def _timeline(config: GroupConfig, measured: Measured, issues: range) -> tuple[int, np.ndarray]:
    """As `Measured.recent`. On the clock it reaches over the issues shown, which measurements need not cover."""
    start, recent = measured.recent()
    if config.issue_every is None or not issues:
        return start, recent
    first, last = issues[0] // measured.step, (issues[-1] + seconds(config.horizon)) // measured.step
    if measured.first is None or measured.last < first - measured.recent_steps:
        return first, np.full((*recent.shape[:2], last - first + 1), np.nan)
    before, after = max(start - first, 0), max(last - measured.last, 0)
    return start - before, np.pad(recent, ((0, 0), (0, 0), (before, after)), constant_values=np.nan)


def _opening_lead(config: GroupConfig, leads: list[int], issues: range) -> int:
    """Where the lead stands that the page opens on: an hour or, with one issue a day, the first of the next day."""
    wanted = HOUR
    if issues.step >= DAY:
        first_stamp = seconds(config.step) * (config.stamps == "end")
        tomorrow = DAY - seconds(config.issue_offset) % DAY + first_stamp
        wanted = min(tomorrow, leads[-1] - DAY + seconds(config.step))  # so that a whole day of leads follows
    return next((i for i, lead in enumerate(leads) if lead >= wanted), 0)


def _shown_leads(leads: list[int]) -> list[int]:
    """Where the leads that the page offers stand: the first, the last, some round ones and an even spread."""
    stride = next(n for n in (1, 2, 3, 6, 12, 18, 30, 60) if len(leads) <= n * SPREAD_LEADS)
    return [
        i for i, lead in enumerate(leads) if i in (0, len(leads) - 1) or (i + 1) % stride == 0 or lead in _ROUND_LEADS
    ]


def _shown_levels(levels: tuple[float, ...]) -> list[float]:
    """The outer pair, and the pair nearest the quartiles."""
    pairs = list(zip(levels[: len(levels) // 2], reversed(levels), strict=False))
    inner = sorted(pairs[1:], key=lambda pair: abs(pair[1] - pair[0] - 0.5))
    return sorted(level for pair in pairs[:1] + inner[:1] for level in pair)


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


def _packed(values: np.ndarray) -> dict[str, Any]:
    """Numbers as base64 of 16-bit multiples of `scale`: a quarter of their size as text, and finer than a pixel."""
    known = np.isfinite(values)
    scale = float(np.abs(values[known]).max(initial=0)) / 32000 or 1.0
    whole = np.where(known, np.round(values / scale), _MISSING).astype("<i2")
    return {"scale": scale, "data": base64.b64encode(whole.tobytes()).decode()}
