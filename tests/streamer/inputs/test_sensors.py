import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamer import reading
from streamer.config import GroupConfig
from streamer.inputs.sensors.checks import SensorChecks
from streamer.inputs.sensors.verdicts import KINDS
from streamer.layout import Layout
from streamer.reading import CURTAILED, DIRECTION, FIELDS, POWER, PRESSURE, SPEED, SPEED_STD
from streamer.state import snapshot
from streamer.state.stateful import Relabelling
from tests.weather import CAPACITY, group, turbine_power


def farm(steps=400, sites=4, seed=0):
    """Readings as [step, site, field] from turbines that stand in much the same wind of about 9 m/s."""
    random = np.random.default_rng(seed)
    swell = np.sin(np.arange(steps) / 20)[:, None]
    readings = np.zeros((steps, sites, len(FIELDS)))
    readings[..., SPEED] = 9 + swell + 0.3 * random.normal(size=(steps, sites))
    readings[..., DIRECTION] = (20 * swell + 4 * random.normal(size=(steps, sites))) % 360
    readings[..., SPEED_STD] = 0.8 + 0.2 * random.random((steps, sites))
    readings[..., POWER] = turbine_power(readings[..., SPEED])
    readings[..., PRESSURE] = 1010 + 3 * swell
    readings[..., -1] = 1
    return readings.round(2)


def screen(readings, config=None, checks=None, start=0):
    """What was blanked, as {(site, field, kind): steps}. Flags, counts and blanks must all tell the same story."""
    checks = checks or SensorChecks(Layout(config or group(readings.shape[1], "10min")))
    found, counts = {}, checks.counts.copy()
    for index, before in enumerate(readings, start):
        after = before.copy()
        flags = checks.screen(index, 1, after)
        counts += flags[:, None] >> np.arange(len(KINDS)) & 1
        blanked = np.isnan(after) & ~np.isnan(before)
        assert np.array_equal(after[~blanked], before[~blanked], equal_nan=True)
        assert (blanked.any(axis=1) == (flags > 0)).all()
        for site, field in np.argwhere(checks.verdicts >= 0).tolist():
            assert blanked[site, field]
            found.setdefault((site, field, KINDS[checks.verdicts[site, field]]), []).append(index)
    assert (counts == checks.counts).all()
    return found


def steps(start, stop):
    return list(range(start, stop))


def test_the_columns_are_those_of_the_step_grid():
    assert [getattr(reading, name.upper()) for name in FIELDS] == steps(0, len(FIELDS))


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *((SPEED, value) for value in (-99, -0.1, 999.9, np.inf)),
        *((DIRECTION, value) for value in (-10, 360.5, 999, 1300)),
        *((POWER, value) for value in (-999, 2 * CAPACITY, -np.inf)),
        (SPEED_STD, -1),
        (PRESSURE, 101_325),
    ],
)
def test_a_value_out_of_range_costs_only_its_own_field(field, value):
    readings = farm(10)
    readings[5, 1, field] = value
    assert screen(readings) == {(1, field, "out_of_range"): [5]}


def test_without_a_capacity_power_is_held_to_what_the_site_has_given():
    readings = farm(1100, 1)
    readings[[3, 1050, 1060], 0, POWER] = np.inf, 99_999, -999
    found = screen(readings, GroupConfig(step="10min", sites=["a"]))
    assert found == {(0, POWER, "out_of_range"): [3], (0, POWER, "spike"): [1050, 1060]}


@pytest.mark.parametrize(("sites", "history", "caught"), [(4, 300, 4), (1, 300, 4), (1, 0, 8)])
def test_a_frozen_cup_is_caught_early_and_its_thaw_is_accepted(sites, history, caught):
    readings = farm(sites=sites)
    readings[history : history + 36, 0, SPEED] = 7.30
    assert screen(readings) == {(0, SPEED, "frozen"): steps(history + caught, history + 36)}


@pytest.mark.parametrize(("sites", "dead", "history"), [(4, 1, 300), (4, 1, 0), (2, 1, 300), (3, 2, 300)])
@pytest.mark.parametrize("rest", [0.0, 0.37])
def test_a_cup_at_rest_among_turning_ones_is_frozen(sites, dead, history, rest):
    readings = farm(sites=sites)
    readings[history : history + 36, :dead, SPEED], readings[..., POWER] = rest, np.nan
    found = {key: at for key, at in screen(readings).items() if at != [history]}
    assert found == {(site, SPEED, "frozen"): steps(history + 1, history + 36) for site in range(dead)}


def test_a_lone_turbines_power_shows_that_its_cup_is_dead():
    readings = farm(sites=1)
    readings[300:336, 0, SPEED] = 0
    assert screen(readings) == {(0, SPEED, "frozen"): steps(301, 336)}


def test_a_stuck_vane_power_meter_or_logger_is_frozen():
    readings = farm()
    readings[300:336, 0, DIRECTION], readings[300:336, 1, POWER], readings[300:336, 2] = 12.5, 812.3, readings[300, 2]
    found = screen(readings)
    assert found.pop((1, POWER, "frozen")) == steps(324, 336)
    assert {(0, DIRECTION, "frozen"), (2, SPEED, "frozen"), (2, DIRECTION, "frozen"), (2, POWER, "frozen")} <= set(
        found
    )
    assert all(site in (0, 2) and at[0] <= 305 and at[-1] == 335 for (site, *_), at in found.items())


@pytest.mark.parametrize("sites", [1, 3])
def test_a_flip_of_the_vane_is_a_spike_and_a_lasting_turn_is_accepted(sites):
    readings = farm(9, sites)
    readings[..., SPEED] += 3
    readings[:, 0, DIRECTION] = 358, 181, 2, 359, 1, 180, 183, 179, 182
    assert screen(readings) == {(0, DIRECTION, "spike"): [1, 5]}


@pytest.mark.parametrize(
    ("sites", "field", "change"),
    [(1, SPEED, 20), (4, SPEED, 8), (4, SPEED, -8), (1, PRESSURE, -12), (1, SPEED_STD, 25)],
)
def test_an_isolated_spike_costs_one_step(sites, field, change):
    readings = farm(sites=sites)
    readings[300, 0, field] += change
    assert screen(readings) == {(0, field, "spike"): [300]}


def test_a_cup_that_drifts_away_disagrees_until_that_has_lasted_a_day():
    readings = farm(700)
    readings[300:, 0, SPEED] += np.minimum(np.arange(400), 10)
    ((key, at),) = screen(readings).items()
    assert key == (0, SPEED, "disagrees")
    assert 305 < at[0] < 310
    assert 140 < len(at) < 170


def calm(readings):
    readings[300:306, :, :4] = 0


def storm(readings):
    readings[300:, :, SPEED] += 20


def front(readings):
    for site in range(4):
        readings[300 + site // 2 :, site, SPEED] += 12
        readings[300 + site // 2 :, site, DIRECTION] = (readings[300 + site // 2 :, site, DIRECTION] + 170) % 360


def stop(readings):
    readings[200:, 0, POWER] = -3.2
    readings[200:, 0, SPEED] *= 0.45


def rated_zero_and_curtailed(readings):
    readings[50:, :3, POWER], readings[50:, 2, CURTAILED] = (CAPACITY, 0, 1000), 1


def whole_numbers(readings):
    readings[..., SPEED], readings[..., DIRECTION] = (
        (readings[..., SPEED] - 6).round(),
        readings[..., DIRECTION].round(-1),
    )
    readings[:24, 0, SPEED] = readings[300:336, 1, SPEED] = 3


def round_and_constant(readings):
    readings[..., SPEED], readings[::2, :, DIRECTION], readings[1::2, :, DIRECTION] = 10, 60, 120


def shifted_vane(readings):
    readings[300:, 0, DIRECTION] = (readings[300:, 0, DIRECTION] + 40) % 360


@pytest.mark.parametrize(
    "weather", [calm, storm, front, stop, rated_zero_and_curtailed, whole_numbers, round_and_constant, shifted_vane]
)
def test_real_weather_and_operation_are_left_alone(weather):
    readings = farm()
    weather(readings)
    assert screen(readings) == {}


def test_a_jump_across_a_gap_is_no_spike():
    readings = farm(sites=1)
    readings[200:236], readings[236:, :, SPEED] = np.nan, readings[236:, :, SPEED] + 15
    assert screen(readings) == {}


ANY_VALUE = st.sampled_from([np.nan, np.inf, -1e308, 0, 0.5, 7.3, 9, 30, 181, 358, 900, 1010])


@settings(max_examples=30, derandomize=True, deadline=None)
@given(arrays(float, (30, 3, len(FIELDS)), elements=ANY_VALUE), st.integers(0, 30))
def test_a_restart_changes_nothing_whatever_the_input(readings, restart):
    whole, before, after = (SensorChecks(Layout(group())) for _ in range(3))
    screen(readings, checks=whole)
    screen(readings[:restart], checks=before)
    after.load_state(snapshot.decode(snapshot.encode(before.export_state())))
    screen(readings[restart:], checks=after, start=restart)
    assert snapshot.encode(after.export_state()) == snapshot.encode(whole.export_state())
    assert np.isfinite(whole.agreement).all()


def test_a_frozen_site_stays_frozen_when_another_is_removed():
    readings = farm()
    readings[300:, 2, SPEED] = 7.3
    before, after = SensorChecks(Layout(group(4))), SensorChecks(Layout(group(3)))
    screen(readings[:320], checks=before)
    after.load_state(before.export_state(), Relabelling({"site": list("abcd")}, {"site": list("bcd")}))
    assert screen(readings[320:, 1:], checks=after, start=320) == {(1, SPEED, "frozen"): steps(320, 400)}
