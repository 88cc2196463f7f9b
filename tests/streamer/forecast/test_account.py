"""Why a forecast is what it is."""

from functools import cache

import pytest

from streamer import Close, Engine, Issue, Restriction, Sample
from streamer.records import Reissue
from streamer.times import DAY, HOUR, format_time
from tests import weather
from tests.streamer.weather import farms
from tests.weather import CAPACITY, START, bodies, run

GROUP = farms.config(issue_every="6h", reissue=True, leads=["1h", "3h", "6h", "12h"], estimators=["learner"])
DAYS = 6
END = START + DAYS * DAY
HOURS = range(24 * DAYS + 1)
RUNS = farms.runs(HOURS, "good", 0.3) + farms.runs(HOURS, "poor", 3, seed=4) + farms.provided(HOURS, farms.POWER)


@cache
def learned():
    engine, records = Engine(GROUP), farms.stream(GROUP, RUNS, DAYS + 1)
    said = run(engine, records[: 1 + [repr(record) for record in records].index(repr(Issue(END)))])
    return engine.snapshot(), bodies(said)


def published(forecasts, site, time):
    body = [body for body in forecasts if body["site"] == site][-1]
    return body.get("delivered", body["power"])["mean"][body["times"].index(format_time(time))]


@pytest.mark.parametrize("site", ["b", None])
def test_the_parts_add_up_to_what_was_published_now_and_before(site):
    (state, forecasts), time = learned(), END + 6 * HOUR
    now = Engine.restore(state).explain(site, time)
    assert (now["issued"], now["before"]["issued"]) == (format_time(END), format_time(END - 6 * HOUR))
    for told, messages in (now, forecasts), (now["before"], forecasts[:-3]):
        assert told["forecast"] == pytest.approx(published(messages, site, time), abs=0.06)
        assert sum(told["parts"].values()) == pytest.approx(told["forecast"], abs=0.01)
    assert sum(now["change"]["parts"].values()) == pytest.approx(now["forecast"] - now["before"]["forecast"], abs=0.01)
    assert now["parts"]["measurements"] != 0


def test_each_source_is_shown_as_given_and_as_calibrated_with_its_weight():
    told, hour = Engine.restore(learned()[0]).explain("b", END + 3 * HOUR), 24 * DAYS + 3
    sources = told["sources"]
    (given,) = (row.speed for row in RUNS if row[:3] == (END, END + 3 * HOUR, "b") and row.source == "poor")
    assert (sources["poor"]["speed"], sources["poor"]["power"]) == (pytest.approx(given, abs=0.02), None)
    assert sources["vendor"]["power"] == pytest.approx(CAPACITY * farms.POWER[hour, 1], abs=1)
    assert sources["vendor"]["weight"] > sources["poor"]["weight"]
    assert sum(one["weight"] for one in sources.values()) == pytest.approx(1, abs=0.01)
    blend = sum(one["weight"] * one["calibrated"] for one in sources.values())
    assert blend == pytest.approx(told["parts"]["weather"], rel=0.02)
    assert sum(told["change"]["sources"].values()) == pytest.approx(
        told["change"]["parts"]["weather"], abs=0.02 * blend
    )
    assert told["last_measured"] == pytest.approx(CAPACITY * farms.POWER[hour - 3, 1], abs=0.01)


def test_a_new_outage_is_all_that_moves_a_reissue():
    engine, time = Engine.restore(learned()[0]), END + 6 * HOUR
    run(engine, [Restriction(END + 60, "work", END + 2 * HOUR, END + 9 * HOUR, "a", 0.0), Reissue(END + 90)])
    told = engine.explain("a", time)
    lost = pytest.approx(-told["before"]["forecast"])
    assert told["forecast"] == 0 < told["before"]["forecast"]
    assert told["change"]["parts"] == {"weather": 0, "measurements": 0, "stops": 0, "restrictions": lost}
    moved = [engine.explain("a", END + hours * HOUR)["change"]["forecast"] for hours in (1, 3, 6, 12)]
    assert engine.explain("a")["change"]["forecast"] == min(moved) < moved[0]


def test_a_new_run_shows_as_the_change_of_its_source():
    engine, time = Engine.restore(learned()[0]), END + 6 * HOUR
    run(
        engine,
        [*(row._replace(issued=END + 60) for row in farms.provided([24 * DAYS], 0.5 * farms.POWER)), Reissue(END + 90)],
    )
    told = engine.explain(None, time)
    assert told["sources"]["vendor"]["power"] == pytest.approx(
        told["before"]["sources"]["vendor"]["power"] / 2, rel=0.01
    )
    assert min(told["change"]["sources"], key=told["change"]["sources"].get) == "vendor"


def test_a_mast_without_weather_has_only_its_measurements():
    engine = Engine(weather.group(1, estimators=["persistence"]))
    with pytest.raises(ValueError, match="no forecast to explain yet"):
        engine.explain("s0", START)
    (forecast,) = bodies(run(engine, [Sample(START, "s0", 7.0), Close(START)]))
    told, speed = engine.explain("s0", START + HOUR), forecast["speed"]["mean"][0]
    assert (told["quantity"], told["sources"], told["before"], told["change"]) == ("speed", {}, None, None)
    assert told["parts"] == {"weather": None, "measurements": speed, "stops": 0, "restrictions": 0}


def test_a_time_or_a_site_that_it_does_not_have_is_an_error():
    engine = Engine.restore(learned()[0])
    assert engine.explain("a", END + 12 * HOUR)["before"] is None
    with pytest.raises(ValueError, match="for 2015-01-07T01:00:00Z to 2015-01-07T12:00:00Z, has no value"):
        engine.explain("a", END + 13 * HOUR)
    with pytest.raises(ValueError, match="Site 'c' is not in this group"):
        engine.explain("c", END + HOUR)
    with pytest.raises(ValueError, match="no forecast to explain yet"):
        Engine.restore(learned()[0], farms.config()).explain("a", END + HOUR)
