"""Which of a group's forecasts the report shows one by one, and their numbers."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import groupby
from operator import itemgetter

import numpy as np
import orjson

from adapters.report.measured import Measured
from streamer.config import GroupConfig, seconds

QUANTITIES = ("speed", "power")
PARTS = (*QUANTITIES, "delivered")


def shown_issues(config: GroupConfig, lines: Sequence[bytes], measured: Measured) -> range:
    """Their times. On the clock they lie around the last measurement, since later ones have no outcome to show."""
    step, window = measured.step, measured.recent_steps * measured.step
    if config.issue_every is None:
        start, recent = measured.recent()
        return range(start * step, (start + recent.shape[-1]) * step, step)
    if not lines:
        return range(0, 0, seconds(config.issue_every))
    first, last = (_epoch(orjson.loads(lines[at])["issued"]) for at in (0, -1))
    measured_until = measured.last * step
    if measured.first is None or measured_until < first:
        return _evenly_spaced(config, max(first, last - window) - 1, last)
    return _evenly_spaced(config, max(first - 1, measured_until - window), min(last, measured_until + window))


def _evenly_spaced(config: GroupConfig, after: int, until: int) -> range:
    """The page needs them so. Where a time zone's clocks change, it gets the longest stretch without a change."""
    every, times = seconds(config.issue_every or config.step), config.issue_times(after, until)
    runs = [[time for _, time in run] for _, run in groupby(enumerate(times), lambda pair: pair[1] - pair[0] * every)]
    longest = max(reversed(runs), key=len, default=None)
    return range(longest[0], longest[-1] + 1, every) if longest else range(after, after, every)


def read_forecasts(
    config: GroupConfig, lines: Iterable[bytes], issues: range, leads: list[int], levels: list[float]
) -> dict[tuple[str | None, str], np.ndarray]:
    """Per site and part, [issue, the mean and then each level, lead]. `leads` are positions."""
    absent = (np.nan,) * (len(leads) + 1)
    pick = itemgetter(*leads, 0)  # the spare item makes it give a tuple for a single lead too
    wanted = [config.quantiles.index(level) for level in levels]
    found: dict[tuple[str | None, str], tuple[list[int], list[float]]] = {}
    for line in lines:
        body = orjson.loads(line)
        if (time := _epoch(body["issued"])) not in issues:
            continue
        for name in body.keys() & PARTS:
            columns, numbers = found.setdefault((body["site"], name), ([], []))
            columns.append(issues.index(time))
            numbers += pick(body[name]["mean"])
            quantiles = list(body[name]["quantiles"].values())
            for i in wanted:
                numbers += pick(quantiles[i]) if quantiles else absent
    arrays = {key: np.full((len(issues), 1 + len(levels), len(leads)), np.nan) for key in found}
    for key, (columns, numbers) in found.items():
        arrays[key][columns] = np.array(numbers, dtype=float).reshape(len(columns), 1 + len(levels), -1)[..., :-1]
    for (site, name), (columns, _) in found.items():
        if name == "delivered":  # it is left out of a message while it equals power
            left_out = np.delete(np.arange(len(issues)), columns)
            arrays[site, name][left_out] = arrays[site, "power"][left_out]
    return arrays


@lru_cache(maxsize=1)
def _epoch(stamp: str) -> int:
    return int(datetime.fromisoformat(stamp).timestamp())
