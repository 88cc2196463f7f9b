"""Groups whose released engines have really learned: their made-up records, and the errors of carrying on.

The stored engines learned from exactly these records, so a group never changes. It borrows nothing from
`tests.weather`, and draws from `RandomState`, whose stream numpy keeps the same in every version.

At the release of a new snapshot format, `python -m tests.streamer.state.learned` adds that format's samples.
"""

import json
from collections import defaultdict
from datetime import datetime
from functools import cache
from math import isnan, nan
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamer import Close, Engine, GroupConfig, PressureField, Sample, WeatherWind

FOLDER = Path(__file__).with_name("samples") / "learned"
START = 1_551_398_400  # 2019-03-01T00:00:00Z
HOUR, DAY = 3600, 86400
CAPACITY = 30_000.0
SITES = ("brae", "holm", "tarn")
LATITUDES, LONGITUDES = np.linspace(45, 65, 11), np.linspace(-14, 10, 13)


class Group(NamedTuple):
    step: int
    learned_steps: int
    later_steps: int
    run_every: int
    run_reach: int
    has_masts: bool
    """Whether the sites measure wind and pressure as well as power, and the runs bring pressure fields."""
    settings: dict


# fmt: off
_EVERY_ESTIMATOR = [
    "persistence", "aclms", "clms", "wiener", "wiener_stationary", "wiener_quasi_stationary", "var", "svr_ukf", "ar",
    "ar_kalman", "ann", "svr", "learner", "power_curve", "weather_model", "pressure_model", "soa", "gabor1", "gabor2",
]
# fmt: on
GROUPS = {
    "farms": Group(HOUR, 2641, 240, 12 * HOUR, 39 * HOUR, False, {"leads": ["1h", "2h", "3h", "6h", "12h", "24h"]}),
    "masts": Group(HOUR // 2, 1322, 240, 6 * HOUR, 15 * HOUR, True, {"horizon": "4h", "estimators": _EVERY_ESTIMATOR}),
}


def config(name):
    sites = [
        {"site": site, "latitude": 55 + 0.1 * i, "longitude": -3 + 0.6 * i, "capacity": CAPACITY}
        for i, site in enumerate(SITES)
    ]
    delays = {"nwp_delay": "2h", "pressure_delay": "2h"}
    group = GROUPS[name]
    return GroupConfig(step=f"{group.step}s", sites=sites, publish_estimators=True, **delays, **group.settings)


def _wander(random, shape, memory):
    """Complex noise of unit variance in each part, which forgets over `memory` places along its first axis."""
    keep, values = np.exp(-1 / memory), random.standard_normal((*shape, 2)) @ [1, 1j]
    for t in range(1, len(values)):
        values[t] = keep * values[t - 1] + np.sqrt(1 - keep**2) * values[t]
    return values


def _direction(wind):
    return np.degrees(np.arctan2(-wind.real, -wind.imag)).round(1) % 360


def _weather(group, random):
    """[step, site]: the wind that a weather model can know, the wind at the hubs, and the power.

    Weather and squalls reach each site an hour after the one before. The model knows nothing of the squalls, of the
    afternoon's breeze, or of the hills that speed the wind up from some directions and shelter a site from others.
    """
    hour = HOUR // group.step
    steps = group.learned_steps + group.later_steps + 48 * hour
    systems = np.convolve(_wander(random, (steps + 6 * hour,), 14 * hour), np.ones(3 * hour) / (3 * hour), "valid")
    squalls = _wander(random, (steps + 3 * hour,), 3 * hour)
    passing = np.arange(steps)[:, None] + hour * np.array([2, 1, 0])
    aloft = 3 + 1j + 5.5 * systems[passing]
    hills = 1 + 0.3 * np.cos(2 * np.angle(aloft) + [0, 1, 2]) + 0.1 * np.sin(np.angle(aloft) + np.array([2, 0, 4]))
    breeze = 1 + 0.12 * np.sin(2 * np.pi * (np.arange(steps)[:, None] * group.step / DAY - 0.35))
    hub = aloft * hills * breeze * np.exp(0.3j) + 0.7 * squalls[passing] + 0.15 * _wander(random, aloft.shape, 1)
    return aloft, hub, CAPACITY * np.clip((np.abs(hub) - 3) / 9, 0, 1) ** 2


def _run(group, random, aloft, first):
    """One run, hour by hour. It gives the weaker wind near the ground, and errs more the further it looks."""
    hour, issued, records = HOUR // group.step, START + first * group.step, []
    hours = np.arange(group.run_reach // HOUR + 1)
    winds = aloft[first + hour * hours] + ((0.4 + 0.01 * hours) * _wander(random, hours.shape, 6))[:, None]
    for ahead, wind in enumerate(winds):
        time, speeds = issued + ahead * HOUR, (0.7 * np.abs(wind)).round(2).tolist()
        records += [WeatherWind(issued, time, *at) for at in zip(SITES, speeds, _direction(wind).tolist(), strict=True)]
        if group.has_masts and ahead % 3 == 0:
            # Geostrophic: low pressure lies to the left of the wind.
            field = 1008 - 0.16 * wind[1].real * (LATITUDES[:, None] - 55) + 0.09 * wind[1].imag * (LONGITUDES + 2.4)
            records.append(PressureField(issued, time, LATITUDES, LONGITUDES, field.round(2)))
    return records


@cache
def records(name):
    """The records before the snapshot, and those after. It falls between a step's samples and its close."""
    group, random, stream = GROUPS[name], np.random.RandomState(sum(name.encode())), []
    aloft, hub, power = _weather(group, random)
    unmeasured = np.full(hub.shape, nan)
    wind = [np.abs(hub).round(2), _direction(hub), (0.1 * np.abs(hub) + 0.2).round(2)]
    pressure = (1008 + 6 * _wander(random, (len(hub), 1), 100).real - [0, 12, 25]).round(1)
    columns = [*wind, power.round(), pressure] if group.has_masts else [*[unmeasured] * 3, power.round(), unmeasured]
    readings, lost = np.stack(columns, axis=-1).tolist(), random.random_sample(hub.shape) < 0.005
    for t in range(group.learned_steps + group.later_steps):
        time = START + t * group.step
        stream += _run(group, random, aloft, t) if time % group.run_every == 0 else []
        stream += [Sample(time, site, *readings[t][i]) for i, site in enumerate(SITES) if not lost[t, i]]
        if t == group.learned_steps:
            cut = len(stream)
        stream.append(Close(time))
    return stream[:cut], stream[cut:]


def fingerprint(name):
    """A sum over every number in a group's records, which tells whether they are still the same."""
    before, after = records(name)
    total = 0.0
    for place, record in enumerate(before + after):
        numbers = [(getattr(record, field, START) - START) / DAY for field in ("time", "issued")]
        numbers += [getattr(record, field, nan) for field in ("speed", "direction", "speed_std", "power", "pressure")]
        numbers += [record.values.std()] if isinstance(record, PressureField) else []
        total += (1 + place % 7) * sum(number for number in numbers if not isnan(number))
    return float(total)


def carry_on(engine, name):
    """The messages, as a consumer reads them, that the records after the snapshot give."""
    answers = [engine.apply(record) for record in records(name)[1]]
    refused = [answer for answer in answers if not isinstance(answer, list)]
    assert not refused, refused[0]
    return [(message.stream, json.loads(message.to_json())) for answer in answers for message in answer]


def errors(engine, name):
    """Carry on, and score the sites' forecasts. Each score is a geometric mean over the leads, so all count alike.

    `published <quantity>` and `<estimator> <quantity>` are mean absolute errors, in m/s and shares of capacity.
    `quantiles <quantity>` is the pinball loss, and `chances ramp` the Brier score. Where an estimator has no
    opinion, persistence answers for it; one that never has any is left out.
    """
    measured = {(one.site, one.time): one for one in records(name)[1] if isinstance(one, Sample)}
    window = np.arange(0, 3 * HOUR, GROUPS[name].step)

    def outcomes(site, quantity, times):
        return np.array([getattr(measured.get((site, time)), quantity, nan) for time in times])

    @cache
    def ramp_signal(site, time):
        after, before = (outcomes(site, "power", times) for times in (time + 3 * HOUR - window, time - window))
        return (after.mean() - before.mean()) / CAPACITY

    misses, silent = defaultdict(list), {}
    for stream, body in carry_on(engine, name):
        if stream != "forecasts" or body["site"] is None:
            continue
        times = [int(datetime.fromisoformat(time).timestamp()) for time in body["times"]]
        signal = np.array([ramp_signal(body["site"], time) for time in times])
        for kind, sign in (("up", 1), ("down", -1)):
            happened = np.where(np.isnan(signal), nan, sign * signal > 0.15)
            misses["chances ramp"].append((happened - body["ramp"][kind]) ** 2)
        for quantity, unit in (("speed", 1.0), ("power", CAPACITY)):
            if quantity not in body:
                continue
            truth = outcomes(body["site"], quantity, times)
            misses[f"published {quantity}"].append(np.abs(truth - body[quantity]["mean"]) / unit)
            for level, values in body[quantity]["quantiles"].items():
                over = (truth - values) / unit
                misses[f"quantiles {quantity}"].append(over * (float(level) - (over < 0)))
            own = {estimator: said.get(quantity, nan) for estimator, said in body["estimators"].items()}
            for estimator in engine.config.estimators:
                key, said = f"{estimator} {quantity}", np.array(own.get(estimator, nan), dtype=float)
                silent[key] = silent.get(key, True) and np.isnan(said).all()
                misses[key].append(np.abs(truth - np.where(np.isnan(said), own.get("persistence", nan), said)) / unit)
    return {
        key: float(np.exp(np.log(np.nanmean(parts, axis=0)).mean()))
        for key, parts in misses.items()
        if not silent.get(key)
    }


class Release(NamedTuple):
    """A stored engine, and what the version that wrote it did next."""

    name: str
    snapshot: bytes
    errors: dict
    counts: dict
    """Each site's counts in `health()`, as stored."""
    scores: dict
    """Each estimator's power scores over all sites, as stored."""
    warnings: list
    fingerprint: float


def release(stem):
    """`stem` is a group's name and a snapshot format, such as `farms-1`."""
    recorded = json.loads((FOLDER / f"{stem}.json").read_text())
    return Release(stem.rpartition("-")[0], (FOLDER / f"{stem}.snapshot").read_bytes(), **recorded)


def _write(name, version):
    engine = Engine(config(name), name)
    for record in records(name)[0]:
        engine.apply(record)
    stored, scores = engine.snapshot(), engine.scores()["estimators"]
    recorded = {
        "errors": errors(Engine.restore(stored), name),
        "counts": engine.health()["counts"],
        "scores": {key: table["power"]["all"] for key, table in scores.items() if "power" in table},
        "warnings": engine.open_warnings(),
        "fingerprint": fingerprint(name),
    }
    lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in recorded.items()]
    with (FOLDER / f"{name}-{version}.snapshot").open("xb") as file:
        file.write(stored)
    (FOLDER / f"{name}-{version}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    from streamer.state.snapshot import VERSION

    for group_name in GROUPS:
        if not (FOLDER / f"{group_name}-{VERSION}.snapshot").exists():
            _write(group_name, VERSION)
