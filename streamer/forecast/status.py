"""Why a forecast is degraded, as stable codes."""

import numpy as np

from streamer.channels import POWER, SPEED
from streamer.inputs.sensors.verdicts import KINDS
from streamer.inputs.stage import Health
from streamer.reading import FIELDS
from streamer.step import Step


def reasons_to_doubt(step: Step, health: Health) -> list[list[str]]:
    """Per row. A missing direction alone is ordinary in light wind, and is no reason."""
    estimated = np.isnan(step.truth) & np.isfinite(step.level)
    unheard = np.isnan(step.filled).all(axis=1)
    reasons: list[list[str]] = [[] for _ in step.level]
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
        reasons[site] = found or ["no_data"]
    reasons[-1] += ["sites_estimated"] * bool(estimated[:-1, POWER].any()) + ["sites_left_out"] * bool(unheard.any())
    return reasons
