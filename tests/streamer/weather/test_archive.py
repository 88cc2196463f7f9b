"""Runs as they are held and read, against the rules worked out row by row."""

from math import cos, isnan, log, nan, radians, sin

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Engine, GroupConfig, Issue, WeatherWind
from streamer.channels import POWER, SPEED, U, V
from streamer.layout import Layout
from streamer.state import snapshot
from streamer.times import DAY, HOUR
from streamer.weather import forecaster
from streamer.weather.archive import EARLIER_SPEED, MAX_HEIGHTS, RUN_LEAD, Archive
from streamer.weather.profile import SHEAR, TEMPERATURE, UPPER_SHEAR, VEER
from tests.streamer.weather import farms
from tests.weather import START, run

LAYOUT = Layout(GroupConfig(step="1h", sites=[{"site": "a", "hub_height": 90}, "b"]))
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def archive(rows):
    held = Archive(LAYOUT)
    assert not any(held.add(row) for row in rows)
    held.pack()
    return held


def at_noon(*rows):
    """What site `a` reads from rows of one run and time."""
    return archive([WeatherWind(0, 0, "a", **row) for row in rows]).read(np.array([0]), np.array([0]))[0, 0]


def by_the_rules(rows, site, time, moment):
    """The speed of each run that is known and covers the time, newest first."""
    said = []
    for issued in sorted({row.issued for row in rows if row.issued <= moment}, reverse=True):
        points = {row.time: row.speed for row in rows if (row.issued, row.site) == (issued, site)}
        before, after = [t for t in points if t <= time], [t for t in points if t >= time]
        if before and after and min(after) - max(before) <= 6 * HOUR:
            said.append((issued, np.interp(time, sorted(points), [points[t] for t in sorted(points)])))
    return said


any_rows = st.lists(
    st.builds(
        lambda issued, time, site, speed: WeatherWind(6 * HOUR * issued, HOUR * time, site, speed / 4),
        *(st.integers(0, 3), st.integers(0, 20), st.sampled_from("ab"), st.integers(0, 100)),
    ),
    min_size=1,
    max_size=60,
)
TIMES = np.arange(0, 21 * HOUR, HOUR // 2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(any_rows, st.integers(0, 20), st.integers(0, 60))
def test_the_newest_known_run_that_covers_a_time_counts(rows, hour, cut):
    held = archive(rows[:cut])
    for row in rows[cut:]:
        held.add(row)
    restored = Archive(LAYOUT)
    restored.load_state(snapshot.decode(snapshot.encode(held.export_state())))
    restored.pack()
    read = restored.read(TIMES, np.full(len(TIMES), hour * HOUR))
    for site, name in enumerate("ab"):
        for time, got in zip(TIMES, read[site], strict=True):
            (issued, speed), (_, earlier), *_ = [*by_the_rules(rows, name, time, hour * HOUR), (nan, nan), (nan, nan)]
            expected = [speed, earlier, (time - issued) / DAY]
            np.testing.assert_allclose(got[[SPEED, EARLIER_SPEED, RUN_LEAD]], expected, atol=1e-5)


@pytest.mark.parametrize("hour", [0, 30, 47, 100])
def test_forgetting_changes_no_later_reading(hour):
    """Long runs at noon and short ones at midnight, and site `b` only in every third."""
    rows = [
        WeatherWind(HOUR * first, HOUR * (first + lead), site, float(first + lead % 7))
        for first in range(0, 100, 12)
        for lead in range(60 if first % 24 else 9)
        for site in "ab"[: 1 + (first % 36 == 0)]
    ]
    whole, thinned, times = archive(rows), archive(rows), HOUR * np.arange(hour + 10, 170)
    thinned.keep(thinned.needed(HOUR * hour, HOUR * (hour + 10)))
    assert len(thinned.runs) < len(whole.runs)
    for moment in HOUR * np.arange(hour, 110, 7):
        np.testing.assert_array_equal(*(one.read(times, np.full(len(times), moment)) for one in (whole, thinned)))


@pytest.mark.parametrize("way", [270, 40, 185])
def test_the_wind_at_the_hub_is_logarithmic_between_heights(way):
    winds = {10: (4, way - 10), 80: (7, way), 120: (8, way), 180: (9, way + 5)}
    read = at_noon(*({"height": height, "speed": speed, "direction": at} for height, (speed, at) in winds.items()))
    hub = 7 + log(90 / 80) / log(120 / 80)
    assert read[[SPEED, U, V]] == pytest.approx(hub * np.array([1, -sin(radians(way)), -cos(radians(way))]), abs=1e-3)
    assert read[SHEAR] == pytest.approx(log((hub + 0.5) / 4.5) / log(9) - 1 / 7, abs=1e-4)
    assert read[UPPER_SHEAR] == pytest.approx(log(9.5 / (hub + 0.5)) / log(2) - 1 / 7, abs=1e-4)
    assert read[VEER] == pytest.approx(sin(radians(10)) * hub / (hub + 0.5) * 4 / 4.5, abs=1e-3)


def test_one_height_is_lifted_by_the_usual_shear_and_no_height_is_the_hub():
    lifted = at_noon({"height": 10, "speed": 5.0})
    assert lifted[SPEED] == pytest.approx(5 * 9 ** (1 / 7))
    assert isnan(lifted[SHEAR])
    assert at_noon({"speed": 5.0})[SPEED] == 5


def test_a_direction_at_another_height_turns_the_hubs_speed():
    read = at_noon({"height": 10, "speed": 4.0, "direction": 180.0}, {"height": 90, "speed": 7.0})
    assert read[[SPEED, U, V]] == pytest.approx([7, 0, 7], abs=1e-3)


@pytest.mark.parametrize("order", [1, -1])
def test_wind_temperature_and_power_may_come_in_rows_of_their_own(order):
    rows = [{"speed": 6.0}, {"power": 812.5}]
    rows += [{"temperature": 3.0 - k * 1.5, "height": height} for k, height in enumerate((2, 80, 180))]
    assert at_noon(*rows[::order])[[SPEED, POWER, TEMPERATURE]].tolist() == [6, 812.5, 1.5]


def test_one_height_too_many_is_refused_and_the_others_go_on():
    held = archive([WeatherWind(0, 0, "a", 5.0, height=10.0 + k) for k in range(MAX_HEIGHTS)])
    assert held.add(WeatherWind(0, HOUR, "a", 5.0, height=99.0)).reason == "too_many_heights"
    assert held.add(WeatherWind(0, HOUR, "a", 5.0, height=10.0)) is None


@pytest.mark.parametrize("packed_between", [True, False])
def test_a_corrected_power_stands(packed_between):
    held = Archive(LAYOUT)
    for power in (1800.0, 200.0):
        held.add(WeatherWind(0, 0, "a", 9.0, height=100.0, power=power))
        if packed_between or power == 200:
            held.pack()
    assert held.read(np.array([0]), np.array([0]))[0, 0, POWER] == 200


def test_waiting_runs_take_a_few_bytes_a_row():
    rows = farms.runs(range(24 * 60), reach=240)
    assert archive(rows).bytes < 11 * len(rows)


def test_runs_beyond_the_room_are_thinned_evenly_and_counted(monkeypatch):
    monkeypatch.setattr(forecaster, "WAITING_BYTES", 50_000)
    group = farms.config(issue_every="24h")
    engine, forecasts = farms.replay(group, farms.stream(group, farms.runs(range(24 * 30)), 30, batch=9999))
    about, held = engine.health()["sources"]["default"], engine.inputs.weather.sources["default"].archive
    assert about["dropped_runs"] > 20
    assert about["held_runs"] + about["dropped_runs"] == 59  # the last one came after the last issue
    assert np.diff(list(held.runs)).max() <= 36 * HOUR  # so every hour can still teach
    assert all("nwp" not in body.get("reason", "") for body in forecasts)


def test_a_new_run_displaces_old_ones_but_not_those_still_to_come(monkeypatch):
    monkeypatch.setattr(forecaster, "WAITING_BYTES", 10_000)
    engine = Engine(farms.config(issue_every="24h"))
    run(engine, [*farms.runs(range(24 * 30)), Issue(START)])
    assert engine.apply(farms.runs([0])[0]).reason == "too_far_ahead"
    assert engine.apply(farms.runs([24 * 31])[0]) == []
    assert engine.health()["sources"]["default"]["dropped_runs"] > 40
