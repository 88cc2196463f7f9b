"""Limits that recur, standstills that only the weather shows, and bounds that forget."""

import numpy as np
import pytest

from streamer import Close, Engine, Sample
from streamer.times import DAY, HOUR
from tests import weather
from tests.streamer.delivery.farm import delivered
from tests.streamer.weather import farms
from tests.streamer.weather.farms import LEARNING_DAYS, carry_on, runs
from tests.weather import CAPACITY, START, bodies, run

NIGHT, LIMIT = (23, 0, 1, 2, 3), 0.15 * CAPACITY
BID = {"issue_every": "24h", "issue_offset": "4h", "leads": None, "horizon": "42h"}


def bids(change, days):
    """The forecasts for `a` at 04:00, by the day from the start of the change."""
    later = runs(range(24 * LEARNING_DAYS, 24 * (LEARNING_DAYS + days)), reach=48)
    _, said = carry_on(later, LEARNING_DAYS + days, lambda one: change(one) if one.site == "a" else one, BID)
    return [body for body in said if body["site"] == "a"]


def day_of(sample):
    return (sample.time - START) // DAY - LEARNING_DAYS


def tomorrow(forecasts):
    """Whether each hour is at night, its `power`, and its `delivered`."""
    night = [farms.hour_of(time) % 24 in NIGHT for body in forecasts for time in body["times"][18:]]
    means = (
        np.concatenate([of(body)["mean"][18:] for body in forecasts]) for of in (lambda one: one["power"], delivered)
    )
    return np.array(night), *means


@pytest.mark.parametrize("flag_only_while_it_binds", [False, True])
def test_a_nightly_limit_is_expected_at_night_alone_and_no_longer_once_it_is_lifted(flag_only_while_it_binds):
    def limited(one):
        if one.time % DAY // HOUR not in NIGHT or day_of(one) >= 24 or (flag_only_while_it_binds and one.power < LIMIT):
            return one
        return one._replace(power=min(one.power, LIMIT), curtailed=True)

    said = bids(limited, 36)
    night, power, meter = tomorrow(said[18:24])
    assert meter[~night].sum() > 0.95 * power[~night].sum()
    assert power[night].mean() > 1.5 * LIMIT
    assert meter[night].mean() == pytest.approx(np.minimum(power[night], LIMIT).mean(), rel=0.25)
    assert not any("delivered" in body for body in said[33:])


def test_a_limit_around_the_clock_leaves_no_habit():
    said = bids(lambda one: one._replace(power=min(one.power, LIMIT), curtailed=True) if day_of(one) < 8 else one, 11)
    assert ("delivered" in said[6], "delivered" in said[10]) == (True, False)


def test_a_standstill_that_only_the_weather_shows_is_named_and_spoils_nothing():
    said, sound = bids(lambda one: one._replace(power=0.0) if day_of(one) < 14 else one, 20), bids(lambda one: one, 20)
    assert all("stopped" in body["reason"] for body in said[3:14])
    assert tomorrow(said[7:14])[2].mean() < 0.05 * CAPACITY < 0.2 * CAPACITY < tomorrow(sound[7:14])[2].mean()
    assert tomorrow(said[17:])[2].mean() == pytest.approx(tomorrow(sound[17:])[2].mean(), rel=0.15)
    assert not any("delivered" in body for body in sound)


def feed(engine, powers, first=0):
    steps = [[Sample(START + (first + t) * HOUR, "s0", power=power)] for t, power in enumerate(powers)]
    return bodies(run(engine, [record for step in steps for record in (*step, Close(step[0].time))]), site="s0")


def lone(capacity=CAPACITY):
    return weather.group(1, horizon="3h", estimators=["persistence"]).model_copy(
        update={"sites": (weather.group(1).sites[0].model_copy(update={"capacity": capacity}),)}
    )


def extremes(forecasts):
    values = np.array([list(body["power"]["quantiles"].values()) for body in forecasts])
    return values.min(), values.max()


POWERS = CAPACITY * farms.POWER[:, 0]


@pytest.mark.parametrize(("readings", "days"), [([-390.0], 0), ([-390.0, -380.0], 43), ([2600.0, 2700.0], 43)])
def test_an_odd_reading_moves_the_bounds_only_for_a_while(readings, days):
    said = feed(Engine(lone()), [*POWERS[:200], *readings, *POWERS[200 : 400 + 24 * days]])
    assert extremes(said[-190:]) == (0, CAPACITY)


def test_a_small_draw_at_rest_lowers_the_floor_at_once():
    engine = Engine(lone())
    feed(engine, [*POWERS[:20], -15.0, *POWERS[20:40]])
    assert engine.inputs.plant().bounds[0, -1, 0] == -15 / CAPACITY


def test_the_bounds_follow_a_new_capacity_at_once():
    engine = Engine(lone())
    feed(engine, POWERS[:300])
    said = feed(Engine.restore(engine.snapshot(), lone(CAPACITY / 2)), POWERS[300:500] / 2, 300)
    assert extremes(said)[1] == CAPACITY / 2
    assert not any("above_capacity" in body.get("reason", "") for body in said)


def test_a_site_that_keeps_passing_its_capacity_says_so_until_that_is_corrected():
    engine = Engine(lone(CAPACITY / 1.3))
    said = feed(engine, POWERS[:400])
    first = next(t for t, body in enumerate(said) if "above_capacity" in body.get("reason", ""))
    assert (POWERS[: first + 1] > 1.1 * CAPACITY / 1.3).sum() == 6
    assert (said[-1]["status"], extremes(said[first:])[1]) == ("degraded", pytest.approx(CAPACITY, rel=1e-3))
    assert "reason" not in feed(Engine.restore(engine.snapshot(), lone()), POWERS[400:401], 400)[0]
