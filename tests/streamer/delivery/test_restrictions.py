"""Planned outages and limits."""

from math import inf, nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Engine, Issue, Restriction, reading
from streamer.delivery import edges, restrictions
from streamer.delivery.meter import Meter
from streamer.delivery.restrictions import Restrictions
from streamer.layout import Layout
from streamer.messages import Forecast
from streamer.state import snapshot
from streamer.times import DAY, HOUR
from tests import weather
from tests.streamer.delivery import farm
from tests.streamer.delivery.farm import NOW, delivered, forecasts, later, learned
from tests.streamer.weather import farms
from tests.weather import CAPACITY, START, bodies, run

LIMIT = Restriction(NOW, "grid", NOW + 3 * HOUR, NOW + 6 * HOUR, limit=900.0)


def said_with(*restrictions, steps=None):
    engine = learned()
    assert [engine.apply(one) for one in restrictions] == [[]] * len(restrictions)
    return forecasts(engine, steps or later(45))


@pytest.mark.parametrize("site", [None, "s1"])
def test_ahead_of_a_limit_no_quantile_exceeds_it_and_other_times_are_left_alone(site):
    limit, held = LIMIT._replace(site=site, limit=900.0 if site is None else 250.0), 0
    for t, step in enumerate(said_with(limit)):
        power, meter = step[site]["power"], delivered(step[site])
        for lead, ahead in enumerate((1, 6, 18)):
            highest = meter["quantiles"]["0.95"][lead]
            if 18 < t + ahead <= 36:
                assert max(highest, meter["mean"][lead]) <= limit.limit
                held += power["quantiles"]["0.95"][lead] > limit.limit
            else:
                assert (highest, meter["mean"][lead]) == (power["quantiles"]["0.95"][lead], power["mean"][lead])
        sites = sum(np.array(delivered(step[name])["mean"]) for name in farm.SITES)
        assert delivered(step[None])["mean"] == pytest.approx(sites, abs=0.3)
    assert held > 20


def test_a_share_of_capacity_scales_the_power():
    step = said_with(Restriction(NOW, "half", NOW, site="s0", available=0.5), steps=later(1))[0]["s0"]
    assert step["delivered"]["mean"] == pytest.approx(np.array(step["power"]["mean"]) / 2, rel=0.01)
    assert step["delivered"]["quantiles"]["0.5"] == pytest.approx(
        np.array(step["power"]["quantiles"]["0.5"]) / 2, rel=0.08
    )


def test_the_sites_errors_cancel_in_a_restricted_total_as_they_do_in_a_free_one():
    """The weather errs differently at each of the two farms."""
    issued = START + farms.LEARNING_DAYS * DAY
    engine, _ = farms.carry_on(farms.runs([24 * farms.LEARNING_DAYS]), farms.LEARNING_DAYS + 1)
    half = Restriction(issued, "half", issued, available=0.5)
    said = {body["site"]: body for body in bodies(run(engine, [half, Issue(issued + DAY)]))}

    def width(site, of):
        return said[site][of]["quantiles"]["0.75"][0] - said[site][of]["quantiles"]["0.25"][0]

    assert width(None, "power") < 0.85 * sum(width(site, "power") for site in farms.SITES)
    assert width(None, "delivered") == pytest.approx(width(None, "power") / 2, rel=0.12)


@pytest.mark.parametrize("flagged", [True, False])
def test_a_planned_outage_ends_when_it_says_and_teaches_nothing(flagged):
    outage = Restriction(NOW, "gearbox", NOW, NOW + 5 * HOUR, "s0", available=0.0)
    steps = later(29, lambda t, row, one: one if row else one._replace(power=0.0, available=not flagged))
    last = said_with(outage, steps=steps)[-1]
    assert last["s0"]["reason"].endswith("restricted")
    assert last["s0"]["delivered"]["mean"] == [0, *last["s0"]["power"]["mean"][1:]]
    assert last["s0"]["power"]["mean"] == pytest.approx(last["s1"]["power"]["mean"], abs=0.08 * CAPACITY)


@pytest.mark.parametrize("loose", [{"available": 0.9}, {"limit": 5500.0}])
@pytest.mark.parametrize(
    "change", [{"power": 0.0, "available": False}, {"power": -4.0}, {"power": 60.0, "curtailed": True}], ids=str
)
def test_a_restriction_does_not_hide_what_it_does_not_explain(loose, change):
    steps = later(20, lambda t, row, one: farm.reading(farm.LEARNED + t, row, 10 + np.sin(t))._replace(**change))
    total = said_with(Restriction(NOW, "loose", NOW, **loose), steps=steps)[-1][None]
    assert total["delivered"]["quantiles"]["0.5"][0] == pytest.approx(3 * change["power"], abs=15)


def test_neither_rounding_nor_a_stopped_turbines_draw_passes_a_limit():
    steps = later(5, lambda t, row, one: one if row else one._replace(power=-8.0, available=False))
    total = said_with(LIMIT._replace(start=NOW + HOUR, limit=166.666), steps=steps)[-1][None]["delivered"]
    assert max(total["mean"][1:]) <= max(total["quantiles"]["0.95"][1:]) == 166.666


def test_a_site_that_is_mostly_available_goes_on_teaching_its_whole_power():
    engine = learned()
    engine.apply(Restriction(NOW, "one string", NOW, site="s0", available=0.8))
    before = engine.inputs.curve.samples[0]
    last = forecasts(engine, later(100, lambda t, row, one: one if row else one._replace(power=0.8 * one.power)))[-1]
    assert engine.inputs.curve.samples[0] > before + 90
    assert last["s0"]["reason"] == "restricted"
    assert last["s0"]["power"]["mean"] == pytest.approx(last["s1"]["power"]["mean"], rel=0.15)


def test_ended_ones_make_room_without_any_measurement_and_a_cancellation_always_fits(monkeypatch):
    monkeypatch.setattr(restrictions, "MAX_VERSIONS", 2)
    engine = Engine(farms.config(issue_every="24h"))
    first, second, third = (Restriction(START, name, START, START + DAY, limit=1.0) for name in "xyz")
    assert engine.apply(first) == engine.apply(second) == []
    assert engine.apply(third).reason == "too_many_restrictions"
    assert engine.apply(first._replace(issued=START + 1, cancelled=True)) == []
    engine.apply(Issue(START + 140 * DAY))
    assert engine.apply(third) == []


def test_a_forecast_knows_a_restriction_only_from_its_issue_and_until_it_is_withdrawn():
    lasting = LIMIT._replace(issued=NOW + HOUR, start=NOW, until=None, limit=10.0)
    said = said_with(Restriction(NOW + 2 * HOUR, "grid", 0, cancelled=True), lasting, steps=later(18))
    assert [t for t, step in enumerate(said) if "delivered" in step[None]] == list(range(6, 12))


def bid(*restrictions, **settings):
    """Each site's and the total's forecast at midnight, from a run alone."""
    engine = Engine(farms.config(**{"issue_every": "24h", "leads": None, "horizon": "24h"} | settings))
    breeze = [wind._replace(speed=6 + wind.speed / 3) for wind in farms.runs([0])]
    return bodies(run(engine, [*breeze, *restrictions, Issue(START)]))


def outage(start, until, site="a", **fields):
    times = (START + round(hour * HOUR) for hour in (start, until))
    return Restriction(START, f"{site} at {start}", *times, site, **(fields or {"available": 0.0}))


@pytest.mark.parametrize(("stamps", "first"), [("end", 9), ("start", 8)])
def test_a_restriction_acts_on_a_step_by_the_share_that_it_covers(stamps, first):
    a, b, _ = bid(outage(8, 12), outage(15 + 5 / 60, 15 + 55 / 60), stamps=stamps)
    left = dict.fromkeys(range(first, first + 4), 0) | {first + 7: 1 / 6}
    possible = np.array(a["power"]["mean"])
    assert possible.min() > 5
    assert a["delivered"]["mean"] == pytest.approx(possible * [left.get(t, 1) for t in range(1, 25)], abs=1)
    assert [one["from"][11:16] for one in a["restrictions"]] == ["08:00", "15:05"]
    assert [time[11:16] for time in a["edges"]["from"]] == ["15:00", "15:05", "15:55"]
    assert a["edges"]["mean"] == [possible[first + 6], 0, possible[first + 6]]
    assert not b.keys() & {"delivered", "restrictions", "edges"}
    Forecast.model_validate(a)


def test_a_limit_on_part_of_a_step_caps_only_that_part_and_stops_one_after_another_add_up():
    limited, halves = outage(3.75, 4, limit=1.0), [outage(5, 5.5), outage(5.5, 6), outage(5.25, 5.75)]
    whole, a = bid(outage(3, 4, limit=1.0))[0], bid(limited, *halves)[0]
    expected = 0.75 * a["power"]["mean"][3] + 0.25 * whole["delivered"]["mean"][3]
    assert a["delivered"]["mean"][3] == pytest.approx(expected, abs=1)
    assert a["delivered"]["mean"][5] == a["delivered"]["quantiles"]["0.95"][5] == 0


def test_it_does_not_matter_how_many_pieces_are_worked_out_at_once(monkeypatch):
    stops = [outage(hour + 0.1, hour + 0.7, limit=100.0 * hour) for hour in range(5)]
    together = bid(*stops)
    for module in restrictions, edges:
        monkeypatch.setattr(module, "PIECES_AT_ONCE", 2)
    assert bid(*stops) == together


def test_a_message_tells_only_so_many_restrictions_and_says_so(monkeypatch):
    monkeypatch.setattr(edges, "MOST_TOLD", 2)
    a = bid(outage(2.5, 3.5), outage(6.5, 7.5), outage(9, 10))[0]
    assert (len(a["restrictions"]), len(a["edges"]["mean"]), a["restrictions_until"][11:16]) == (2, 4, "06:30")
    assert a["delivered"]["mean"][9] == 0


@pytest.mark.parametrize(("stamps", "step"), [("end", HOUR), ("start", 0)])
@pytest.mark.parametrize(
    ("restriction", "measured", "learned"),
    [
        (outage(0, 0.25), 600, 800),
        (outage(0, 0.25, limit=0.0), 600, 800),
        (outage(0, 0.75), 200, None),
        (outage(0.5, 1, limit=500.0), 650, None),
        (outage(0.5, 1, limit=500.0), 300, 300),
        (outage(1, 2), 800, 800),
        (outage(-1, 0), 800, 800),
    ],
)
def test_what_is_learned_from_a_step_follows_its_overlap(stamps, step, restriction, measured, learned):
    meter, readings = Meter(Layout(farms.config(stamps=stamps))), np.zeros((2, len(reading.FIELDS)))
    meter.restrictions.add(restriction)
    readings[:, reading.POWER] = measured
    meter.allow_for_restrictions(START + step, readings, np.full(2, CAPACITY))
    assert (None if readings[0, reading.CURTAILED] else readings[0, reading.POWER]) == learned
    assert (readings[1, reading.CURTAILED], readings[1, reading.POWER]) == (0, measured)


def test_a_bid_without_any_measurement_allows_for_an_outage():
    engine = Engine(farms.config(issue_every="24h"))
    a, b, total = bodies(run(engine, [*farms.runs([0]), outage(6, 24), Issue(START)]))
    assert a["delivered"]["mean"] == [*a["power"]["mean"][:2], 0, 0]
    assert total["delivered"]["mean"][2:] == pytest.approx(b["power"]["mean"][2:], abs=0.1)


@pytest.mark.parametrize(
    "fields", [{"site": "nobody"}, {"until": NOW}, {"limit": -1.0}, {"limit": nan}, {"available": 80.0}, {"id": ""}]
)
def test_a_malformed_one_is_refused_and_leaves_no_trace(fields):
    engine = Engine(farm.CONFIG)
    before = engine.snapshot()
    assert engine.apply(LIMIT._replace(**fields)).detail
    assert engine.snapshot() == before


any_restriction = st.builds(
    lambda issued, name, start, length, site, limit, cancelled: Restriction(
        issued * 10 * DAY, name, start * 10 * DAY, length and (start + length) * 10 * DAY, site, nan, limit, cancelled
    ),
    *(st.integers(0, 9), st.sampled_from("xyz"), st.integers(0, 9), st.none() | st.integers(1, 4)),
    *(st.sampled_from([None, "s0"]), st.sampled_from([1.0, 2.0, 3.0]), st.booleans()),
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    st.lists(any_restriction, max_size=8, unique_by=lambda one: (one.id, one.issued)),
    st.integers(0, 12),
    st.integers(0, 12),
)
def test_the_latest_known_version_of_each_id_counts_and_the_strictest_holds(given, forgotten, passed):
    held, restored = Restrictions(Layout(farm.CONFIG)), Restrictions(Layout(farm.CONFIG))
    assert not any(map(held.add, given))
    held.forget(forgotten * 10 * DAY)
    restored.load_state(snapshot.decode(snapshot.encode(held.export_state())))
    moment = (forgotten + passed) * 10 * DAY
    times = moment + 10 * DAY * np.arange(6)
    known = {one.id: one for one in sorted(given, key=lambda one: one.issued) if one.issued <= moment}.values()
    expected = [
        [
            min(
                [
                    inf,
                    *(
                        x.limit
                        for x in known
                        if x.site == site and not x.cancelled and x.start < time <= (x.until or inf)
                    ),
                ]
            )
            for time in times
        ]
        for site in ("s0", None)
    ]
    allowed = restored.allowed(moment, times)
    assert (np.full((2, 6), inf) if allowed is None else allowed.ceiling()[[0, -1]]).tolist() == expected


@pytest.mark.parametrize("available", [0.999, 0.5])
def test_a_restriction_scales_the_totals_own_band(available):
    """The sites' bands are learned apart from the total's, and need not add up to it."""
    config = weather.group(3, estimators=["persistence"])
    steps, engine = weather.samples(config, 40), Engine(config)
    said = weather.run(
        engine, [Restriction(START, "grid", START + 30 * HOUR, available=available), *weather.records(steps)]
    )
    for body in weather.bodies(said, site=None)[-8:]:
        possible, delivered = (np.array(list(body[part]["quantiles"].values())) for part in ("power", "delivered"))
        assert delivered == pytest.approx(available * possible, abs=0.2)
