"""What stands against handing a schedule in: above all, forecasts that are older than they should be."""

from itertools import compress

from adapters.errors import UserError
from adapters.schedule.periods import Period, Schedule
from adapters.schedule.request import Request
from adapters.schedule.sums import YOUNG_BELOW
from streamer.forecast.punctuality import OVERDUE_AFTER, silence_allowed
from streamer.times import HOUR, MINUTE, format_duration, format_time

ENOUGH_PATHS = 50


class TooOld(UserError):
    """A period's forecast is older than was asked for."""


def checked(schedule: Schedule, periods: list[Period], warnings: list[str]) -> list[Period]:
    """The periods, with those marked whose forecast is overdue. It adds to `warnings`."""
    request = schedule.request
    _refuse_if_too_old(request, periods)
    late = [_is_overdue(request, period) for period in periods]
    warnings += _doubts(request, periods, list(compress(periods, late)))
    return [
        period._replace(status="degraded", reason=f"overdue,{period.reason}".rstrip(",")) if is_late else period
        for period, is_late in zip(periods, late, strict=True)
    ]


def _refuse_if_too_old(request: Request, periods: list[Period]) -> None:
    """A past period counts with the age that its forecast had when it began."""
    age, issued = max((min(request.as_of, period.start) - period.issued, period.issued) for period in periods)
    if request.max_age is not None and age > request.max_age:
        raise TooOld(
            f"The schedule for {request.place} rests on the issue of {format_time(issued)}, with an age of "
            f"{_about(age)}. At most {format_duration(request.max_age)} is allowed."
        )


def _is_overdue(request: Request, period: Period) -> bool:
    """Whether a period that is still to come should have had a newer forecast by now."""
    config = request.config
    if period.start < request.as_of:
        return False
    last_to_cover = period.start - request.stamp_to_start - request.first_lead
    if config.issue_every:
        return bool(config.issue_times(period.issued, min(request.as_of - OVERDUE_AFTER, last_to_cover)))
    return min(request.as_of, last_to_cover) - period.issued > silence_allowed(config)


def _doubts(request: Request, periods: list[Period], overdue: list[Period]) -> list[str]:
    found = []
    if overdue:
        issued = min(period.issued for period in overdue)
        found.append(
            f"A forecast of the group {request.group} is overdue. The schedule rests on the issue of "
            f"{format_time(issued)}, with an age of {_about(request.as_of - issued)}."
        )
    if request.stamps != request.config.stamps and any(period.restrictions for period in periods):
        found.append(
            f'Set stamps = "{request.stamps}" for the group {request.group} in the config. Until then, the wind '
            "is a step off where a restriction begins or ends, and it is learned from wrongly there."
        )
    if request.portfolio and (reasons := dict.fromkeys(one.reason for one in periods if one.status == "degraded")):
        found.append(f"The forecast of the group {request.group} is degraded: {'; '.join(reasons)}.")
    with_paths = [(len(period.paths), period.learned) for period in periods if period.paths is not None]
    if (learned := min((share for _, share in with_paths), default=1)) < YOUNG_BELOW:
        found.append(
            f"The group {request.group} is young: {100 * learned:.0f} % of its paths rest on its own history, "
            "so the band is less sure." + " Beside an older group, it may be too narrow." * bool(request.portfolio)
        )
    if (count := min((count for count, _ in with_paths), default=ENOUGH_PATHS)) < ENOUGH_PATHS:
        found.append(f"The group {request.group} has only {count} paths, so the band is rough, and rather too narrow.")
    return found


def _about(age: int) -> str:
    return f"{age / HOUR:.1f} h" if age >= 2 * HOUR else f"{age / MINUTE:.1f} min"
