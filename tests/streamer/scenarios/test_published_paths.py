"""The paths as an engine publishes them."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from streamer import Engine, GroupConfig, Issue, Restriction
from streamer.messages import Scenarios
from streamer.records import Reissue
from streamer.times import DAY, HOUR
from tests import weather
from tests.streamer.weather import farms
from tests.weather import CAPACITY, START, as_json, bodies, run

DAYS = 6
CLOCKED = {"issue_every": "6h", "leads": None, "horizon": "12h", "reissue": True}
GROUP = farms.config(scenarios=200, **CLOCKED)
RECORDS = farms.stream(GROUP, farms.runs(range(24 * (DAYS + 1))), DAYS, batch=24)
END = START + DAYS * DAY


@cache
def replayed():
    engine = Engine(GROUP)
    return run(engine, RECORDS), engine.snapshot()


def total_and_paths(messages):
    return zip(bodies(messages, site=None), bodies(messages, "scenarios"), strict=True)


def assert_agree(forecast, drawn):
    """Each published quantile lies between the two paths around its rank."""
    assert (drawn["issued"], drawn["times"]) == (forecast["issued"], forecast["times"])
    ranked = np.sort(drawn["paths"], axis=0)
    for level, values in forecast.get("delivered", forecast["power"])["quantiles"].items():
        rank = round(200 * float(level))
        assert (ranked[rank - 1] - 0.11 <= values).all()
        assert (values <= ranked[rank] + 0.11).all()


def test_each_forecast_of_the_total_is_followed_by_paths_that_have_its_quantiles():
    pairs = list(total_and_paths(replayed()[0]))
    assert len(pairs) == 4 * DAYS
    for forecast, drawn in pairs:
        assert_agree(forecast, drawn)
        paths = np.array(Scenarios.model_validate(drawn).paths)
        assert paths.shape == (200, 12)
        assert 0 <= paths.min() <= paths.max() <= 2 * CAPACITY
        assert drawn["learned"] == 0


def test_they_change_no_other_message():
    without = run(Engine(farms.config(**CLOCKED)), RECORDS)
    assert as_json(message for message in replayed()[0] if message.stream != "scenarios") == as_json(without)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    st.sampled_from([None, "a"]),
    st.sampled_from([{"available": 0.0}, {"available": 0.4}, {"limit": 333.33}, {"limit": 1500.0}]),
    st.integers(0, 6),
    st.integers(1, 5),
    st.sampled_from([Issue(END), Reissue(END + 700)]),
)
def test_no_path_breaks_a_restriction(site, what, begins, hours, issue):
    engine, start = Engine.restore(replayed()[1]), END + begins * HOUR
    stormy = [wind._replace(speed=12.0) for wind in farms.runs([24 * DAYS])]
    restriction = Restriction(END, "work", start, start + hours * HOUR, site, **what)
    ((forecast, drawn),) = total_and_paths(run(engine, [*stormy, restriction, issue]))
    assert_agree(forecast, drawn)
    restricted = CAPACITY if site else 2 * CAPACITY
    most = 2 * CAPACITY - restricted + what.get("limit", what.get("available", 1) * restricted)
    highest = np.max(drawn["paths"], axis=0)
    assert highest[begins : begins + hours].max() <= most
    assert highest[-1] > most


@pytest.mark.parametrize("cut", [0.3, 0.62, 0.9])
def test_a_restart_changes_no_path(cut):
    engine, at = Engine(GROUP), int(cut * len(RECORDS))
    before = run(engine, RECORDS[:at])
    engine = Engine.restore(engine.snapshot())
    assert as_json(before + run(engine, RECORDS[at:])) == as_json(replayed()[0])
    assert engine.snapshot() == replayed()[1]


@pytest.mark.parametrize("clock", [{}, {"issue_every": "30min"}])
def test_a_warm_up_teaches_the_paths_as_much_as_publishing_would(clock):
    group = weather.group(2, "10min", horizon="1h", scenarios=20, estimators=["persistence"], **clock)
    records, last = [], START + 119 * 600
    for step in weather.samples(group, 120):
        records += [*weather.records([step]), *map(Issue, group.issue_times(step[0].time - 1, step[0].time))]
    whole, warmed = (run(Engine(group, publish_from=since), records) for since in (None, last - HOUR))
    late = bodies(warmed, "scenarios")
    assert late == bodies(whole, "scenarios")[-len(late) :] != []


def test_paths_can_be_asked_for_later_and_outlast_other_leads():
    engine = Engine(farms.config(**CLOCKED))
    run(engine, RECORDS[: len(RECORDS) // 4])
    for state in engine.snapshot(), replayed()[1]:
        changed = farms.config(**CLOCKED | {"scenarios": 31, "horizon": "15h", "quantiles": [0.5]})
        (drawn,) = bodies(run(Engine.restore(state, changed), [*farms.runs([24 * DAYS]), Issue(END)]), "scenarios")
        assert np.isfinite(drawn["paths"]).all()
        assert np.shape(drawn["paths"]) == (31, 15)


def test_dropping_the_paths_is_told():
    (change,) = Engine.restore(replayed()[1], farms.config(**CLOCKED)).changes
    assert change.startswith("Paths were removed")


def test_a_group_without_power_has_no_paths():
    group = GroupConfig(step="1h", sites=["mast"], scenarios=20, estimators=["persistence"])
    messages = run(Engine(group), weather.records(weather.samples(group, 20, power=False)))
    assert bodies(messages)
    assert bodies(messages, "scenarios") == []


def test_more_paths_than_a_message_holds_are_refused():
    with pytest.raises(ValidationError, match="with 288 leads, `scenarios` can be at most 347"):
        weather.group(step="10min", horizon="48h", scenarios=348)
