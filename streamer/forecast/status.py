"""Why a forecast is degraded, as stable codes."""

from itertools import compress

import numpy as np

from streamer.channels import BAND_NAMES, BANDS, POWER, POWER_BAND, SPEED
from streamer.compiled import kernel
from streamer.delivery.kinds import KINDS as EPISODES
from streamer.delivery.kinds import STOPPED
from streamer.inputs.sensors.verdicts import KINDS
from streamer.inputs.stage import Health
from streamer.reading import FIELDS
from streamer.step import Step
from streamer.times import HOUR
from streamer.weather.plant import Plant

# A site that had been quiet for this long at the last step is taken to be so still.
LASTING_SILENCE = 6 * HOUR
DISTRUST = ("source_suspect", "above_capacity", "off_track")


def reasons_to_doubt(step: Step, health: Health) -> list[list[str]]:
    """Per row. A missing direction alone is ordinary in light wind, and is no reason."""
    assert step.episodes is not None
    reasons: list[list[str]] = [[] for _ in range(len(step.level))]
    if _all_is_well(step.truth, step.level, step.episodes.kind, health.planned):
        return reasons
    estimated = np.isnan(step.truth) & np.isfinite(step.level)
    unheard = np.isnan(step.filled).all(axis=1)
    troubled = estimated[:-1, SPEED] | estimated[:-1, POWER] | unheard
    for site in troubled.nonzero()[0].tolist():
        reported = dict(zip(FIELDS, health.reported[site].tolist(), strict=True))
        if np.isnan(reported["available"]):
            reasons[site] = ["no_data" if unheard[site] else "silent"]
            continue
        found = [kind for bit, kind in enumerate(KINDS) if health.flags[site] >> bit & 1]
        found += ["curtailed"] * (reported["curtailed"] == 1) + ["unavailable"] * (reported["available"] == 0)
        for name, channel in (("speed", SPEED), ("power", POWER)):
            found += [f"no_{name}"] * bool(estimated[site, channel] and np.isnan(reported[name]))
        reasons[site] = found or ["no_data"] * (not health.planned[site])
    held_back = np.flatnonzero((step.episodes.kind >= STOPPED) | health.planned).tolist()
    reasons[-1] = ["sites_held_back"] * bool(held_back)
    for site in held_back:
        reasons[site] = [*reasons[site], "restricted" if health.planned[site] else EPISODES[step.episodes.kind[site]]]
    reasons[-1] += ["sites_estimated"] * bool(estimated[:-1, POWER].any()) + ["sites_left_out"] * bool(unheard.any())
    return reasons


def reasons_that_last(silence: np.ndarray, episodes: np.ndarray, stale: bool, plant: Plant) -> list[list[str]]:
    """Per row, for an issue later than the last step.

    `silence[site, band]` is in seconds, as of that step, and `episodes[site]` the kind that likely still holds.
    """
    quiet, measures = silence >= LASTING_SILENCE, plant.has[:, BANDS]
    reasons = [
        ["silent"] if any(lost) and lost == has else [f"no_{name}" for name in compress(BAND_NAMES, lost)]
        for lost, has in zip(quiet.tolist(), measures.tolist(), strict=True)
    ]
    for site in np.flatnonzero(episodes):
        reasons[site].append(EPISODES[episodes[site]])
    left_out = ~plant.has.any(axis=1) & (plant.shares == 0)
    reasons.append(
        ["sites_held_back"] * bool(episodes.any())
        + ["sites_estimated"] * bool(quiet[:, POWER_BAND].any())
        + ["sites_left_out"] * bool(left_out.any())
    )
    return [["stale"] * stale + own for own in reasons]


def reasons_to_distrust(suspect: np.ndarray, off_track: np.ndarray, exceeded: np.ndarray) -> list[list[str]]:
    """Per row. `off_track` is by row and the others by site; the total has them if any site does."""
    found = ([*own, any(own)] for own in (suspect.tolist(), exceeded.tolist()))
    return [list(compress(DISTRUST, row)) for row in zip(*found, off_track.tolist(), strict=True)]


def allow_for_newcomers(reasons: list[list[str]], plant: Plant, mean: np.ndarray) -> list[list[str]]:
    """A site that has never reported is merely warming, if the weather speaks for it."""
    reasons = list(reasons)
    for site in plant.newcomers:
        reasons[site] = [] if np.isfinite(mean[site, 0]).any() else ["no_data"]
    return reasons


@kernel
def _all_is_well(truth: np.ndarray, level: np.ndarray, episodes: np.ndarray, planned: np.ndarray) -> bool:
    """Whether every site has measured all that it ever has, and runs free."""
    for site in range(len(planned)):
        measures = False
        for channel in BANDS:
            measures |= not np.isnan(truth[site, channel])
            if np.isnan(truth[site, channel]) and not np.isnan(level[site, channel]):
                return False
        if not measures or episodes[site] >= STOPPED or planned[site]:
            return False
    return True
