"""What holds for every registered estimator, in every kind of weather and group."""

from copy import deepcopy
from dataclasses import fields
from functools import cache
from math import nan

import numpy as np
import pytest

from streamer import Close, GroupConfig, PressureField, WeatherWind
from streamer.channels import POWER, SPEED
from streamer.estimators.registry import ESTIMATORS
from streamer.layout import Layout
from streamer.state import snapshot
from streamer.state.stateful import Relabelling
from streamer.times import HOUR, YEAR
from tests import weather
from tests.streamer.estimators.steps import engine_steps, forecast, forecasts

STEPS = 240
# NaN stands for "missing", and the engine runs its estimators with numpy's warnings about it off.
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
every_estimator = pytest.mark.parametrize("name", ESTIMATORS)


def blowing(sample, speed):
    return sample._replace(speed=speed, power=float(weather.turbine_power(speed)))


def with_gaps(t, row, samples):
    """Stray holes, a silent site, a site that starts late, six lost hours, and then thirty lost years."""
    if (t * 7 + row * 3) % 31 == 0 or (row == 1 and 70 < t < 100) or (row == 2 and t < 20):
        return None
    sample = samples[row]._replace(direction=nan) if t % 17 == 0 else samples[row]
    return sample._replace(time=sample.time + 6 * HOUR * (t > 110) + 30 * YEAR // HOUR * HOUR * (t > 150))


def with_calm(t, row, samples):
    return blowing(samples[row], 0.0)._replace(direction=0.0) if t < 80 or 150 < t < 200 else samples[row]


def with_storm(t, row, samples):
    return blowing(samples[row], samples[row].speed / 2 + np.interp(t, [110, 125, 200, 203], [0, 32, 28, 0]))


def mixed(t, row, samples):
    lacking = [{"power": nan}, {"speed": nan, "direction": nan}, {"direction": nan}][row]
    return samples[row]._replace(**lacking)


def with_outlooks(samples):
    """The records of hourly samples, and every six hours a weather model's wind and pressure for the next twelve."""
    records, times = [], {step[0].time: step for step in samples}
    latitudes, longitudes = np.linspace(42, 58, 9), np.linspace(-3, 13, 9)
    for t, (issued, step) in enumerate(times.items()):
        for time in range(issued, issued + 13 * HOUR, HOUR) if t % 6 == 0 or issued - HOUR not in times else ():
            coming = times.get(time, step)
            records += [WeatherWind(issued, time, one.site, 0.8 * one.speed + 1, one.direction) for one in coming]
            slope = 0.1 * coming[-1].speed * (latitudes[:, None] - 50) + 0 * longitudes
            records.append(PressureField(issued, time, latitudes, longitudes, 1010 - slope))
        records += [*step, Close(issued)]
    return records


# The settings of each case's group, and what becomes of the sample of one step and site.
CASES = {
    "gaps": ({}, with_gaps),
    "calms": ({}, with_calm),
    "storm": ({"horizon": "48h", "leads": ["1h", "7h", "48h"]}, with_storm),
    "identical sites": ({}, lambda t, row, samples: samples[0]._replace(site=samples[row].site)),
    "constant": ({}, lambda t, row, samples: blowing(samples[row], 7.3)._replace(direction=200.0)),
    "power only": ({}, lambda t, row, samples: samples[row]._replace(speed=nan, direction=nan)),
    "wind only": ({}, lambda t, row, samples: samples[row]._replace(power=nan)),
    "mixed": ({}, mixed),
    "single site": ({"sites": 1, "horizon": "1h"}, None),
    "10 minutes": ({"step": "10min"}, with_gaps),
    "1 minute": ({"sites": 2, "step": "1min", "leads": ["1min", "7min", "6h"]}, with_storm),
}


@cache
def case(name):
    settings, change = CASES[name]
    config = weather.group(**settings)
    samples = weather.samples(config, STEPS)
    if change:
        samples = [
            [sample for row in range(len(step)) if (sample := change(t, row, step))] for t, step in enumerate(samples)
        ]
    records = with_outlooks(samples) if name in ("gaps", "calms") else weather.records(samples)
    return Layout(config), engine_steps(config, records)


def arrays(state):
    if isinstance(state, dict | list | tuple):
        for value in state.values() if isinstance(state, dict) else state:
            yield from arrays(value)
    elif isinstance(state, np.ndarray | float):
        yield np.asarray(state)


def outputs(estimator, step):
    return [forecast(estimator, step).tobytes(), *(extra.tobytes() for extra in estimator.extras(step).values())]


@every_estimator
@pytest.mark.parametrize("weather_case", CASES)
def test_forecasts_and_state_stay_finite_and_bounded(name, weather_case):
    layout, steps = case(weather_case)
    estimator = ESTIMATORS[name](layout)
    issued = forecasts(estimator, steps)

    assert not (np.abs(issued[..., :POWER]) > 80).any()
    assert not (issued[..., SPEED] < -5).any()  # the engine lifts a small undershoot to zero
    assert not (np.abs(issued[..., POWER]) > 2).any()
    # NaN means no opinion, so a NaN that has crept into the state shows as an opinion lost.
    assert np.isfinite(issued[-1][np.isfinite(issued).any(axis=0)]).all()
    for values in arrays(estimator.export_state()):
        assert values.dtype.kind not in "fc" or not (np.abs(values) > 1e12).any()
    for extra in estimator.extras(steps[-1]).values():
        assert extra.shape == issued.shape[1:3]
        assert not np.isinf(extra).any()


@every_estimator
@pytest.mark.parametrize(("weather_case", "interval"), [("gaps", 1), ("10 minutes", 23)])
def test_restoring_at_any_step_changes_no_output(name, weather_case, interval):
    layout, steps = case(weather_case)
    unbroken, restored = ESTIMATORS[name](layout), ESTIMATORS[name](layout)
    for t, step in enumerate(steps):
        if t % interval == 0:
            state = restored.export_state()
            restored = ESTIMATORS[name](layout)
            restored.load_state(snapshot.decode(snapshot.encode(state)) if t % 23 == 0 else state)
        unbroken.learn(step)
        restored.learn(step)
        assert outputs(restored, step) == outputs(unbroken, step), f"step {t}"
    assert snapshot.encode(restored.export_state()) == snapshot.encode(unbroken.export_state())


@every_estimator
def test_forecasting_changes_no_state(name):
    layout, steps = case("gaps")
    asked, unasked = ESTIMATORS[name](layout), ESTIMATORS[name](layout)
    for t, step in enumerate(steps):
        asked.learn(step)
        unasked.learn(step)
        assert outputs(asked, step) == outputs(asked, step)
        if t % 20 == 0:
            assert snapshot.encode(asked.export_state()) == snapshot.encode(unasked.export_state())
    assert outputs(asked, steps[-1]) == outputs(unasked, steps[-1])


@every_estimator
def test_steps_and_exported_state_are_left_alone(name):
    layout, originals = case("gaps")
    steps, estimator = deepcopy(originals[:80], {id(layout): layout}), ESTIMATORS[name](layout)
    forecasts(estimator, steps[:40])
    state = estimator.export_state()
    exported = snapshot.encode(state)
    forecasts(estimator, steps[40:])

    assert snapshot.encode(state) == exported
    for step, original in zip(steps, originals, strict=False):
        for field in fields(step):
            if isinstance(value := getattr(step, field.name), np.ndarray):
                np.testing.assert_array_equal(value, getattr(original, field.name))


@cache
def regrouped():
    """The same weather in a group of three, and in one with a far-off fourth site that sorts first."""
    small = weather.group(3)
    far = {"site": "a", "latitude": 45.0, "longitude": 1.0, "capacity": weather.CAPACITY}
    large = GroupConfig.model_validate({"step": "1h", "sites": [far, *small.sites]})
    three, others = weather.samples(small, 500), weather.samples(weather.group(1), 500, seed=1)
    four = [[other._replace(site="a"), *step] for (other,), step in zip(others, three, strict=True)]
    return [
        (Layout(config), engine_steps(config, with_outlooks(samples)))
        for config, samples in ((small, three), (large, four))
    ]


def same_weather(step, other):
    """With what the other step's sources say about the three sites that both have."""
    step = deepcopy(step, {id(step.history): step.history})
    step.weather.alone.mean[-4:], step.weather.lately[-3:] = other.weather.alone.mean[-4:], other.weather.lately[-3:]
    return step


@every_estimator
@pytest.mark.parametrize("change", ["added", "removed"])
def test_a_change_of_sites_keeps_what_was_learned_about_the_others(name, change):
    (before, old_steps), (after, new_steps) = regrouped()[:: 1 if change == "added" else -1]
    unchanged, moved, fresh = ESTIMATORS[name](before), ESTIMATORS[name](after), ESTIMATORS[name](after)
    forecasts(unchanged, old_steps[:-12])
    labels = [{"site": layout.sites, "row": [*layout.sites, None]} for layout in (before, after)]
    if name == "weather_model":  # its steps hold each group's own calibration of the sources, which is tested with them
        new_steps = [same_weather(new, old) for new, old in zip(new_steps[-12:], old_steps[-12:], strict=True)]
    moved.load_state(snapshot.decode(snapshot.encode(unchanged.export_state())), Relabelling(*labels))

    expected = forecasts(unchanged, old_steps[-12:])[:, -3:]
    kept, lost = (forecasts(estimator, new_steps[-12:])[:, -3:] for estimator in (moved, fresh))
    assert np.isfinite(kept[np.isfinite(expected)]).all()
    squares = [np.nansum((np.nan_to_num(issued) - expected) ** 2) for issued in (kept, lost)]
    assert squares[0] <= 0.25 * squares[1]
