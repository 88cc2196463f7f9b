import numpy as np
import pytest

from streamer.layout import Layout
from streamer.ramps.onset import centre_of_begun_ramp
from streamer.ramps.signal import RampRules, observed_ramps
from tests import weather


@pytest.mark.parametrize("step", ["1h", "10min"])
def test_a_ramp_has_begun_once_the_power_has_moved_and_a_true_forecast_finds_its_centre(step):
    layout = Layout(weather.group(1, step=step, horizon="9h"))
    rules, hour = RampRules(layout), layout.steps(3600)
    power = np.interp(np.arange(30 * hour) / hour, [10, 13], [0, 4.5])
    (ramp,) = observed_ramps(power, rules.window, 1)

    def centre(hours):
        now = hours * hour
        past, forecast = power[now + 1 - 3 * rules.window : now + 1], power[now + layout.leads]
        ahead = centre_of_begun_ramp(past, forecast, layout.leads, rules)
        return None if ahead is None else now + ahead

    assert [centre(hours) for hours in (9, 10, 12, 13, 20)] == [None, None, ramp.centre, ramp.centre, None]
