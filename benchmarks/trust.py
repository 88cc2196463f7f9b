"""What a faulty weather source, a nightly limit and a standstill do to the forecasts of real farms.

    python -m benchmarks.trust FILE --nwp RUNS --config CONFIG --at 2010-03-01 --at 2010-09-01

The config has one group with a daily issue. It learns up to each date, and goes on from there for four weeks: once as
the data is, and once with each fault written in. Measurements come `--every` so often. Errors are of the sites' power
over the last day of leads, as a multiple of the error without the fault.
"""

import argparse
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from adapters.config import load_settings
from benchmarks.tables import epoch, read, timed
from streamer import Engine, Sample, WeatherWind
from streamer.compiled import steady_arithmetic
from streamer.config import seconds
from streamer.records import Record
from streamer.times import DAY, HOUR, parse_duration

DAYS, FAULTY_DAYS = 28, 10
# In days from the start of the fault.
PASSING, LASTING = [(0, 10), (10, 13), (13, 20), (20, 27)], [(0, 7), (7, 14), (14, 21), (21, 27)]
NIGHT_HOURS, NIGHT_LIMIT = (23, 0, 1, 2, 3), 0.1

Spoil = Callable[[Record], Record]


def forecasts(engine: Engine, records: Iterable[Record], start: int) -> pd.DataFrame:
    """One row for each site, issue and lead of the last day of leads, in shares of capacity."""
    capacity, rows = dict(zip(engine.layout.sites, engine.layout.capacity, strict=True)), []
    for record in records:
        answer = engine.apply(record)
        for stream, body in answer if isinstance(answer, list) else ():
            if stream == "forecasts" and body["site"] and "power" in body:
                rows += _rows(body, capacity[body["site"]], start)
    return pd.DataFrame(rows, columns=["day", "site", "time", "power", "delivered", "ok"])


def _rows(body: dict[str, Any], capacity: float, start: int) -> Iterator[tuple[Any, ...]]:
    day, times = (epoch(body["issued"]) - start) // DAY, list(map(epoch, body["times"]))
    for time, *means in zip(times, body["power"]["mean"], body.get("delivered", body["power"])["mean"], strict=True):
        if time > times[-1] - DAY:
            yield day, body["site"], time, *(mean / capacity for mean in means), body["status"] == "ok"


def scaled(factor: float, since: int, until: float) -> Spoil:
    def spoil(record: Record) -> Record:
        if isinstance(record, WeatherWind) and since <= record.issued < until:
            return record._replace(speed=factor * record.speed, power=factor * record.power)
        return record

    return spoil


def limited(capacity: dict[str, float]) -> Spoil:
    def spoil(record: Record) -> Record:
        if isinstance(record, Sample) and record.time % DAY // HOUR in NIGHT_HOURS:
            return record._replace(power=min(record.power, NIGHT_LIMIT * capacity[record.site]), curtailed=True)
        return record

    return spoil


def standing(site: str) -> Spoil:
    return lambda record: record._replace(power=0.0) if isinstance(record, Sample) and record.site == site else record


def report(engine: Engine, later: list[Record], outcomes: pd.DataFrame, start: int) -> None:
    learned, sites = engine.snapshot(), engine.layout.sites

    def carry_on(spoil: Spoil) -> pd.DataFrame:
        return forecasts(Engine.restore(learned), map(spoil, later), start).merge(outcomes)

    def error(said: pd.DataFrame, days: tuple[int, int]) -> float:
        rows = said[said.day.between(*days, inclusive="left")]
        return float(np.sqrt(((rows.power - rows.outcome) ** 2).mean()))

    def statuses(said: pd.DataFrame) -> str:
        return "".join(str(round(9 * (1 - share))) for share in said.groupby("day").ok.mean())

    clean = carry_on(lambda record: record)
    print(f"  {'no fault':24}{'':54}not ok by day, in ninths {statuses(clean)}")
    for factor, days, spans in ((3.6, FAULTY_DAYS, PASSING), (0, FAULTY_DAYS, PASSING), (1.35, DAYS, LASTING)):
        said = carry_on(scaled(factor, start, start + days * DAY))
        errors = "  ".join(f"{a:2}-{b}: {error(said, (a, b)) / error(clean, (a, b)):.2f}" for a, b in spans)
        print(f"  {f'x {factor} for {days} days':24}{errors:54}not ok by day, in ninths {statuses(said)}")

    said = carry_on(limited(dict(zip(sites, engine.layout.capacity, strict=True)))).query("day >= 21")
    night = (said.time % DAY // HOUR).isin(NIGHT_HOURS)
    whole, free = (rows.delivered.sum() / rows.power.sum() for rows in (said, said[~night]))
    metered = np.where(night, said.outcome.clip(upper=NIGHT_LIMIT), said.outcome).sum() / said.outcome.sum()
    print(
        f"  a nightly limit, week 4: delivered is {free:.2f} of power by day, {whole:.2f} in all (true: {metered:.2f})"
    )
    said = carry_on(standing(sites[0])).query("site == @sites[0] and 7 <= day < 14")
    print(f"  a standstill, week 2: delivered is {said.delivered.mean():.1%} of capacity", end="")
    print(f", and {said.groupby('day').delivered.mean().max():.1%} on its highest day", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", type=Path, help="time, site and power, with times in UTC")
    parser.add_argument("--nwp", type=Path, required=True, help="columns named as in a weather message")
    parser.add_argument("--config", type=Path, required=True)
    parser.add_argument("--at", action="append", required=True)
    parser.add_argument("--every", default="24h")
    arguments = parser.parse_args()
    (config,) = load_settings(arguments.config).groups.values()
    samples, runs = (read(path, config) for path in (arguments.file, arguments.nwp))
    records = timed(samples, runs, config, max(parse_duration(arguments.every), seconds(config.step)))
    capacity = samples.site.map({site.site: site.capacity for site in config.sites})
    outcomes = samples.assign(outcome=samples.power / capacity)[["time", "site", "outcome"]].dropna()
    engine, done = Engine(config, publish_from=2**62), -np.inf
    for date in sorted(arguments.at):
        start = epoch(date)
        forecasts(engine, (record for known, record in records if done <= known < start), start)
        print(f"From {date}")
        report(engine, [record for known, record in records if start <= known < start + DAYS * DAY], outcomes, start)
        done = start


if __name__ == "__main__":
    with steady_arithmetic():
        main()
