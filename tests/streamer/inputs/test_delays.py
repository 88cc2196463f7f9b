"""A run or a field stamped with its nominal time is not used before its delay has passed."""

from functools import cache

import pytest

from streamer import Close, Engine, PressureField, Sample, WeatherWind
from streamer.times import HOUR
from tests import weather
from tests.weather import START, as_json, bodies, run

ESTIMATORS = ["weather_model", "pressure_model"]
RECORDS = weather.with_outlooks(weather.samples(weather.group(1), 90))
each_delay = pytest.mark.parametrize(("key", "kind"), [("nwp_delay", WeatherWind), ("pressure_delay", PressureField)])


def engine(**delays):
    return Engine(weather.group(1, estimators=ESTIMATORS, publish_estimators=True, **delays))


@cache
def stamped_later(kind, hours):
    records = [one._replace(issued=one.issued + hours * HOUR) if type(one) is kind else one for one in RECORDS]
    return as_json(run(engine(), records))


@each_delay
def test_a_delay_is_the_same_as_stamping_that_input_later(key, kind):
    delayed = as_json(run(engine(**{key: "3h"}), RECORDS))
    assert delayed == stamped_later(kind, 3)
    assert delayed != stamped_later(kind, 2)


@each_delay
def test_a_restart_during_the_delay_neither_ends_it_nor_doubles_it(key, kind):
    first, cut = engine(**{key: "3h"}), RECORDS.index(Close(START + 79 * HOUR))
    messages = run(first, RECORDS[:cut])
    messages += run(Engine.restore(first.snapshot()), RECORDS[cut:])
    assert as_json(messages) == stamped_later(kind, 3)


@pytest.mark.parametrize(("delay", "first_step"), [("0s", 0), ("2h", 2), ("121min", 3)])
def test_a_run_is_first_used_at_the_step_by_which_it_has_arrived(delay, first_step):
    winds = [WeatherWind(START, START + hours * HOUR, "s0", 8.0, 270.0) for hours in range(6)]
    steps = [[Sample(START + hours * HOUR, "s0", 7.0 + hours / 10)] for hours in range(5)]
    published = bodies(run(engine(nwp_delay=delay), winds + weather.records(steps)))
    assert ["nwp_until" in body for body in published] == [step >= first_step for step in range(5)]
