"""Records as a notebook makes them."""

from datetime import UTC, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Close, Engine, GroupConfig, Issue, PressureField, Refusal, Restriction, Sample, WeatherWind
from streamer.times import HOUR
from tests.weather import START, as_json, bodies, run

CONFIG = GroupConfig(step="1h", sites=[{"site": 1, "capacity": 2000}, 2], issue_every="1h", estimators=["persistence"])


def messages(time=int, name=str, number=float, missing=np.nan):
    records = [Restriction(time(START), name(7), time(START + 4 * HOUR), site=name(1), limit=number(50))]
    for hour in range(3):
        now = time(START + hour * HOUR)
        records += [WeatherWind(now, time(START + 5 * HOUR), name(1), number(9), missing, height=number(100))]
        records += [
            Sample(now, name(site), number(6 + hour), missing, power=number(500), available=missing) for site in (1, 2)
        ]
        records += [Close(now), Issue(now)]
    return run(Engine(CONFIG, publish_from=time(START + HOUR)), records)


@pytest.mark.parametrize(
    "style",
    [
        {"time": lambda time: pd.Timestamp(time, unit="s", tz="UTC")},
        {"time": lambda time: datetime.fromtimestamp(time, ZoneInfo("Asia/Kolkata"))},
        {"time": float, "name": int, "number": int, "missing": None},
        {"time": np.int32, "name": np.float64, "number": np.float32, "missing": pd.NA},
        {"time": np.float64, "name": lambda name: np.str_(name), "number": Decimal, "missing": np.float32("nan")},
    ],
)
def test_other_types_give_the_same_messages(style):
    assert as_json(messages(**style)) == as_json(messages())
    assert max(bodies(messages(), site="1")[-1]["delivered"]["mean"][-2:]) <= 50


@pytest.mark.parametrize(
    ("record", "cause"),
    [
        (Sample(datetime(2015, 1, 1), "1", 5.0), "`time` is 2015-01-01 00:00:00, which has no time zone"),
        (Close(np.datetime64("2015-01-01")), "has no time zone"),
        (Close(pd.NaT), "`time` is NaT"),
        (Close("2015-01-01"), "`time` is '2015-01-01'; give seconds"),
        (Sample(START, None, 5.0), "`site` is None"),
        (Sample(START, "1", "5"), "`speed` is '5'; give a number"),
        (Sample(START, "1", np.ones(2)), "`speed` is array"),
        (Sample(START, "1", 5.0, curtailed="no"), "`curtailed` is 'no'; give True or False"),
        (PressureField(START, START, [1, 2], [1, 2], [[1, "x"], [1, 2]]), "`values` must be an array of numbers"),
        ({"time": START}, "A dict is not a record"),
    ],
)
def test_what_cannot_be_taken_names_its_field(record, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        Engine(CONFIG).apply(record)


def test_milliseconds_are_refused():
    for record in (
        Close(START * 1000),
        WeatherWind(START, START * 10**12, "1", 5.0),
        Restriction(START, "x", 10**20, site="1", limit=0.0),
    ):
        assert Engine(CONFIG).apply(record).reason == "bad_time"


def test_a_run_is_not_known_before_its_fraction_of_a_second():
    def said(issued):
        wind = WeatherWind(datetime.fromtimestamp(issued, UTC), START + HOUR, 1, 9)
        return "power" in bodies(run(Engine(CONFIG), [wind, Issue(START)]))[0]

    assert said(START - 0.4)
    assert not said(START + 0.4)


ANYTHING = st.sampled_from(
    [START, START + HOUR, 10**30, -(10**18), 1, "1", 7.5, np.inf, None, True, pd.NA, pd.NaT, np.uint8(2), 1j, [], b"x"]
)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(
    st.sampled_from(
        [Sample(START, "1", 5.0), WeatherWind(START, START + HOUR, "1", 5.0), Restriction(START, "x", START, limit=9.0)]
    ),
    st.data(),
)
def test_any_value_is_taken_or_refused_at_once_and_spoils_no_later_step(record, data):
    field, engine = data.draw(st.sampled_from(record._fields)), Engine(CONFIG)
    try:
        answer = engine.apply(record._replace(**{field: data.draw(ANYTHING)}))
    except (TypeError, ValueError) as error:
        answer = str(error)
    assert answer == [] or isinstance(answer, Refusal) or f"`{field}`" in answer
    assert bodies(run(engine, [Sample(START, "2", 6.0), Close(START), Issue(START)]))
