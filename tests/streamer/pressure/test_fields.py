import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer.config import GroupConfig
from streamer.layout import Layout
from streamer.pressure.fields import PressureFields
from streamer.records import PressureField
from streamer.state import snapshot
from streamer.state.stateful import Relabelling
from streamer.times import HOUR
from tests.weather import group

LATITUDES, LONGITUDES = np.linspace(48, 56, 9), np.linspace(0, 12, 13)
NORTHWARD = 2  # the smallest scale's response along the meridian


def field(issued, time, gradient, longitudes=LONGITUDES):
    """Times in hours. The pressure at 52° N is 1000 hPa plus the gradient, which is in hPa per 100 km northwards."""
    column = 1000 + gradient * (1 + (LATITUDES[:, None] - 52) * 1.11195)
    return PressureField(issued * HOUR, time * HOUR, LATITUDES, longitudes, column + 0 * longitudes)


def holding(fields, sites=1, **settings):
    held = PressureFields(Layout(group(sites, **settings)))
    assert [held.add(one) for one in fields] == [None] * len(fields)
    return held


def near(value):
    return pytest.approx(value, abs=0.01, nan_ok=True)


def bits(features):
    return features and [np.asarray(part, dtype=float).tobytes() for part in features]


def test_observed_fields_are_known_from_their_own_time_until_they_go_stale():
    held = holding([field(hour, hour, hour / 6) for hour in range(0, 19, 3)])
    assert held.at(-HOUR) is None
    assert np.isnan(held.at(0).change).all()
    features = held.at(17 * HOUR)
    assert features.age == 2 * HOUR
    assert [part[0, NORTHWARD] for part in (features.now, features.change, features.slow_change)] == near([2.5, 0.5, 2])
    assert [features.pressure[0], features.pressure_change[0], features.pressure_slow_change[0]] == near(
        [1002.5, 0.5, 2]
    )
    assert features.ahead is None
    assert held.at(30 * HOUR).age == 12 * HOUR
    assert held.at(31 * HOUR) is None


def test_forecast_fields_are_interpolated_to_each_lead():
    features = holding([field(0, hour, hour / 3) for hour in (0, 3, 6)]).at(2 * HOUR)
    assert (features.age, features.now[0, NORTHWARD]) == near((0, 2 / 3))
    assert features.ahead[0, :, NORTHWARD] == near([1, 4 / 3, 5 / 3, 2, np.nan, np.nan])
    assert features.pressure_ahead[0, 0] == near(1001)


def test_fields_far_apart_are_not_interpolated():
    features = holding([field(0, 4, 1), field(0, 28, 2)]).at(0)
    assert np.isnan(features.now).all()
    assert features.ahead[0, :, NORTHWARD] == near([np.nan] * 3 + [1] + [np.nan] * 2)


def test_a_new_run_takes_over_once_its_delay_has_passed_and_the_old_one_covers_the_rest():
    runs = [field(0, hour, 1) for hour in range(0, 19, 3)] + [field(6, hour, 2) for hour in (6, 9, 12)]
    held = holding(runs, pressure_delay="4h")
    assert held.at(3 * HOUR) is None
    assert held.at(9 * HOUR).ahead[0, :, NORTHWARD] == near([1] * 6)
    assert held.at(10 * HOUR).ahead[0, :, NORTHWARD] == near([2, 2, 5 / 3, 4 / 3, 1, 1])


RUNS = [
    field(issued, issued + step, np.sin(issued + 2 * step)) for issued in range(0, 60, 12) for step in (0, 6, 12, 18)
]
RUNS += [field(12, 18, 3), field(13, 18, 2, longitudes=np.linspace(0, 5.1, 6))]  # a conflict, and a tile with one site


@settings(max_examples=10, derandomize=True, deadline=None)
@given(st.permutations(RUNS), st.integers(0, 70))
def test_order_pruning_restarts_and_future_fields_change_nothing(shuffled, restart):
    everything, live = holding(shuffled, sites=2), holding([], sites=2)
    for hour in range(72):
        for one in RUNS:
            if one.issued == hour * HOUR:
                live.add(one)
        if hour == restart:
            state, live = snapshot.decode(snapshot.encode(live.export_state())), holding([], sites=2)
            live.load_state(state)
        live.advance(hour * HOUR)
        assert bits(live.at(hour * HOUR)) == bits(everything.at(hour * HOUR))
    assert len(live.held) == 6


def test_state_follows_its_sites():
    before = holding([field(0, 0, 1)], sites=2)
    after = PressureFields(Layout(group(2)))
    after.load_state(before.export_state(), Relabelling({"site": ["s0", "s1"]}, {"site": ["s1", "s2"]}))
    assert after.at(0).pressure == near([before.at(0).pressure[1], np.nan])


def test_a_backlog_is_bounded_and_keeps_the_fields_needed_first():
    held = holding([])
    held.limit = 3
    answers = [held.add(field(hour, hour, 1)) for hour in (4, 1, 3, 2, 5)]
    assert [answer and answer.reason for answer in answers] == [None] * 3 + ["too_many_fields"] * 2
    assert sorted(time // HOUR for _, time in held.held) == [1, 2, 3]


GOOD = field(100, 100, 1)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (GOOD._replace(longitudes=LONGITUDES + 90), "outside_grid"),
        (GOOD._replace(latitudes=LATITUDES[::-1]), "bad_grid"),
        (GOOD._replace(latitudes=LATITUDES * np.nan), "bad_grid"),
        (GOOD._replace(latitudes=52 + LATITUDES / 1000), "bad_grid"),
        (GOOD._replace(latitudes=np.linspace(0, 60, 200_000)), "bad_grid"),
        (GOOD._replace(values=GOOD.values.T), "bad_grid"),
        (GOOD._replace(values=GOOD.values * 100), "out_of_range"),
        (GOOD._replace(values=GOOD.values * np.inf), "out_of_range"),
        (field(0, 0, 1), "late"),
    ],
)
def test_a_field_that_cannot_be_used_is_refused(bad, reason):
    held = holding([])
    held.advance(100 * HOUR)
    assert held.add(bad).reason == reason
    assert not held.held


def test_sites_need_coordinates():
    assert PressureFields(Layout(GroupConfig(step="1h", sites=["a"]))).add(GOOD).reason == "no_coordinates"
