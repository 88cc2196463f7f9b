import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from streamer import GroupConfig
from streamer.layout import Layout
from streamer.times import format_duration, parse_duration, stamp_tolerance, step_of


def config(**changes):
    return GroupConfig.model_validate({"step": "10min", "sites": ["a"], **changes})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"step": 10}, "not a duration"),
        ({"step": "7min"}, "divide a day"),
        ({"horizon": "241h"}, "between one step and 10d"),
        ({"leads": ["15min"]}, "whole number of 10min steps"),
        ({"leads": ["3h"], "horizon": "1h"}, "within the horizon of 1h"),
        ({"step": "1min", "horizon": "12h"}, "720 leads are over the limit"),
        ({"horizon": "48h", "sites": [f"s{i}" for i in range(100)]}, "list fewer `leads` or split the group"),
        ({"step": "1min", "leads": ["48h"], "sites": [f"s{i}" for i in range(100)]}, "split the group"),
        ({"sites": ["a", "a"]}, "'a' is listed 2 times"),
        ({"estimators": ["oracle"]}, "unknown estimator 'oracle'"),
        ({"ramps": {"treshold": 0.2}}, "treshold"),
    ],
)
def test_a_wrong_setting_names_its_cause(changes, message):
    with pytest.raises(ValidationError, match=message):
        config(**changes)


def test_the_horizon_stretches_to_the_leads_and_warnings_get_every_hour():
    layout = Layout(config(leads=["8h", "10min"]))
    assert layout.leads.tolist() == [1, *range(6, 49, 6)]
    assert layout.leads[layout.published].tolist() == [1, 48]


def test_a_config_survives_json():
    original = config(leads=["8h"], estimators=["learner"], conditions={"window": "3h"})
    assert GroupConfig.model_validate_json(original.model_dump_json()).model_dump() == original.model_dump()


@settings(derandomize=True)
@given(st.integers(0, 10**8))
def test_durations_survive_text(seconds):
    assert parse_duration(format_duration(seconds)) == seconds


@settings(derandomize=True)
@given(st.integers(-(10**9), 10**10), st.sampled_from([10, 60, 600, 3600]))
def test_a_step_holds_nothing_from_its_future_beyond_the_tolerance(time, step):
    grid_time = step_of(time, step)
    assert grid_time % step == 0
    assert grid_time - step + stamp_tolerance(step) < time <= grid_time + stamp_tolerance(step)
