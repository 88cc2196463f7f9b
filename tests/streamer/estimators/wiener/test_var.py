import numpy as np

from streamer.channels import SPEED
from streamer.estimators.wiener.var import Var
from streamer.layout import Layout
from tests import weather
from tests.streamer.estimators.steps import exact_steps, forecasts


def test_it_nears_a_batch_regression_on_lagged_speeds_and_the_time_of_day():
    config, angle = weather.group(3), 2 * np.pi * np.arange(4000) / 24
    speed = 8 + 0.5 * weather.wind(4000).real + 2 * np.sin(angle)[:, None]
    issued = forecasts(Var(Layout(config)), exact_steps(config, speed))[..., SPEED]

    x = np.column_stack([speed[1:], speed[:-1], np.ones(3999), np.cos(angle[1:]), np.sin(angle[1:])])
    for lead in (1, 6):
        batch = (x @ np.linalg.lstsq(x[:-lead], speed[1 + lead :])[0])[-500:]
        assert np.std(issued[-500:, :, lead - 1] - batch) < 0.15 * np.std(batch - speed[-500:])
