"""Made-up but wind-like data for tests."""

import json

import numpy as np

from streamer import Close, GroupConfig, PressureField, Sample, WeatherWind

START = 1_420_070_400  # 2015-01-01T00:00:00Z
CAPACITY = 2000.0


def group(sites=3, step="1h", **settings):
    rows = [
        {"site": f"s{i}", "latitude": 52 + 0.05 * (i % 3), "longitude": 5 + 0.3 * i, "capacity": CAPACITY}
        for i in range(sites)
    ]
    return GroupConfig.model_validate({"step": step, "sites": rows, **settings})


def turbine_power(speed):
    return CAPACITY * np.clip((speed - 3) / 9, 0, 1) ** 2 * (speed < 25)


def wind(steps, sites=3, seed=0):
    """Complex wind, [step, site]. It reaches each site one step after the one before, so neighbours help."""
    random = np.random.default_rng(seed)
    kicks = random.normal(size=(steps + sites, 2)) @ [1, 1j]
    air = np.zeros(steps + sites, dtype=complex)
    for t in range(1, len(air)):
        air[t] = 0.96 * air[t - 1] + 0.9 * kicks[t]
    local = 0.25 * random.normal(size=(steps, sites, 2)) @ [1, 1j]
    return 6 + 2j + np.stack([air[sites - i : sites - i + steps] for i in range(sites)], axis=1) + local


def samples(config, steps, seed=0, start=START, power=True):
    """One list of samples per step."""
    vectors = wind(steps, len(config.sites), seed)
    speed = np.abs(vectors).round(2)
    direction = np.degrees(np.arctan2(-vectors.real, -vectors.imag)).round(1) % 360
    output = turbine_power(speed).round(1) if power else np.full(speed.shape, np.nan)
    step = int(config.step.total_seconds())
    return [
        [
            Sample(start + t * step, site.site, float(speed[t, i]), float(direction[t, i]), power=float(output[t, i]))
            for i, site in enumerate(config.sites)
        ]
        for t in range(steps)
    ]


def records(steps):
    """Each step's samples, then its close."""
    return [record for step in steps if step for record in (*step, Close(step[0].time))]


def run(engine, records):
    """The messages that the records give."""
    answers = [engine.apply(record) for record in records]
    return [message for answer in answers if isinstance(answer, list) for message in answer]


def with_outlooks(steps, error=1.0, seed=0, fields=True):
    """As `records`, with a weather model's wind and pressure every six steps for the next twelve."""
    random, stream = np.random.default_rng(seed), []
    latitudes, longitudes = np.linspace(42, 62, 9), np.linspace(-5, 15, 9)
    for t, step in enumerate(steps):
        for coming in steps[t : t + 13] if t % 6 == 0 else ():
            issued, time = step[0].time, coming[0].time
            for sample in coming:
                speed = abs(0.8 * sample.speed + error * random.normal())
                stream.append(WeatherWind(issued, time, sample.site, speed, sample.direction))
            slope = 0.1 * (coming[0].speed + error * random.normal()) * (latitudes[:, None] - 52) + 0 * longitudes
            stream += [PressureField(issued, time, latitudes, longitudes, 1010 - slope)] * fields
        stream += [*step, Close(step[0].time)]
    return stream


def as_json(messages):
    return [message.to_json() for message in messages]


def bodies(messages, stream="forecasts", site=...):
    """The messages of one stream as a consumer reads them, of one site if that is given."""
    parsed = [json.loads(message.to_json()) for message in messages if message.stream == stream]
    return [body for body in parsed if site is ... or body["site"] == site]
