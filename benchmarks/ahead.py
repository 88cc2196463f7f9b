"""The time and memory of a group that forecasts far ahead by the clock. Linux only.

    python -m benchmarks.ahead [--horizon 7d] [--days 16] [--late 12d]

The group has 20 sites, 15-minute steps, and three sources that each give three heights and a temperature every six
hours. Measurements are on time at first, and then stop for `--late`, so that runs and issued forecasts pile up.
Memory is what the process gains over one that has compiled the engine and holds no group.
"""

import argparse
import statistics
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from adapters.service.compute import release_memory
from streamer import Close, Engine, GroupConfig, Issue, Sample, WeatherWind
from streamer.records import Record
from streamer.times import DAY, HOUR, parse_duration
from tests import weather

SITES, STEP, HEIGHTS = 20, 900, (10.0, 80.0, 120.0)


def stream(config: GroupConfig, days: float, measured_days: float) -> Iterator[Record]:
    reach, random = int(config.horizon.total_seconds()) // HOUR + 12, np.random.default_rng(0)
    wind = weather.wind(int(days * DAY + reach * HOUR) // STEP + 1, SITES)
    speed, direction = np.abs(wind), np.degrees(np.arctan2(-wind.real, -wind.imag)) % 360
    for index in range(int(days * DAY) // STEP):
        now = weather.START + index * STEP
        for source in ("one", "two", "three") if now % (6 * HOUR) == 0 else ():
            for hour in range(reach):
                at = index + hour * HOUR // STEP
                said = np.abs(speed[at] + random.normal(size=SITES)).tolist()
                for site, own, way in zip(config.sites, said, direction[at].tolist(), strict=True):
                    for height in HEIGHTS:
                        fields = own * (height / 100) ** 0.2, way, source, height, 8.0 if height == 80 else np.nan
                        yield WeatherWind(now, now + hour * HOUR, site.site, *fields)
        if index * STEP < measured_days * DAY:
            for site, own, way in zip(config.sites, speed[index].tolist(), direction[index].tolist(), strict=True):
                yield Sample(now, site.site, own, way, power=float(weather.turbine_power(own)))
            yield Close(now)
        yield from map(Issue, config.issue_times(now - 1, now))


def megabytes() -> float:
    release_memory()
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmRSS"].split()[0]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--horizon", default="7d")
    parser.add_argument("--issue-every", default="1h")
    parser.add_argument("--days", type=float, default=16, help="with measurements on time")
    parser.add_argument("--late", default="12d")
    options = parser.parse_args()
    small = weather.group(SITES, "15min", horizon="1h", issue_every="2h")
    weather.run(Engine(small), stream(small, 2.5, 2))
    empty = megabytes()

    config = weather.group(SITES, "15min", horizon=options.horizon, issue_every=options.issue_every)
    engine, late = Engine(config), parse_duration(options.late) / DAY
    ends = {
        weather.START + round(options.days * DAY): "on time",
        weather.START + round((options.days + late) * DAY): "late",
    }
    print(f"{len(config.published_leads())} leads")
    spent: dict[type, list[float]] = {Close: [], Issue: []}
    for record in stream(config, options.days + late + 1 / 24, options.days):
        began = time.process_time()
        for message in weather.run(engine, [record]):
            message.to_json()
        spent.get(type(record), []).append(time.process_time() - began)
        if isinstance(record, Issue) and record.time in ends:
            times = [
                f"{kind.__name__} {1000 * statistics.median(seconds):.0f} ms, at most {1000 * max(seconds):.0f} ms"
                for kind, seconds in spent.items()
                if seconds
            ]
            memory = f"{megabytes() - empty:.0f} MB; snapshot {len(engine.snapshot()) / 1e6:.0f} MB"
            print(f"{ends[record.time]}: {'; '.join(times)}; {memory}", flush=True)
            spent = {Close: [], Issue: []}


if __name__ == "__main__":
    main()
