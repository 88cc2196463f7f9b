"""Made-up forecasts of a group's total with their paths, for the tests and the benchmark of sums."""

import numpy as np

from streamer import GroupConfig
from streamer.config import seconds
from streamer.times import DAY, HOUR, format_time

JUNE_2 = 1780358400
NOON = JUNE_2 - 12 * HOUR


def config(name, capacity=2000.0, **settings):
    sites = [{"site": f"{name}-1", "capacity": capacity}]
    defaults = {"step": "1h", "horizon": "48h", "issue_every": "3h", "scenarios": 200, "quantiles": [0.05, 0.5, 0.95]}
    return GroupConfig.model_validate(defaults | {"sites": sites} | settings)


def issue(name, group, issued=NOON, seed=0):
    """The forecast, and then the paths whose mean and quantiles it has."""
    step, capacity, random = seconds(group.step), group.sites[0].capacity, np.random.default_rng(seed)
    times = [format_time(issued // step * step + lead * step) for lead in group.published_leads()]
    shares = 0.4 * random.random((group.scenarios, 1)) + 0.6 * random.random((group.scenarios, len(times)))
    paths = (capacity * shares.round(4)).round(4)
    bands = {str(level): np.quantile(paths, level, axis=0).round(4).tolist() for level in group.quantiles}
    head = {"schema": 1, "group": name, "site": None, "issued": format_time(issued), "times": times}
    power = {"mean": paths.mean(axis=0).round(4).tolist(), "quantiles": bands}
    return [head | {"status": "ok", "power": power}, head | {"paths": paths.tolist(), "learned": 1.0}]


def warning(time, **fields):
    times = {"time": time, "earliest": time - 2 * HOUR, "latest": time + 2 * HOUR, "issued": time - DAY}
    body = {"id": str(time), "site": None, "state": "raised", "kind": "down", "under_way": False, "quantity": "power"}
    return body | {"probability": 0.61, "magnitude": 0.3} | {key: format_time(at) for key, at in times.items()} | fields
