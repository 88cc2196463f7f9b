"""Periods added up over groups and over time. Means add up, and so does each path. Quantiles never do."""

from collections.abc import Callable, Sequence
from math import nan

import numpy as np

from adapters.schedule.periods import NotCovered, Period, Schedule
from streamer.times import format_time

YOUNG_BELOW = 0.5
_BEST_TO_WORST = {"ok": 0, "warming": 2, "degraded": 3}


def periods_of(
    schedules: Sequence[Schedule], pick: Callable[[Schedule], list[Period]] = Schedule.periods
) -> list[list[Period]]:
    """Of one site or total, or of a portfolio's groups, which must all have forecasts and paths."""
    if not (portfolio := schedules[0].request.portfolio):
        return list(map(pick, schedules))
    found, no_forecast, no_paths = [], {}, {}
    for schedule in schedules:
        try:
            found.append(pick(schedule))
        except NotCovered as error:
            no_forecast[schedule.request.group] = str(error)
        else:
            if any(period.paths is None for period in found[-1]):
                no_paths[schedule.request.group] = why_no_paths(schedule)
    for what, causes in ("a forecast", no_forecast), ("paths", no_paths):
        if causes:
            groups, first = f"group{'s' * (len(causes) > 1)} {', '.join(causes)}", next(iter(causes.values()))
            raise NotCovered(f"The portfolio {portfolio} lacks {what} of the {groups}. {first}")
    return found


def why_no_paths(schedule: Schedule) -> str:
    request = schedule.request
    if request.site is not None:
        return "Only a group's total has paths."
    if not request.config.scenarios:
        return f"Set `scenarios = 200` for the group {request.group}."
    issued = format_time(max(schedule.issues_without_paths()))
    if schedule.paths_fault:
        return f"Those of the issue of {issued} for {request.group} were not found. {schedule.paths_fault}"
    return f"The issue of {issued} for {request.group} had none, or they are no longer kept."


def over_groups(members: Sequence[list[Period]], factors: Sequence[float]) -> list[Period]:
    """Each member has the same periods, and a factor that leads to the unit of the sum."""
    if len(members) > 1:
        return [_added(periods, factors) for periods in zip(*members, strict=True)]
    (factor,) = factors
    return [
        one._replace(
            mean=factor * one.mean,
            quantiles={level: factor * value for level, value in one.quantiles.items()},
            paths=None if one.paths is None else factor * one.paths,
        )
        for one in members[0]
    ]


def over_time(periods: Sequence[Period]) -> Period:
    """The mean over periods that follow each other."""
    length = periods[-1].end - periods[0].start
    return _added(periods, [(one.end - one.start) / length for one in periods])


def banded(period: Period) -> Period:
    """With the quantiles of its paths, if it has any."""
    if period.paths is None:
        return period
    values = np.quantile(period.paths, list(map(float, period.quantiles))).tolist()
    band = "young_paths" if period.learned < YOUNG_BELOW else "paths"
    return period._replace(quantiles=dict(zip(period.quantiles, values, strict=True)), band=band)


def _added(periods: Sequence[Period], weights: Sequence[float]) -> Period:
    """It has the oldest issue, the worst status, and everyone's reasons and quantile levels."""
    paths, each = None, [one.paths for one in periods if one.paths is not None]
    if len(each) == len(periods):
        count = min(map(len, each))  # the first few are a fair sample, and line up across groups and issues
        paths = sum((weight * own[:count] for weight, own in zip(weights, each, strict=True)), np.zeros(count))
    reasons = dict.fromkeys(reason for one in periods for reason in one.reason.split(",") if reason)
    return Period(
        start=periods[0].start,
        end=periods[-1].end,
        mean=sum(weight * one.mean for weight, one in zip(weights, periods, strict=True)),
        quantiles={level: nan for one in periods for level in one.quantiles},
        issued=min(one.issued for one in periods),
        part="delivered" if any(one.part == "delivered" for one in periods) else "power",
        status=max((one.status for one in periods), key=lambda status: _BEST_TO_WORST.get(status, 1)),
        reason=",".join(sorted(reasons, key=lambda reason: reason != "overdue")),
        restrictions=list(dict.fromkeys(name for one in periods for name in one.restrictions)),
        band="none",
        paths=paths,
        learned=min(one.learned for one in periods),
    )
