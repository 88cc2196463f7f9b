"""Prometheus metrics, worked out at scrape time. Labels hold configured names, fixed codes and sources."""

import platform
import time
from collections.abc import Collection, Iterable, Iterator
from importlib.metadata import version
from typing import Any

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from adapters.monitoring.group import Body, GroupView
from adapters.monitoring.monitor import Monitor
from streamer.forecast.status import DISTRUST
from streamer.times import HOUR, parse_duration

VERSION = version("windstreamer")
STATUSES = ("ok", "warming", "degraded", "stale", "overdue", "waiting", "restoring", "failed")
_ROUND_LEADS = {hours * HOUR for hours in (1, 3, 6, 12, 24, 72)}
_SOURCE_LEADS = {hours * HOUR for hours in (6, 24, 72)}

# Name: (labels, help). A name that ends in _total is a counter.
_FAMILIES = {
    "build_info": ("version python", "Always 1; the labels give the versions."),
    "ready": ("", "1 while /readyz succeeds."),
    "configured_groups": ("", "Groups in the config, on whichever instance they run."),
    "input_records_total": ("kind", "Input records that passed screening."),
    "published_messages_total": ("stream", "Messages published."),
    "rejections_total": ("group site reason field", "Inputs refused or, with a field, values dropped."),
    "consumer_lag_records": ("topic", "Records still to read on this instance's partitions, by the brokers' offsets."),
    "log_records": ("partition", "Records that a partition of the log keeps."),
    "log_size_bytes": ("partition", "Its size on the disk of the broker that leads it."),
    "weakly_replicated_topics": ("", "Topics for which one broker's failure could lose or stop forecasts."),
    "unreachable_partitions": ("", "Partitions of this deployment's topics for which no leader answers."),
    "input_breaks_total": ("cause", "Times that an input did not go on from where it had been read."),
    "lost_input_records_total": ("cause", "Input records known to have gone unread at such a break."),
    "restarts_total": ("part", "Times that a part of this instance failed and started afresh."),
    "commit_failures_total": ("", "Batches whose commit failed."),
    "restores_total": ("group origin", "Times that a group was started here, by where its state came from."),
    "weather_runs_total": ("source", "Runs that the weather feed has fetched, counted for each group."),
    "weather_calls_total": ("source", "What the weather feed has used of Open-Meteo's allowance."),
    "weather_failures_total": ("source reason", "Attempts of the weather feed that failed."),
    "weather_failing_seconds": ("source", "How long the weather feed has been failing; 0 while it works."),
    "restrictions_file_failing_seconds": ("", "How long the watched file has been unusable; 0 while it is sound."),
    "group_status": ("group status", "1 for the group's present status, 0 for the others."),
    "step_interval_seconds": ("group", "The group's configured step."),
    "data_age_seconds": ("group", "Time since the last closed step, or since the start if there is none."),
    "issue_interval_seconds": ("group", "The configured issue_every, for a group on the clock."),
    "last_issue_timestamp_seconds": ("group", "The issue time of the group's last forecasts."),
    "state_changes_total": ("group", "Migrations and changes of settings that the group's state has been through."),
    "unscored_forecasts_total": ("group", "Forecasts, one per issue and lead, left unscored for lack of room."),
    "retired_sources_total": ("group", "Silent sources that gave way to new ones."),
    "source_age_seconds": ("group source", "Time since the source's newest run became known."),
    "source_weight_ratio": ("group source lead", "The source's part in the last forecast."),
    "source_power_error_ratio": ("group source lead", "Its recent mean absolute error, as a share of capacity."),
    "source_speed_error_meters_per_second": ("group source lead", "Its recent mean absolute error of wind speed."),
    "source_bias_jumps_total": ("group source", "Times that the source became suspect."),
    "source_suspect_sites": ("group source", "Sites for which the source is sending what it never has."),
    "source_dropped_runs_total": ("group source", "Runs dropped for lack of room before their measurements came."),
    "snapshot_age_seconds": ("group", "Time since the last snapshot, or since the start if there is none."),
    "snapshot_size_bytes": ("group", "Size of the last snapshot."),
    "estimator_resets_total": ("group estimator", "Times that an estimator failed and was reset."),
    "recent_skill_ratio": ("group quantity lead", "Share of persistence's RMSE saved of late."),
    "recent_coverage_ratio": ("group quantity lead", "Share of recent outcomes inside the 5-95 % band."),
    "nominal_coverage_ratio": ("group", "Share of outcomes that should lie inside that band."),
    "open_warnings": ("group kind", "Ramp warnings that have not ended."),
    "warnings_total": ("group state under_way", "Ramp warnings raised here, and how they ended."),
    "warning_notice_seconds_total": ("group", "From raising to the ramp, summed over confirmed predictions."),
    "samples_total": ("group site outcome", "What became of a site's samples, over the life of its state."),
    "site_data_age_seconds": ("group site", "Time since the stamp of the site's newest sample."),
    "distrusted_sites": ("group reason", "Sites whose forecast has source_suspect, off_track or above_capacity."),
    "site_degraded": ("group site", "1 while the site's forecast is degraded."),
    "forecast_speed_meters_per_second": ("group site statistic", "Wind speed at the first lead."),
    "forecast_power_ratio": ("group site statistic", "Power at the first lead, as a share of capacity."),
    "forecast_delivered_ratio": ("group site", "What the meter will read at the first lead, as a share of capacity."),
    "ramp_probability_ratio": ("group site kind", "The highest probability of a ramp at any lead."),
}

_Sample = tuple[str, Iterable[str], Any]


def registry_of(monitor: Monitor) -> CollectorRegistry:
    disable_created_metrics()
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    for collector in (monitor.step_seconds, monitor.commit_seconds, _MonitorCollector(monitor)):
        registry.register(collector)
    return registry


def key_leads(leads: list[str], round_leads: Collection[int] = _ROUND_LEADS) -> list[int]:
    """Where the first, the last and the round leads stand."""
    return [i for i, lead in enumerate(leads) if i in (0, len(leads) - 1) or parse_duration(lead) in round_leads]


class _MonitorCollector(Collector):
    def __init__(self, monitor: Monitor) -> None:
        self.monitor = monitor

    def collect(self) -> Iterable[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for name, (names, text) in _FAMILIES.items():
            kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            families[name] = kind(f"windstreamer_{name}", text, labels=names.split())
        for name, labels, value in _of_instance(self.monitor):
            if value is not None:
                families[name].add_metric(list(labels), float(value))
        return families.values()


def _of_instance(monitor: Monitor) -> Iterator[_Sample]:
    """This runs off the event loop, so each dictionary is copied before it is walked."""
    yield "build_info", (VERSION, platform.python_version()), 1
    yield "ready", (), monitor.not_ready is None
    yield "configured_groups", (), len(monitor.configs)
    yield "commit_failures_total", (), monitor.commit_failures
    yield from (("input_records_total", [kind], count) for kind, count in dict(monitor.inputs).items())
    yield from (("published_messages_total", [stream], count) for stream, count in dict(monitor.published).items())
    yield from (("consumer_lag_records", [topic], count) for topic, count in dict(monitor.lags).items())
    yield from (("log_records", [str(number)], count) for number, count in monitor.log_records.items())
    yield from (("log_size_bytes", [str(number)], size) for number, size in monitor.log_bytes.items())
    yield "weakly_replicated_topics", (), monitor.weak_topics
    yield "unreachable_partitions", (), monitor.unreachable_partitions
    yield from (("input_breaks_total", [cause], count) for cause, count in dict(monitor.input_breaks).items())
    yield from (("lost_input_records_total", [cause], count) for cause, count in dict(monitor.lost_records).items())
    yield from (("restarts_total", [part], count) for part, count in dict(monitor.restarts).items())
    yield from (("rejections_total", labels, count) for labels, count in dict(monitor.rejections).items())
    yield from (("restores_total", labels, count) for labels, count in dict(monitor.restores).items())
    now = monitor.clock()
    for source, feed in dict(monitor.weather).items():
        yield "weather_runs_total", [source], feed.runs
        yield "weather_calls_total", [source], feed.calls
        yield from (("weather_failures_total", (source, why), count) for why, count in dict(feed.failures).items())
        yield "weather_failing_seconds", [source], max(0.0, now - (feed.failing_since or now))
    if file := monitor.restrictions_file:
        yield "restrictions_file_failing_seconds", (), max(0.0, now - (file.failing_since or now))
    for group, view in dict(monitor.groups).items():
        yield from ((name, (group, *labels), value) for name, labels, value in _of_group(view, now))


def _of_group(view: GroupView, now: float) -> Iterator[_Sample]:
    status, health = view.status(now), view.health
    yield from (("group_status", [name], name == status) for name in STATUSES)
    yield "step_interval_seconds", (), view.step
    yield "issue_interval_seconds", (), view.issue_every
    if view.phase != "running" or view.running_since is None:
        return
    yield "data_age_seconds", (), view.data_age(now)
    yield "last_issue_timestamp_seconds", (), view.issued
    yield "state_changes_total", (), health.get("state_changes")
    yield "unscored_forecasts_total", (), health.get("unscored")
    yield "retired_sources_total", (), health.get("retired_sources")
    for source, about in health.get("sources", {}).items():
        yield "source_age_seconds", [source], view.source_age(source, now)
        yield from ((name, (source, *labels), value) for name, labels, value in _of_source(about, health["leads"]))
    yield "snapshot_age_seconds", (), time.time() - (view.snapshot_time or view.gained_at)
    yield "snapshot_size_bytes", (), view.snapshot_bytes
    yield "nominal_coverage_ratio", (), view.nominal_coverage
    for kind in ("up", "down"):
        yield "open_warnings", [kind], sum(warning["kind"] == kind for warning in view.current_warnings(now))
    for (state, under_way), count in dict(view.warning_counts).items():
        yield "warnings_total", (state, str(under_way).lower()), count
    yield "warning_notice_seconds_total", (), view.warning_notice
    yield from (("estimator_resets_total", [name], count) for name, count in health.get("resets", {}).items())
    for figure in ("skill", "coverage"):
        for quantity, values in health.get(figure, {}).items():
            for i in key_leads(health["leads"]):
                if values[i] is not None:
                    yield f"recent_{figure}_ratio", (quantity, health["leads"][i]), values[i] / 100
    for site, counts in health.get("counts", {}).items():
        yield from (("samples_total", (site, outcome), count) for outcome, count in counts.items())
        yield "site_data_age_seconds", [site], max(0, now - view.last_sample.get(site, view.running_since))
    reasons = [forecast.get("reason", "").split(",") for site, forecast in dict(view.forecasts).items() if site]
    yield from (("distrusted_sites", [reason], sum(reason in own for own in reasons)) for reason in DISTRUST)
    capacities = view.capacities()
    for site, forecast in dict(view.forecasts).items():
        for name, labels, value in _of_forecast(forecast, capacities[site]):
            yield name, (site or "", *labels), value


def _of_source(source: Body, leads: list[str]) -> Iterator[_Sample]:
    yield "source_bias_jumps_total", (), source["jumps"]
    yield "source_suspect_sites", (), len(source["suspect"])
    yield "source_dropped_runs_total", (), source["dropped_runs"]
    for i in key_leads(leads, _SOURCE_LEADS):
        yield "source_weight_ratio", [leads[i]], source["weight"][i]
        for quantity, unit in (("speed", "meters_per_second"), ("power", "ratio")):
            if quantity in source["error"]:
                yield f"source_{quantity}_error_{unit}", [leads[i]], source["error"][quantity][i]


def _of_forecast(forecast: Body, capacity: float | None) -> Iterator[_Sample]:
    yield "site_degraded", (), forecast["status"] == "degraded"
    for quantity, unit, scale in (("speed", "meters_per_second", 1.0), ("power", "ratio", capacity)):
        if quantity in forecast and scale:
            bands = list(forecast[quantity]["quantiles"].values())
            series = {"mean": forecast[quantity]["mean"]} | ({"low": bands[0], "high": bands[-1]} if bands else {})
            yield from ((f"forecast_{quantity}_{unit}", [name], values[0] / scale) for name, values in series.items())
    if "power" in forecast and capacity:
        yield (
            "forecast_delivered_ratio",
            (),
            forecast["delivered" if "delivered" in forecast else "power"]["mean"][0] / capacity,
        )
    yield from (
        ("ramp_probability_ratio", [kind], np.fmax.reduce(chances))
        for kind, chances in forecast.get("ramp", {}).items()
    )
