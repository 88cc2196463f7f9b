"""A later version may add, drop or reorder a learner's inputs, and released state keeps its skill."""

import numpy as np
import pytest

from streamer import Engine
from streamer.estimators.learner import features
from streamer.forecast.situation import blocks, weather
from streamer.forecast.situation.scene import SituationBlock
from streamer.learning.inputs import Inputs, InputTable
from streamer.weather import regression_inputs
from tests.streamer.state.learned import records, release
from tests.streamer.state.test_learned_samples import shortfalls
from tests.weather import bodies, run

STEM = "farms-1"


def tide(time):
    """A large input that says nothing about the wind."""
    return 3 + 2 * np.sin(time / 7000)


class Tide(SituationBlock):
    inputs = Inputs("sea", "tide")

    def describe(self, scene, out):
        out["tide"] = tide(scene.step.time)


def describe_tide(setting, out):
    out["tide"] = tide(setting.cases.times)


@pytest.fixture
def added(monkeypatch):
    """Each learner gains an input, and not at the end."""
    monkeypatch.setattr(blocks, "BLOCKS", [Tide, *blocks.BLOCKS])
    learners = features.FeatureBlock(["sea tide"], lambda seen, out: out.fill(tide(seen.step.time)))
    monkeypatch.setattr(features, "BLOCKS", [learners, *features.BLOCKS])
    sources = regression_inputs.RegressionBlock(Tide.inputs, describe_tide)
    monkeypatch.setattr(regression_inputs, "BLOCKS", [sources, *regression_inputs.BLOCKS])


def first_means():
    then = release(STEM)
    engine = Engine.restore(then.snapshot)
    return engine, np.array([body["power"]["mean"] for body in bodies(run(engine, records(then.name)[1][:12]))])


def test_added_inputs_keep_the_skill_and_come_into_use(added):
    engine = Engine.restore(release(STEM).snapshot)
    assert shortfalls(engine, STEM) == {}
    learner = engine.forecaster.panel.estimators["learner"].patches[0]
    for model, network in (engine.forecaster.refiner.learner,) * 2, (learner, learner.model):
        assert network.network.weights0[0, model.inputs.index("sea tide")].any()
    ridge = engine.inputs.weather.sources["default"].regression.ridge
    assert ridge.coefficients[:, ridge.names.index("sea tide")].any()


def test_added_inputs_start_neutral_and_are_said(request):
    _, before = first_means()
    request.getfixturevalue("added")
    engine, after = first_means()
    assert before.size
    np.testing.assert_allclose(after, before, atol=2e-4 * before.max())
    assert len([change for change in engine.changes if "start neutral" in change and "sea tide" in change]) == 2


def test_the_order_of_inputs_changes_nothing(monkeypatch):
    _, before = first_means()
    monkeypatch.setattr(blocks, "BLOCKS", blocks.BLOCKS[::-1])
    monkeypatch.setattr(features, "BLOCKS", features.BLOCKS[::-1])
    np.testing.assert_allclose(first_means()[1], before, atol=2e-4 * before.max())


def test_removed_inputs_are_said_and_counted(monkeypatch):
    unchanged = Engine.restore(release(STEM).snapshot)
    monkeypatch.setattr(blocks, "BLOCKS", [block for block in blocks.BLOCKS if block is not weather.ModelWind])
    monkeypatch.setattr(features, "BLOCKS", [block for block in features.BLOCKS if "clock day sin" not in block.names])
    engine, means = first_means()
    removed = sorted(change for change in engine.changes if change not in unchanged.changes)
    assert removed[0].startswith("Inputs removed from the learner, with their weights: clock day sin, ")
    assert removed[1].startswith("Inputs removed from the refiner, with their weights: model speed, ")
    assert engine.health()["state_changes"] == unchanged.health()["state_changes"] + 2
    assert np.isfinite(means).all()


def test_records_and_columns_are_the_same_memory_under_the_same_names():
    table = InputTable([Inputs("a", "x", ("y", "uv"), exact=["y"]), Inputs("b", "x", "xy", exact=["x"])])
    values, (first, second) = table.blank(2)
    first["y"], second["xy"] = (1, 2), (3, 4)
    assert table.exact == ["a y u", "a y v", "b x"]
    np.testing.assert_equal(
        dict(zip(table.names, values[1], strict=True)),
        {"a x": np.nan, "a y u": 1, "a y v": 2, "b x": np.nan, "b xy": 4},
    )
    with pytest.raises(ValueError, match="same name"):
        InputTable([Inputs("a", "x"), Inputs("a", "x")])
