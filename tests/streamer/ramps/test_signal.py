import numpy as np
import pandas as pd
import pytest

from streamer.channels import POWER
from streamer.inputs.history import NEAR, SIGNAL, History
from streamer.layout import Layout
from streamer.ramps.signal import PathReader, observed_ramps
from tests import weather


def by_definition(values, window):
    mean = pd.Series(values).rolling(window).mean()
    return (mean.shift(-window) - mean).to_numpy()


def test_a_step_up_and_a_step_down_are_one_ramp_each():
    ramps = observed_ramps(np.repeat([0.1, 0.7, 0.4], 12), 3, 0.15)
    assert [(ramp.kind, ramp.centre) for ramp in ramps] == [(0, 11), (1, 23)]
    assert [ramp.peak for ramp in ramps] == pytest.approx([4, 2])


def test_the_two_sides_of_a_gap_make_no_ramp():
    assert observed_ramps(np.repeat([0.1, np.nan, 0.9], [12, 2, 12]), 3, 0.15) == []


@pytest.mark.parametrize(("step", "window"), [("1h", 3), ("10min", 18)])
def test_ramps_found_step_by_step_equal_the_batch_ones(step, window):
    random = np.random.default_rng(0)
    values = np.clip(0.5 + np.cumsum(random.normal(size=1500) * 0.15 / window**0.5) % 1 - 0.5, 0, 1)
    values[random.random(1500) < 0.01] = np.nan
    values[: 2 * window] = values[-4 * window :] = 0.5
    history, found, signal = History(Layout(weather.group(1, step))), [], by_definition(values, window) / 0.15
    batch = observed_ramps(values, window, 0.15)
    for index, value in enumerate(values):
        history.update(index, np.full((2, 4), value), np.array([POWER, POWER]))
        found += [ramp for ramp in history.ended if ramp.row == 0]
        if index >= window and np.isfinite(signal[index - window]):
            assert history.recent.take(np.array([index - window]))[0, 0, SIGNAL] == pytest.approx(
                signal[index - window]
            )
        if found and found[-1] in history.ended and index - found[-1].centre < 3 * window:
            assert history.recent.take(np.array([int(found[-1].centre)]))[0, 0, NEAR + found[-1].kind] == 1
    assert len(batch) > 10
    np.testing.assert_allclose(found, batch)


def test_the_signal_of_a_forecast_path_follows_the_definition():
    path = np.random.default_rng(1).normal(size=3 + 12)
    signal = path @ PathReader(np.arange(1, 13), 3).signal
    np.testing.assert_allclose(signal, by_definition(np.append(path, [path[-1]] * 3), 3)[3:15])
