"""What 200 paths add to a group's time and memory.

    python -m benchmarks.paths

Two engines, one with `scenarios` and one without, take the same records in turn and write all their messages as JSON.
The record of ranks is full from the start. For the memory, a month of forecasts waits for the meter besides.
"""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from streamer import Close, Engine, GroupConfig, Issue
from streamer.compiled import steady_arithmetic
from streamer.layout import Layout
from streamer.records import Record
from streamer.scenarios.paths import Paths
from streamer.times import DAY, HOUR
from tests import weather

PATHS = 200
GROUPS = {
    "7 farms, hourly steps, 42 leads once a day": (10, {"sites": 7, "horizon": "42h", "issue_every": "24h"}),
    "7 farms, hourly steps, 48 leads every hour": (6, {"sites": 7, "horizon": "48h", "issue_every": "1h"}),
    "20 turbines, 10-minute steps, 36 leads every step": (3, {"sites": 20, "step": "10min"}),
    "1 farm, 10-minute steps, 36 leads every step": (3, {"sites": 1, "step": "10min"}),
    "1 farm, 10-minute steps, 288 leads every hour": (
        3,
        {"sites": 1, "step": "10min", "horizon": "48h", "issue_every": "1h"},
    ),
}


def records(config: GroupConfig, days: int) -> Iterator[Record]:
    steps = weather.samples(config, days * DAY // int(config.step.total_seconds()))
    for record in weather.with_outlooks(steps, fields=False):
        yield record
        if isinstance(record, Close):
            yield from map(Issue, config.issue_times(record.time - 1, record.time))


def fill(paths: Paths, unread_days: int) -> None:
    """With the 200 days before the first step."""
    layout, random = paths.layout, np.random.default_rng(0)
    quantiles = np.tile(0.5 + 0.1 * ndtri(layout.levels), (len(layout.published), 1))
    for now in range(weather.START - 200 * DAY, weather.START, layout.step):
        if now < weather.START - unread_days * DAY:
            paths.ranks.learn(now // layout.step, random.normal(0.5, 0.1))
        if now % HOUR == 0 and (layout.config.issue_every is None or layout.config.issue_times(now - 1, now)):
            paths.ranks.note(now, quantiles)


def megabytes(config: GroupConfig) -> float:
    layout = Layout(config)
    tracemalloc.start()
    paths = Paths(layout, PATHS)
    fill(paths, unread_days=31)
    paths.order(weather.START // HOUR)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    first = weather.group(2, horizon="42h", issue_every="6h", scenarios=PATHS)
    weather.run(Engine(first), records(first, 5))  # loads the compiled code
    for name, (days, settings) in GROUPS.items():
        engines = [Engine(weather.group(**settings, scenarios=count)) for count in (None, PATHS)]
        fill(engines[1].scenarios["total"], unread_days=0)
        spent = np.zeros(2)
        with steady_arithmetic():
            for record in records(engines[0].config, days):
                for which, engine in enumerate(engines):
                    began = time.process_time()
                    weather.as_json(weather.run(engine, [record]))
                    spent[which] += (time.process_time() - began) * (record[0] > weather.START + DAY)
        without, added = 1000 * spent[0] / (days - 1), spent[1] / spent[0] - 1
        print(f"{name}: {without:.0f} ms a day, and {added:+.0%} and {megabytes(engines[1].config):.1f} MB with paths")


if __name__ == "__main__":
    main()
