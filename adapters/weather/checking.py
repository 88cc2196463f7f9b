"""Tries what `run` needs of the weather service."""

from collections.abc import Callable, Mapping
from typing import Literal

from adapters.weather.allowance import FREE_CALLS
from adapters.weather.client import Client
from adapters.weather.config import WeatherConfig
from adapters.weather.models import MODELS
from adapters.weather.newest import FetchedRun, newest_runs
from adapters.weather.sources import FeedSource, Wind, calls_a_day, cautions, sources_of
from streamer.config import GroupConfig, seconds
from streamer.times import DAY, HOUR, format_duration, format_time

Report = Callable[[Literal["ok", "warning", "error"], str], None]


async def check_weather(config: WeatherConfig, groups: Mapping[str, GroupConfig], report: Report) -> None:
    sources = sources_of(config, groups)
    for caution in cautions(config, groups):
        report("warning", caution)
    for name in config.models:
        if name not in MODELS:
            report(
                "warning",
                f"The heights and delay of {name} are guessed; docs/reference/weather-models.md lists the known ones.",
            )
    outside = dict.fromkeys(sources[0].points, 0)
    cycles = {}
    async with Client(config) as client:
        async for source, group, answer in newest_runs(client, sources):
            place = f"{source.name} for {group}" if group else source.name
            if isinstance(answer, FetchedRun):
                cycles[source.name] = answer.run.cycle
                _describe(place, source, groups[str(group)], answer, client.clock(), report)
            elif group and answer.reason == "outside":
                outside[group] += isinstance(source, Wind)
                report("warning", f"{source.model.name} does not cover the group {group}.")
            else:
                report("error", f"{place}: {answer}")
    for group, count in outside.items():
        if count == len(config.models):
            report("error", f"None of the models covers the group {group}; add a worldwide one, such as ecmwf_ifs025.")
    daily = calls_a_day(sources, cycles)
    if config.is_free_tier and daily > FREE_CALLS[DAY]:
        report("error", f"The feed needs {daily:,} calls a day, and the free tier allows {FREE_CALLS[DAY]:,}.")
    else:
        report("ok", f"The feed needs about {daily:,} calls a day.")


def _describe(
    place: str, source: FeedSource, group: GroupConfig, fetched: FetchedRun, now: float, report: Report
) -> None:
    run, last = fetched.run, max((record.time for part in fetched.parts for record in part), default=0)
    if run.available is None:
        every = format_duration(run.cycle)
        report("warning", f"{place}: the server gives no run times, so it is fetched every {every} by the clock.")
    elif source.is_stale(run, now):
        report("warning", f"{place}: the newest run is still that of {format_time(run.start)}.")
    if fetched.lack:
        report("warning", fetched.lack)
    if last < now + seconds(group.horizon):
        report("warning", f"{place} reaches only {max(0, last - now) // HOUR:.0f} h ahead, short of the horizon.")
    else:
        report("ok", f"{place}: the run of {format_time(run.start)} covers the horizon.")
