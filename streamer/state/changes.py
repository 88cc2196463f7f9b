"""What a change of settings does to stored state, in sentences for the operator."""

from streamer.config import GroupConfig, seconds
from streamer.state.snapshot import IncompatibleSnapshotError
from streamer.times import format_duration


def describe_changes(before: GroupConfig, now: GroupConfig) -> list[str]:
    """Raises if the state cannot serve the new settings at all."""
    if before.step != now.step:
        raise IncompatibleSnapshotError(
            f"the state was learned on a step of {format_duration(seconds(before.step))} and the config says "
            f"{format_duration(seconds(now.step))}; put the step back, or reset the group's state"
        )
    old, new = ({site.site: site for site in config.sites} for config in (before, now))
    resized = [name for name in new if name in old and new[name].capacity != old[name].capacity]
    lists = {
        "Sites added, which start to learn now": [name for name in new if name not in old],
        "Sites removed, with what was learned about them": [name for name in old if name not in new],
        "Capacities changed, to which the power forecasts take some weeks to adjust": resized,
        "Sources to be reset": [reset.source for reset in now.source_resets if reset not in before.source_resets],
        "Estimators added, which start to learn now": [
            name for name in now.estimators if name not in before.estimators
        ],
        "Estimators removed, with their state": [name for name in before.estimators if name not in now.estimators],
    }
    changes = [f"{what}: {', '.join(names)}." for what, names in lists.items() if names]
    if (before.leads, before.horizon) != (now.leads, now.horizon):
        changes.append("The leads changed: new ones start to learn now, and forecasts still open may go unscored.")
    if before.quantiles != now.quantiles:
        changes.append(
            "The quantile levels changed: new ones start uncorrected, the quantiles' scores start again, "
            "and forecasts that wait for late measurements go unscored."
        )
    if bool(before.scenarios) != bool(now.scenarios):
        changes.append(
            "Paths were added, and start to learn now."
            if now.scenarios
            else "Paths were removed, with what they had learned."
        )
    of_warnings = {"warn_at", "warn_for"}
    if before.ramps.model_dump(exclude=of_warnings) != now.ramps.model_dump(exclude=of_warnings):
        changes.append("The definition of a ramp changed: probabilities adjust as new cases replace the old.")
    return changes
