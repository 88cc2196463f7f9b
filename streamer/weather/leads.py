"""The few leads at which the sources' records are kept. Those between lie on straight lines."""

import numpy as np

from streamer.layout import Layout
from streamer.times import HOUR

_KNOT_HOURS = (6, 12, 24, 36, 48, 72, 120, 168)
# The weather is also read at the present step and the one before, where its error is already known.
PAST_LEADS = (-1, 0)


class Leads:
    """All are in steps."""

    def __init__(self, layout: Layout, carried: int = 0) -> None:
        """A forecast that is to be `carried` through so many more steps is read wherever its near leads will fall."""
        horizon = int(layout.all_leads[-1])
        self.knots = np.array(
            sorted({1, horizon, *(min(layout.steps(hours * HOUR), horizon) for hours in _KNOT_HOURS)})
        )
        self.near_horizon = layout.horizon + carried
        moved = np.append(0, layout.leads) + np.arange(carried + 1)[:, None]
        self.read = np.union1d(PAST_LEADS, moved if carried else layout.all_leads)
        self.places = self.read.searchsorted(moved[:, 1:]) - len(PAST_LEADS)
        """[steps carried, near lead]: its position among the leads ahead that are read."""
        self.from_knots = np.stack([np.interp(self.read, self.knots, unit) for unit in np.eye(len(self.knots))], axis=1)
        """[lead that is read, knot]"""
