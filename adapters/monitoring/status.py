"""The content of the JSON routes, which the live page draws."""

from typing import Any

import numpy as np

from adapters.monitoring.group import Body, GroupView
from adapters.monitoring.metrics import VERSION
from adapters.monitoring.monitor import Monitor
from adapters.schedule.outlook import has_outlook
from adapters.schedule.request import Portfolios
from streamer.times import format_duration, format_time

SCHEMA = 1


def of_instance(monitor: Monitor, portfolios: Portfolios | None = None) -> Body:
    now = monitor.clock()
    return {
        "schema": SCHEMA,
        "version": VERSION,
        "time": format_time(int(now)),
        "ready": monitor.not_ready is None,
        "reason": monitor.not_ready,
        "configured_groups": len(monitor.configs),
        "input_records": monitor.inputs,
        "published_messages": monitor.published,
        "weather_sources": list(monitor.weather),
        "restrictions_file_fault": monitor.restrictions_file and monitor.restrictions_file.fault,
        "groups": [_summary(name, monitor.groups[name], now) for name in sorted(monitor.groups)],
        "portfolios": [{"portfolio": name, "groups": groups} for name, groups in sorted((portfolios or {}).items())],
    }


def of_group(name: str, view: GroupView, now: float) -> Body:
    places: list[str | None] = [*([None] if None in view.forecasts else []), *view.row_of]
    return {
        "schema": SCHEMA,
        **_summary(name, view, now),
        "sites": [_site(site, view, now) for site in places],
        "warnings": {"open": view.current_warnings(now), "ended": list(view.ended_warnings)},
        "leads": view.health.get("leads", []),
        "skill": view.health.get("skill", {}),
        "coverage": view.health.get("coverage", {}),
        "nominal_coverage": view.nominal_coverage,
        "power_unit": view.power_unit,
        "has_outlook": has_outlook(view.config),
        "sources": [
            {"source": source, "age_seconds": _whole(view.source_age(source, now)), **about}
            for source, about in view.health.get("sources", {}).items()
        ],
        **{count: view.health.get(count, 0) for count in ("unscored", "retired_sources", "state_changes")},
    }


def of_site(site: str | None, view: GroupView) -> Body:
    """A site's latest forecast and condition, and its recent measurements. None stands for the group's total."""
    times, values = view.measurements()
    if site is None:
        producing = [row for name, row in view.row_of.items() if "power" in view.forecasts.get(name, ())]
        series = {"power": values[:, producing, 1].sum(axis=1)} if producing else {}
    else:
        series = dict(zip(("speed", "power"), values[:, view.row_of[site]].T, strict=True))
    measured = {name: numbers.round(3).tolist() for name, numbers in series.items() if np.isfinite(numbers).any()}
    return {
        "schema": SCHEMA,
        "capacity": view.capacities()[site],
        "forecast": view.forecasts.get(site),
        "condition": view.conditions.get(site),
        "measured": {"times": [format_time(time) for time in times], **measured},
    }


def explanation(site: str | None, time: int | None, view: GroupView) -> Body:
    try:
        content = view.accounts.explain(site, time) if view.accounts else {"missing": "The group is being restored."}
    except ValueError as error:
        content = {"missing": str(error)}
    return {"schema": SCHEMA, **content}


def _summary(name: str, view: GroupView, now: float) -> Body:
    return {
        "group": name,
        "status": view.status(now),
        "reason": view.failure,
        "step": format_duration(view.step),
        "last_step": _stamp(view.closed),
        "data_age_seconds": _whole(view.data_age(now)),
        "issue_every": view.issue_every and format_duration(view.issue_every),
        "last_issue": _stamp(view.issued),
        "next_issue": _stamp(view.next_issue()),
        "measured_until": _stamp(view.measured_until),
        "usual_data_age_seconds": view.usual_wait,
        "site_count": len(view.row_of),
        "degraded_sites": sum(view.forecasts.get(site, {}).get("status") == "degraded" for site in view.row_of),
        "open_warnings": len(view.current_warnings(now)),
    }


def _site(site: str | None, view: GroupView, now: float) -> Body:
    forecast: dict[str, Any] = view.forecasts.get(site, {})
    newest = view.last_sample.get(site) if site else None
    return {
        "site": site,
        "status": forecast.get("status", "waiting"),
        "reason": forecast.get("reason"),
        "data_age_seconds": None if newest is None else max(0, round(now - newest)),
        "next": {name: forecast[name]["mean"][0] for name in ("speed", "power", "delivered") if name in forecast},
        "condition": view.conditions.get(site, {}).get("class"),
    }


def _stamp(time: int | None) -> str | None:
    return None if time is None else format_time(time)


def _whole(seconds: float | None) -> int | None:
    return None if seconds is None else round(seconds)
