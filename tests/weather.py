"""Made-up but wind-like data for tests."""

import numpy as np

from streamer import Close, GroupConfig, Sample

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
