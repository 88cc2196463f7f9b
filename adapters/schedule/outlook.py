"""Tomorrow at a glance, for the live page and the report. Its figures are those of a schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import takewhile
from typing import Any

from adapters.errors import UserError
from adapters.schedule.doubts import checked
from adapters.schedule.periods import Period, Schedule
from adapters.schedule.request import Portfolios, read_requests
from adapters.schedule.sums import banded, over_groups, over_time, periods_of, why_no_paths
from adapters.schedule.timeline import epoch
from adapters.schedule.units import REMEDY, common_unit
from streamer.config import GroupConfig
from streamer.times import HOUR, format_time

PATHS_SHOWN = 5
_KEYS = ("group", "portfolio", "timezone", "capacity_unit")
_OF_A_RAMP = ("kind", "time", "earliest", "latest", "probability", "magnitude", "quantity", "under_way")


def has_outlook(config: GroupConfig) -> bool:
    return bool(config.scenarios) or config.horizon >= timedelta(days=1)


def schedules_ahead(
    groups: Mapping[str, GroupConfig], portfolios: Portfolios, words: Mapping[str, str], now: float
) -> list[Schedule]:
    """From now to the end of tomorrow. The day is that of the groups' `issue_timezone`, if they agree on one."""
    if unknown := sorted(words.keys() - set(_KEYS)):
        raise UserError(f"{unknown[0][:40]!r} is not a parameter here; they are {', '.join(_KEYS)}.")
    words = {**words, "day": "today..tomorrow", "period": "day"}
    zones = {each.config.issue_timezone for each in read_requests(groups, words, now, portfolios)}
    requests = read_requests(groups, {"timezone": zones.pop() if len(zones) == 1 else None, **words}, now, portfolios)
    return [Schedule(replace(each, ahead_only=True)) for each in requests]


def outlook(schedules: Sequence[Schedule], in_kilowatts: bool) -> dict[str, Any]:
    """Where the forecasts fall short of tomorrow's end, it is of the next hours. `missing` says why there is none."""
    try:
        return _outlook(schedules, in_kilowatts)
    except UserError as error:
        return {"missing": str(error)}


def _outlook(schedules: Sequence[Schedule], in_kilowatts: bool) -> dict[str, Any]:
    request, notes = schedules[0].request, list[str]()
    edges, covered = request.edges(), [{hour.start: hour for hour in each.covered()} for each in schedules]
    starts = [start for start in edges[:-1] if start >= request.midnights()[1]]
    short = [each.request.group for each, own in zip(schedules, covered, strict=True) if set(starts) - own.keys()]
    if short:
        common = set.intersection(*map(set, covered))
        starts = list(takewhile(common.__contains__, edges[edges.index(min(common)) :])) if common else []
        notes += [f"The forecasts of {', '.join(short)} do not cover all of tomorrow."] * bool(request.portfolio)

    def shown(schedule: Schedule) -> list[Period]:
        own = covered[schedules.index(schedule)]
        if not (own if request.portfolio and not all(covered) else starts):
            return schedule.periods()  # which says what is lacking
        return [own[start] for start in starts]

    found = periods_of(schedules, shown)
    unit, factors = common_unit([each.request for each in schedules], in_kilowatts, notes)
    members = [checked(each, periods, notes) for each, periods in zip(schedules, found, strict=True)]
    hours = list(map(banded, over_groups(members, factors)))
    whole = banded(over_time(hours))
    if whole.paths is None:
        averaged = ", and the hours' bands are too wide" * (request.config.step < timedelta(hours=1))
        notes.append(f"Without paths the energy has no band{averaged}. {why_no_paths(schedules[0])}")
    paths = [hour.paths[:PATHS_SHOWN] for hour in hours if hour.paths is not None and whole.paths is not None]
    return {
        "day": None if short else request.last_day.isoformat(),
        "timezone": str(request.zone),
        "unit": unit if in_kilowatts or request.form.capacity_units else None,
        **_summary(whole),
        "edges": list(map(format_time, [*starts, whole.end])),
        "mean": [hour.mean for hour in hours],
        "quantiles": {level: [hour.quantiles.get(level) for hour in hours] for level in whole.quantiles},
        "paths": [list(map(float, path)) for path in zip(*paths, strict=True)],
        "groups": [
            {"group": each.request.group, "ramps": _ramps(each, whole)}
            | _summary(banded(over_time(over_groups([periods], [factor]))))
            for each, periods, factor in zip(schedules, members, factors, strict=True)
        ],
        "notes": [note.removesuffix(REMEDY).strip() for note in dict.fromkeys(notes)],
    }


def _summary(period: Period) -> dict[str, Any]:
    hours = (period.end - period.start) / HOUR
    bands = {} if period.paths is None else {level: hours * value for level, value in period.quantiles.items()}
    return {
        "energy": {"mean": hours * period.mean, "quantiles": bands},
        "issued": format_time(period.issued),
        "status": period.status,
        "reason": period.reason or None,
        "band": period.band,
    }


def _ramps(schedule: Schedule, period: Period) -> list[dict[str, Any]] | None:
    if schedule.ramps is None:
        return None
    return [
        {key: warning[key] for key in _OF_A_RAMP}
        for warning in schedule.ramps
        if warning["site"] is None and not warning.get("awaiting_measurement")
        if epoch(warning["latest"]) > period.start and epoch(warning["earliest"]) < period.end
    ]
