"""Nothing learns from an estimate, a stale field, or an outcome that is not yet known."""

from dataclasses import replace

import numpy as np

from streamer import Engine, PressureField
from streamer.estimators.registry import ESTIMATORS
from streamer.inputs.history import SIGNAL
from streamer.layout import Layout
from streamer.learning.cases import CaseLearner
from streamer.times import HOUR
from tests import weather
from tests.streamer.estimators.steps import engine_steps, forecasts


def test_the_learner_learns_no_change_from_an_estimated_value():
    config = weather.group(2)
    samples = [step[:1] if t % 5 == 3 else step for t, step in enumerate(weather.samples(config, 121))]
    steps = engine_steps(config, weather.records(samples))
    spoiled = [replace(step, filled=step.filled + 3 * np.isnan(step.measured)) for step in steps]
    sound, misled = (forecasts(ESTIMATORS["learner"](Layout(config)), some)[-1] for some in (steps, spoiled))
    assert not np.allclose(sound, steps[-1].filled[:, None])
    np.testing.assert_array_equal(misled, sound)


def test_the_pressure_model_pairs_a_wind_only_with_the_field_of_its_own_time():
    config = weather.group(1)
    samples = weather.samples(config, 150)

    def is_kept(record):
        """Until the last day, fields are observed every six hours and never forecast."""
        return type(record) is not PressureField or record.time == record.issued or record.issued > last_day

    last_day = weather.START + 126 * HOUR
    steps = engine_steps(config, list(filter(is_kept, weather.with_outlooks(samples))))[:-7]
    current = [step for step in steps if step.fields.age == 0]
    assert len(current) < len(steps) / 2
    every, some = (forecasts(ESTIMATORS["pressure_model"](Layout(config)), given)[-1] for given in (steps, current))
    assert np.isfinite(some).all()
    np.testing.assert_array_equal(every, some)


def test_a_case_waits_until_it_is_known_whether_a_ramp_came(monkeypatch):
    learn, signals = CaseLearner.learn_matured, []

    def watched(self, step, to_targets, *others):
        def noting(outcomes, notes):
            signals.append(outcomes[:, SIGNAL])
            return to_targets(outcomes, notes)

        learn(self, step, noting, *others)

    monkeypatch.setattr(CaseLearner, "learn_matured", watched)
    config = weather.group(1, estimators=[])
    weather.run(Engine(config), weather.records(weather.samples(config, 100)))
    assert len(signals) > 3
    assert np.isfinite(np.concatenate(signals[1:])).all()  # the first steps have no window behind them
