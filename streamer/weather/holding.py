"""For some hours past the end of a run, its last word says more than the climate does."""

import numpy as np

from streamer.compiled import kernel
from streamer.weather.archive import RUN_LEAD
from streamer.weather.cases import AROUND_HOURS, Cases
from streamer.weather.outlook import Opinion

HOURS_HELD = 12.0
# A run that is held on gives way to any that reaches: its variance counts as greater by this share.
GIVING_WAY = 2.0
_BACK = tuple(position for position, hours in enumerate(AROUND_HOURS) if -HOURS_HELD < hours < 0)[::-1]


def hold_on(cases: Cases) -> tuple[Cases, np.ndarray]:
    """A case that no run reaches gets the last value before it, if that is near; and [site, case] its hours."""
    hours = np.zeros((len(cases.read), len(cases.at)))
    if not np.isnan(cases.run_leads).any():
        return cases, hours
    own = cases.read.take(cases.at, axis=1)
    _hold(own, hours, cases.read, cases.around)
    # As points of their own, so that the cases before them still see the run end.
    read = np.concatenate([cases.read, own], axis=1)
    return cases._replace(read=read, at=cases.read.shape[1] + np.arange(len(cases.at))), hours


@kernel
def _hold(own: np.ndarray, hours: np.ndarray, read: np.ndarray, around: np.ndarray) -> None:
    """Where `own[site, case]` has no run, it takes the nearest earlier point that has, so many `hours` before."""
    for site in range(len(own)):
        for case in range(len(around)):
            for position in _BACK:
                earlier = read[site, around[case, position]]
                if np.isnan(own[site, case, RUN_LEAD]) and np.isfinite(earlier[RUN_LEAD]):
                    hours[site, case] = -AROUND_HOURS[position]
                    for quantity, value in enumerate(earlier):
                        own[site, case, quantity] = value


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
