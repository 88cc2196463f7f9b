"""For some hours past the end of a run, its last word says more than the climate does."""

import numpy as np

from streamer.weather.archive import RUN_LEAD
from streamer.weather.cases import AROUND_HOURS, Cases
from streamer.weather.outlook import Opinion

HOURS_HELD = 12.0
# A run that is held on gives way to any that reaches: its variance counts as greater by this share.
GIVING_WAY = 2.0
_BACK = [position for position, hours in enumerate(AROUND_HOURS) if -HOURS_HELD < hours < 0][::-1]


def hold_on(cases: Cases) -> tuple[Cases, np.ndarray]:
    """A case that no run reaches gets the last value before it, if that is near; and [site, case] its hours."""
    lacking = np.isnan(cases.read[:, cases.at, RUN_LEAD])
    hours = np.zeros(lacking.shape)
    if not lacking.any():
        return cases, hours
    own = cases.read[:, cases.at]
    for position in _BACK:
        earlier = cases.read[:, cases.around[:, position]]
        found = np.isnan(own[..., RUN_LEAD]) & np.isfinite(earlier[..., RUN_LEAD])
        own[found], hours[found] = earlier[found], -AROUND_HOURS[position]
    # As points of their own, so that the cases before them still see the run end.
    read = np.concatenate([cases.read, own], axis=1)
    return cases._replace(read=read, at=cases.read.shape[1] + np.arange(len(cases.at))), hours


def fade_out(opinion: Opinion, hours: np.ndarray, usual: np.ndarray) -> Opinion:
    if not hours.any():
        return opinion
    faded, is_held = (hours / HOURS_HELD)[..., None], hours > 0
    return Opinion(
        opinion.mean + faded * (usual - opinion.mean),
        opinion.spread * (1 + faded[..., None]),
        np.where(is_held[..., None], np.nan, opinion.chance),
        opinion.decay + GIVING_WAY * is_held,
    )
