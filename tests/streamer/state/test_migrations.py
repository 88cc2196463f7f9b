"""Stored state reaches today's code through explicit steps. What does not fit is an error, or is said and counted."""

from functools import cache, reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Engine, GroupConfig, SnapshotError
from streamer.config import ESTIMATOR_NAMES
from streamer.estimators.registry import ESTIMATORS
from streamer.state import migrations, snapshot
from tests import weather

FIRST = (Path(__file__).with_name("samples") / "engine-1.snapshot").read_bytes()
CONFIG = weather.group(2, horizon="4h", estimators=list(ESTIMATOR_NAMES))
STREAM = weather.with_outlooks(weather.samples(weather.group(3), 70))


@cache
def stored():
    engine = Engine(CONFIG)
    weather.run(engine, STREAM[:-40])
    return engine.snapshot()


def places(node, place=()):
    """The way to each array in a state."""
    if isinstance(node, np.ndarray):
        yield place
    elif isinstance(node, dict | list):
        for key, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from places(value, (*place, key))


def test_every_estimator_that_the_settings_allow_exists():
    assert list(ESTIMATORS) == list(ESTIMATOR_NAMES)


def test_there_is_a_step_from_every_earlier_format():
    assert sorted(migrations.STEPS) == list(range(1, snapshot.VERSION))


def test_the_steps_run_in_order_and_what_they_drop_is_said_and_counted(monkeypatch):
    def next_step(state):
        assert "state_changes" in state["engine"]  # the first step has run
        state["engine"]["forecaster"]["bands"] = None
        return ["The bands start afresh."]

    monkeypatch.setitem(migrations.STEPS, snapshot.VERSION, next_step)
    monkeypatch.setattr(snapshot, "VERSION", snapshot.VERSION + 1)
    engine = Engine.restore(FIRST)
    assert engine.changes[0] == "The bands start afresh."
    assert not engine.forecaster.bands.seen.any()

    later = Engine.restore(engine.snapshot())
    assert later.changes == []
    assert later.health()["state_changes"] == len(engine.changes)


def test_a_snapshot_that_is_not_of_its_stated_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        state = snapshot.decode(stored())
        patch.setattr(snapshot, "VERSION", 1)
        mislabelled = snapshot.encode(state)
    with pytest.raises(SnapshotError, match="not what format 1 holds"):
        Engine.restore(mislabelled)


def test_a_misfit_names_its_place():
    state = snapshot.decode(stored())
    bands = state["engine"]["forecaster"]["bands"]
    bands["seen"] = bands["seen"][:, :, :1]
    with pytest.raises(SnapshotError, match=r"forecaster\.bands\.seen does not fit.*\(3, 4, 1\) and not \(3, 4, 2\)"):
        Engine.restore(snapshot.encode(state))


@pytest.mark.parametrize("fault", ["missing", "another shape"])
def test_no_array_is_reset_in_silence(fault):
    state = snapshot.decode(stored())["engine"]
    unnoticed = []
    for *way, last in list(places(state))[:: 1 if fault == "missing" else 2]:
        parent = reduce(getitem, way, state)
        array = parent.pop(last)
        if fault == "another shape":
            parent[last] = np.stack([array] * 5, axis=-1)
        try:
            Engine(CONFIG).load_state(state)
            unnoticed += [(*way, last)] * bool(array.size)
        except SnapshotError:
            pass
        parent[last] = array
    assert unnoticed == []


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.fixed_dictionaries(
        {"sites": st.sampled_from([CONFIG.sites, weather.group(3).sites, weather.group(3).sites[1:]])},
        optional={
            "horizon": st.sampled_from(["1h", "9h", "30h"]),
            "quantiles": st.just([0.3, 0.5]),
            "ramps": st.sampled_from([{"window": "1h"}, {"window": "5h"}]),
            "conditions": st.sampled_from([{"window": "12h"}, {"window": "30h"}]),
            "estimators": st.sampled_from([["persistence"], ["learner", "soa"]]),
        },
    )
)
def test_any_change_of_settings_fits(changed):
    engine = Engine.restore(stored(), GroupConfig.model_validate(CONFIG.model_dump() | changed))
    assert weather.bodies(weather.run(engine, STREAM[-40:]))
    assert not any(engine.health()["resets"].values())
