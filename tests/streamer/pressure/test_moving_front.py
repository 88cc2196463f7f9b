import numpy as np

from streamer import Close, Engine, Sample
from streamer.records import PressureField
from streamer.times import HOUR
from tests.weather import START, group, turbine_power

HOURS = 900
LATITUDES, LONGITUDES = np.linspace(50, 54, 5), np.linspace(2, 8, 13)
# Fronts come from the west at 1° of longitude an hour, so the grid shows one 3 h before it reaches the site at 5° E.
ARRIVALS = np.cumsum(np.random.default_rng(0).uniform(8, 30, HOURS // 8))


def behind_front(hour, longitude):
    """From 0 to 1 and back as each pair of fronts passes."""
    passed = (1 + np.tanh((hour - ARRIVALS[:, None] - (longitude - 5)) / 1.5)) / 2
    return passed[::2].sum(axis=0) - passed[1::2].sum(axis=0)


def field(issued, hour):
    pressure = 1010 - (LATITUDES[:, None] - 52) * (0.8 + 1.6 * behind_front(hour, LONGITUDES))
    return PressureField(START + issued * HOUR, START + hour * HOUR, LATITUDES, LONGITUDES, pressure)


def skill(fields_at):
    """Of the published power forecast 6 h ahead, over the last third."""
    config = group(1, estimators=["pressure_model"], leads=["6h"])
    engine, noise = Engine(config, publish_from=START + 600 * HOUR), np.random.default_rng(1)
    for hour in range(HOURS):
        speed = float(5 + 6 * behind_front(hour, 5)[0] + 0.2 * noise.normal())
        sample = Sample(START + hour * HOUR, "s0", speed, power=float(turbine_power(speed)))
        for record in (*fields_at(hour), sample, Close(sample.time)):
            engine.apply(record)
    return engine.scores()["estimators"]["blend"]["power"]["all"]["skill"][0]


def test_forecast_fields_add_skill_over_observed_ones():
    observed = skill(lambda hour: [field(hour, hour)])
    forecast = skill(lambda hour: [field(hour, hour + ahead) for ahead in range(12) if hour % 6 == 0])
    assert observed > 0
    assert forecast > observed + 15
