"""Made-up groups that forecast by the clock, from several sources."""

from functools import cache

import numpy as np

from streamer import Close, Engine, Issue, WeatherWind
from streamer.times import DAY, HOUR
from tests import weather

DAILY = {"issue_every": "24h", "issue_offset": "6h"}
# The error of each source's speeds, in m/s.
SOURCES = {"icon_eu": 0.7, "gfs": 2.5, "vendor-a": 1.5}


def records(config, days, delivery_days=None, sources=SOURCES):
    """Hourly steps: a run of each source at midnight, the issues, and measurements every so many days, if at all."""
    reach, random = int(config.horizon.total_seconds()) // HOUR + 9, np.random.default_rng(0)
    steps, stream = weather.samples(config, 24 * days + reach), []
    for hour in range(24 * days):
        now = weather.START + hour * HOUR
        for source, error in sources.items() if now % DAY == 0 else ():
            for sample in (sample for step in steps[hour : hour + reach] for sample in step):
                speed = abs(sample.speed + error * random.normal())
                stream.append(WeatherWind(now, sample.time, sample.site, speed, sample.direction, source=source))
        if delivery_days and hour and hour % (24 * delivery_days) == 0:
            for step in steps[hour - 24 * delivery_days : hour]:
                stream += [*step, Close(step[0].time)]
        stream += map(Issue, config.issue_times(now - 1, now))
    return stream


METERED = weather.group(2, horizon="42h", estimators=["persistence"], **DAILY)


@cache
def metered():
    """The records, messages and snapshot of a group whose measurements come every fourth day, after the third time."""
    engine, stream = Engine(METERED, "metered"), records(METERED, 13, 4)
    return stream, weather.run(engine, stream), engine.snapshot()
