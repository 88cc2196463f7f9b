"""Publishing fewer leads or levels leaves each of those that remain under its own name."""

import numpy as np

from streamer import Engine
from streamer.times import HOUR, format_time
from tests import weather
from tests.weather import START, bodies, run


def last_forecast(**settings):
    config = weather.group(1, estimators=["learner"], **settings)
    return bodies(run(Engine(config), weather.records(weather.samples(config, 80))), site="s0")[-1]


def test_chosen_leads_have_their_own_times_and_values():
    every, some = last_forecast(), last_forecast(leads=["2h", "6h"])
    assert some["times"] == [format_time(START + (79 + hours) * HOUR) for hours in (2, 6)]
    for read in (
        lambda body: body["speed"]["mean"],
        lambda body: body["direction"],
        lambda body: body["power"]["quantiles"]["0.9"],
        lambda body: body["ramp"]["up"],
    ):
        assert read(some) == [read(every)[1], read(every)[5]]


def test_chosen_levels_have_their_own_values():
    every, some = last_forecast(), last_forecast(quantiles=[0.25, 0.9])
    for quantity in ("speed", "power"):
        assert list(some[quantity]["quantiles"]) == ["0.25", "0.9"]
        for level, values in some[quantity]["quantiles"].items():
            np.testing.assert_allclose(values, every[quantity]["quantiles"][level], rtol=0.01)
