"""Storm stops: a turbine trips near its cut-out speed, and restarts only some way below it."""

import numpy as np

from streamer.inputs.curve import LOWEST_CUT_OUT, PowerCurve
from streamer.state.stateful import Stateful

# In m/s: how far below cut-out a turbine restarts until it has shown otherwise, and how much further is a fault.
RESTART_MARGIN, OVERDUE = 3.0, 3.0
# Gusts trip a turbine whose mean speed is about this far below its cut-out.
GUST = 1.0


class StormStops(Stateful):
    stored = {"tripped_at": "site", "restarts": "site"}

    def __init__(self, sites: int) -> None:
        self.tripped_at = np.full(sites, np.nan)
        """The cut-out speed of each site's latest stop."""
        self.restarts = np.tile([1.0, RESTART_MARGIN], (sites, 1))
        """Their count, and the sum of their distances below it."""

    @property
    def margins(self) -> np.ndarray:
        counts, distances = self.restarts.T
        return np.asarray(distances / counts)

    @property
    def restart_speeds(self) -> np.ndarray:
        return self.tripped_at - self.margins

    def begins(self, site: int, made: float, speed: float, fell_still: bool, curve: PowerCurve) -> bool:
        """Turbines that fall still together in a gale have tripped, even well below the assumed cut-out."""
        if not speed > LOWEST_CUT_OUT:
            return False
        cut_out, plateau = _top_of(curve, site)
        self.tripped_at[site] = min(cut_out, speed + GUST)
        return bool(made < plateau / 2 if speed > cut_out - self.margins[site] else fell_still)

    def goes_on(self, site: int, made: float, speed: float, speed_before: float, curve: PowerCurve) -> bool:
        _, plateau = _top_of(curve, site)
        if made < plateau / 2:
            return not speed < self.restart_speeds[site] - OVERDUE
        if np.isfinite(below := self.tripped_at[site] - (speed + speed_before) / 2):
            self.restarts[site] += 1, max(below, 0)
        return False


def _top_of(curve: PowerCurve, site: int) -> tuple[float, float]:
    """The cut-out speed, and the power on the way there."""
    if not curve.trusted[site]:
        return curve.stated_cut_out[site], 1.0
    cut_outs, plateaus = curve.cut_out()
    return cut_outs[site], plateaus[site]
