"""Planned outages and limits."""

from math import inf, nan

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamer import Engine, Issue, Restriction
from streamer.delivery import restrictions
from streamer.delivery.restrictions import Restrictions
from streamer.layout import Layout
from streamer.state import snapshot
from streamer.times import DAY, HOUR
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
            if 18 <= t + ahead < 36:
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


def test_a_bid_without_any_measurement_allows_for_an_outage():
    engine = Engine(farms.config(issue_every="24h"))
    outage = Restriction(START, "cable", START + 6 * HOUR, START + 24 * HOUR, "a", available=0.0)
    a, b, total = bodies(run(engine, [*farms.runs([0]), outage, Issue(START)]))
    assert a["delivered"]["mean"] == [a["power"]["mean"][0], 0, 0, a["power"]["mean"][3]]
    assert total["delivered"]["mean"][1:3] == pytest.approx(b["power"]["mean"][1:3], abs=0.1)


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
                        if x.site == site and not x.cancelled and x.start <= time < (x.until or inf)
                    ),
                ]
            )
            for time in times
        ]
        for site in ("s0", None)
    ]
    allowed = restored.allowed(moment, times)
    assert (np.full((2, 6), inf) if allowed is None else allowed.limit[[0, -1]]).tolist() == expected
