"""Several sources, as a user meets them: they come, go, err and change."""

from functools import cache
from math import nan

import numpy as np
import pytest

from streamer import Engine, Issue, Sample, WeatherWind
from streamer.times import DAY, HOUR
from streamer.weather.forecaster import MAX_SOURCES
from tests.streamer.weather import farms
from tests.streamer.weather.farms import LEARNING_DAYS, carry_on, rmse, runs
from tests.weather import CAPACITY, START, as_json, bodies, run

END = LEARNING_DAYS + 35
LATER = range(24 * LEARNING_DAYS, 24 * END)


@cache
def alone():
    return carry_on(runs(LATER), END)[1]


def test_one_source_gives_calibrated_forecasts_far_better_than_the_mean():
    assert rmse(alone()) < 0.4 * farms.POWER[LATER].std()
    assert 0.85 < farms.coverage(alone()) < 0.96


def test_the_totals_band_holds_too():
    totals = [body for body in alone() if body["site"] is None]
    outcomes = np.array([CAPACITY * farms.POWER[farms.hour_of(body["times"][0])].sum() for body in totals])
    low, high = (np.array([body["power"]["quantiles"][level][0] for body in totals]) for level in ("0.05", "0.95"))
    assert 0.83 < np.mean((low - 1 <= outcomes) & (outcomes <= high + 1)) < 0.97


def test_from_the_first_day_the_sites_errors_are_expected_to_cancel_in_part():
    winds = [WeatherWind(START, START + HOUR, site, 8.0) for site in farms.SITES]
    said = bodies(run(Engine(farms.config(issue_every="24h")), [*winds, Issue(START)]))
    widths = {one["site"]: np.ptp([one["power"]["quantiles"][level][0] for level in ("0.25", "0.75")]) for one in said}
    assert 0.7 < widths[None] / (widths["a"] + widths["b"]) < 0.95


def test_a_later_biased_and_noisy_source_costs_almost_nothing():
    worse = [
        row._replace(issued=row.issued + 3 * HOUR, speed=abs(1.3 * row.speed + noise))
        for row, noise in zip(runs(LATER, "worse"), 2 * np.random.default_rng(0).normal(size=9999), strict=False)
    ]
    engine, forecasts = carry_on(runs(LATER) + worse, END)
    assert rmse(forecasts) < 1.01 * rmse(alone())
    assert max(engine.health()["sources"]["worse"]["weight"]) < 0.25


def test_a_source_with_independent_errors_helps_and_is_scored():
    engine, forecasts = carry_on(runs(LATER) + runs(LATER, "other", seed=11, scale=0.7), END)
    assert rmse(forecasts, LEARNING_DAYS + 14) < 0.92 * rmse(alone(), LEARNING_DAYS + 14)
    assert 0.85 < farms.coverage(forecasts, LEARNING_DAYS + 14) < 0.96

    scores, health = engine.scores()["weather"], engine.health()["sources"]
    tables = [*scores["sources"].values(), scores["blend"], scores["published"]]
    first, second, blend, published = (table["compared"]["power"] for table in tables)
    assert first["count"] == second["count"] == blend["count"] == published["count"]
    assert scores["sources"]["default"]["own"]["power"]["count"] > first["count"]
    assert blend["crps"][0] < min(first["crps"][0], second["crps"][0])
    assert np.add(health["default"]["weight"], health["other"]["weight"]) == pytest.approx(1, abs=1e-3)
    assert 0.2 < health["other"]["weight"][0] < 0.7


def test_a_source_can_stop_and_come_back():
    away = range(24 * (END - 14), 24 * (END - 7))
    first = runs(hour for hour in LATER if hour not in away)
    engine, forecasts = carry_on(first + runs(LATER, "other", seed=11, scale=0.7), END)
    assert all("nwp" not in body.get("reason", "") for body in forecasts)
    assert rmse(forecasts, END - 13, END - 7) < 1.4 * rmse(alone(), END - 13, END - 7)
    assert rmse(forecasts, END - 7) < 0.95 * rmse(alone(), END - 7)
    assert engine.health()["sources"]["default"]["weight"][0] > 0.3


def test_a_site_stands_in_for_a_neighbour_that_has_left():
    engine = carry_on([], LEARNING_DAYS)[0]
    moved = Engine.restore(engine.snapshot(), farms.config(sites=engine.config.sites[1:]))
    before, after = (one.inputs.weather.sources["default"].regression for one in (engine, moved))
    assert after.neighbours.tolist() == [[0]]
    np.testing.assert_array_equal(after.ridge.coefficients[0], before.ridge.coefficients[1])


def test_a_new_site_leaves_the_calibration_of_the_others():
    sites = [{"site": site, "capacity": CAPACITY} for site in ("0", "a", "b")]
    group = farms.config(issue_every="6h", leads=farms.BIDDING.leads, sites=sites)
    later = [*runs(LATER[:100]), *map(Issue, group.issue_times(START + LATER[0] * HOUR, START + LATER[99] * HOUR))]
    engine = carry_on([], LEARNING_DAYS)[0]
    moved = Engine.restore(engine.snapshot(), group)
    same, kept, lost = (
        np.array([body["power"]["mean"] for body in bodies(run(one, later), site="b")])
        for one in (engine, moved, Engine(group))
    )
    assert np.linalg.norm(kept - same) < 0.3 * np.linalg.norm(lost - same)


def test_a_power_forecast_alone_is_calibrated():
    said = 0.7 * np.clip(farms.POWER + 0.08 * farms.wander(12, 6), 0, 1) + 0.05
    vendor = farms.provided(range(24 * 25), said)
    _, forecasts = farms.replay(farms.BIDDING, farms.stream(farms.BIDDING, vendor, 25, measured=lambda hour, _: hour))
    assert forecasts[0]["power"]["mean"][0] == pytest.approx(CAPACITY * said[12, 0], rel=1e-3)
    assert rmse(forecasts, 10) < 0.7 * np.sqrt(np.mean((said - farms.POWER)[240:600] ** 2))


def test_an_unknown_capacity_a_calm_start_and_one_absurd_power_do_no_lasting_harm():
    group = farms.config(issue_every="6h", leads=["12h"], sites=farms.SITES)
    vendor = [
        row._replace(speed=nan, power=CAPACITY * farms.POWER[(row.time - START) // HOUR, farms.SITES.index(row.site)])
        for row in runs(range(24 * 25), "vendor")
    ]
    vendor[1500] = vendor[1500]._replace(power=999999.0)
    records = [
        record._replace(power=0.0) if isinstance(record, Sample) and record.time < START + DAY else record
        for record in farms.stream(group, vendor, 25, batch=24)
    ]
    assert rmse(farms.replay(group, records)[1], 18) < 0.06


def test_a_temperature_alone_is_no_run():
    engine = Engine(farms.config())
    records = [WeatherWind(START, START + HOUR, "a", temperature=5.0), *farms.stream(engine.config, [], 1)]
    assert {body["status"] for body in bodies(run(engine, records))} == {"warming"}


def test_a_second_height_helps_where_the_hub_lies_between():
    """The model's shear swings, so neither height says what the wind at the hub is."""
    shear = np.exp(0.25 * farms.wander(13, 8))
    low, high = (
        [
            row._replace(speed=row.speed * shear[(row.time - START) // HOUR, 0] ** sign)
            for row in runs(range(24 * 15), error=0.3, height=height)
        ]
        for height, sign in ((50, -1), (200, 1))
    )
    one, both = (farms.replay(farms.BIDDING, farms.stream(farms.BIDDING, rows, 15))[1] for rows in (high, low + high))
    assert rmse(both, 7) < 0.6 * rmse(one, 7)


def test_the_order_of_rows_changes_nothing():
    hours, group = range(72), farms.config(issue_every="6h")
    rows = [*runs(hours, "z", height=10), *runs(hours, "z", seed=4, height=120, temperature=5.0), *runs(hours, "m")]
    records = farms.stream(group, rows, 3)
    others = [record for record in records if not isinstance(record, WeatherWind)]
    shuffled = [rows[i] for i in np.random.default_rng(0).permutation(len(rows))]
    assert as_json(run(Engine(group), shuffled + others)) == as_json(run(Engine(group), records))


def test_a_site_with_no_history_is_forecast_from_its_own_runs():
    group = farms.config(issue_every="24h", leads=None, horizon="24h")
    _, forecasts = farms.replay(group, farms.stream(group, runs(range(24 * 20)), 20, measured=lambda *_: False))
    assert {(body["status"], body["measured_until"]) for body in forecasts} == {("warming", None)}
    assert rmse(forecasts) < 0.5 * farms.POWER[:480].std()
    assert farms.coverage(forecasts) > 0.85
    one, other, total = (np.array(body["power"]["mean"]) for body in forecasts[:3])
    assert total == pytest.approx(one + other, abs=0.2)


def test_live_readings_do_not_hide_the_weather_in_the_first_days():
    _, forecasts = farms.replay(farms.config(), farms.stream(farms.config(), runs(range(72)), 3))
    persistence = np.sqrt(np.mean((farms.POWER[24:96] - farms.POWER[:72]) ** 2))
    assert rmse(forecasts, leads=slice(-1, None)) < 0.5 * persistence


def test_a_new_site_does_not_copy_its_neighbour():
    engine, calm = Engine(farms.config()), [row._replace(speed=2.0) for row in runs([0]) if row.site == "b"]
    windy = [row._replace(speed=14.0) for row in runs([0]) if row.site == "a"]
    records = farms.stream(engine.config, calm + windy, 1, measured=lambda _, site: site == "a")
    new = bodies(run(engine, records), site="b")[0]
    assert new["status"] == "warming"
    assert max(new["power"]["mean"]) < 0.05 * CAPACITY


def test_a_forecast_storm_stops_the_turbines():
    engine = Engine(farms.config(issue_every="24h"))
    speeds = {1: 15.0, 6: 25.0, 12: 33.0, 24: 15.0}
    storm = [WeatherWind(START, START + hour * HOUR, "a", speed) for hour, speed in speeds.items()]
    power = bodies(run(engine, [*storm, Issue(START)]), site="a")[0]["power"]
    assert np.array(power["mean"]) / CAPACITY == pytest.approx([0.9, 0.46, 0, 0.9], abs=0.03)
    assert power["quantiles"]["0.25"][1] == power["quantiles"]["0.95"][2] == 0


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"source": "a b"}, "bad_source"),
        ({"source": ""}, "bad_source"),
        ({"source": "x\n"}, "bad_source"),
        ({"height": -10.0}, "bad_height"),
        ({"height": float("inf")}, "bad_height"),
        ({"temperature": 285.0}, "out_of_range"),
        ({"speed": nan}, "out_of_range"),
        ({"power": float("inf")}, "out_of_range"),
        ({"power": 999999.0}, "out_of_range"),
    ],
)
def test_a_bad_row_is_refused_and_leaves_no_trace(fields, reason):
    engine = Engine(farms.config())
    run(engine, [*runs([0]), Sample(START, "a", power=1.0)])
    before = engine.snapshot()
    assert engine.apply(WeatherWind(START, START, "a", 5.0)._replace(**fields)).reason == reason
    assert engine.snapshot() == before


def test_one_source_too_many_is_refused_until_another_has_long_been_silent():
    engine = Engine(farms.config(issue_every="24h"))
    rows = [row for k in range(MAX_SOURCES) for row in runs([0], f"s{k}", seed=k)]
    assert bodies(run(engine, [*rows, Issue(START)]))[0]["status"] == "warming"
    assert engine.apply(WeatherWind(START + DAY, START + DAY, "a", 5.0, source="new")).reason == "too_many_sources"
    assert engine.apply(WeatherWind(START + 40 * DAY, START + 40 * DAY, "a", 5.0, source="new")) == []
    assert len(engine.health()["sources"]) == MAX_SOURCES
    assert engine.health()["retired_sources"] == 1


def test_a_network_that_diverges_is_reset_alone_and_counted():
    engine, _ = carry_on([], LEARNING_DAYS)
    engine.inputs.weather.sources["default"].network.trainer.network.weights0[:] = nan
    forecasts = bodies(run(engine, [*runs(LATER[:1]), Issue(START + LEARNING_DAYS * DAY)]))
    assert engine.health()["resets"]["sources"] == 1
    assert forecasts[0]["power"]["mean"] == pytest.approx(alone()[0]["power"]["mean"], abs=0.12 * CAPACITY)
