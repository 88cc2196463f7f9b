"""What only a whole file can tell about its times: the doubled hour, stray stamps and the step."""

import time
from collections import Counter

import numpy as np

from adapters.files.values.rows import Rows
from streamer.times import DAY, HOUR, MINUTE, YEAR

_STEPS = np.array(
    [*(MINUTE * n for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)), *(HOUR * n for n in (1, 2, 3, 4, 6, 8, 12, 24))]
)


def settle_doubled_hours(rows: Rows) -> np.ndarray:
    """Move each second pass through a doubled hour to its own instant. Gives the rows that nothing settles."""
    unsettled = np.zeros(len(rows["time"]), dtype=bool)
    folds = rows.pop("fold")
    doubled = np.flatnonzero(folds)
    if not len(doubled):
        return unsettled
    nights: dict[tuple[float, ...], list[int]] = {}
    for row in doubled.tolist():
        series = (np.nan_to_num(rows[name][row]) for name in ("site", "issued", "source", "height") if name in rows)
        nights.setdefault((int(rows["time"][row]) // (30 * DAY), *series), []).append(row)
    newest_first = np.sign(np.diff(rows["time"])).sum() < 0
    sure = np.flatnonzero((folds == 0) & np.isin(rows["time"], rows["time"][doubled]))
    for listed in nights.values():
        night = np.array(listed[::-1] if newest_first else listed)
        second, unsettled[night] = _second_pass(rows["time"][night])
        # An interval that spans the change has one possible end, which leaves the other to its namesake.
        if unsettled[night].any() and "issued" not in rows:
            taken = np.isin(rows["time"][night], rows["time"][sure[rows["site"][sure] == rows["site"][night[0]]]])
            second, unsettled[night] = second | (taken & unsettled[night]), unsettled[night] & ~taken
        rows["time"][night[second]] += folds[night[second]]
    return unsettled


def _second_pass(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of one site's stamps belong to the second pass, and which cannot be told."""
    turns = np.flatnonzero(np.diff(times) < 0)
    if len(turns) == 1:
        return np.arange(len(times)) > turns[0], np.zeros(len(times), dtype=bool)
    # Sorted by the clock, or hourly: of a stamp that stands twice, the first came first.
    _, first, which, counts = np.unique(times, return_index=True, return_inverse=True, return_counts=True)
    return first[which] != np.arange(len(times)), (counts[which] != 2) | (len(turns) > 1)


def strays(times: np.ndarray) -> np.ndarray:
    """Which stamps are far from the data: alone for a year around, or among a few that lie a decade away."""
    distinct = np.unique(times)
    islands = np.split(distinct, np.flatnonzero(np.diff(distinct) >= 360 * DAY) + 1)
    main = max(islands, key=len)
    stray = np.zeros(len(times), dtype=bool)
    for island in islands:
        if len(island) < len(main):
            distance = max(island[0] - main[-1], main[0] - island[-1])
            if len(island) == 1 or (distance > 10 * YEAR and len(island) < 0.1 * len(main)):
                stray |= (times >= island[0]) & (times <= island[-1])
    return stray


def leaps(times: np.ndarray, after: int) -> np.ndarray:
    """Which stamps of a history's next part jump a year, and into the future. A part may be too short for `strays`."""
    distinct = np.unique(np.append(times, after))
    landings = distinct[1:][np.diff(distinct) >= 360 * DAY]
    landings = landings[landings > max(after, time.time() + DAY)]
    return times >= landings[0] if len(landings) else np.zeros(len(times), dtype=bool)


def site_steps(times: np.ndarray, sites: np.ndarray) -> dict[int, int]:
    """Each site's usual time between samples, as the nearest everyday step from a minute to a day."""
    order = np.lexsort((times, sites))
    sites, gaps = sites[order], np.diff(times[order])
    within = (gaps > 0) & (sites[1:] == sites[:-1])
    nearest = np.searchsorted(np.sqrt(_STEPS[1:] * _STEPS[:-1]), gaps[within])
    votes = np.bincount(sites[1:][within] * len(_STEPS) + nearest, minlength=(sites.max(initial=0) + 1) * len(_STEPS))
    return {site: int(_STEPS[row.argmax()]) for site, row in enumerate(votes.reshape(-1, len(_STEPS))) if row.any()}


def usual_step(steps: dict[int, int]) -> int | None:
    """The step of most sites. In a tie the longer wins, because shorter samples can be averaged."""
    counts = Counter(steps.values())
    return max(counts, key=lambda step: (counts[step], step), default=None)
