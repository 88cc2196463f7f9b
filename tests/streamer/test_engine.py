"""The engine's promises: the same records give the same messages, whatever else happens."""

from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from streamer import Close, Engine, GroupConfig, Refusal, Sample, SnapshotError, WeatherWind
from streamer.conditions.message import Condition
from streamer.estimators.registry import ESTIMATORS
from streamer.messages import Forecast, RampWarning
from streamer.times import HOUR, YEAR, format_time
from tests import weather
from tests.weather import START, as_json, bodies, run

CONFIG = weather.group(estimators=list(ESTIMATORS), publish_estimators=True, ramps={"warn_at": 0.15})


@pytest.fixture(scope="module")
def stream():
    """Every kind of record, with stray holes, a silent site and a gap."""
    steps = weather.samples(CONFIG, 260)
    steps = [
        [sample for row, sample in enumerate(step) if (7 * t + row) % 29 and not (row == 1 and 150 < t < 170)]
        for t, step in enumerate(steps)
        if not 200 < t < 208
    ]
    return weather.with_outlooks(steps)


@pytest.fixture(scope="module")
def expected(stream):
    return run(Engine(CONFIG), stream)


def test_every_message_fits_its_model_and_nothing_is_left_over(expected):
    for name, model in (("forecasts", Forecast), ("ramps", RampWarning), ("conditions", Condition)):
        published = bodies(expected, name)
        assert len(published) > 10
        for body in published:
            assert model.model_validate(body).model_dump(by_alias=True, exclude_unset=True).keys() == body.keys()


def test_there_is_one_forecast_per_site_and_step_and_one_for_the_total(stream, expected):
    times = [format_time(record.time) for record in stream if isinstance(record, Close)]
    keys = [(body["issued"], body["site"]) for body in bodies(expected)]
    assert keys == [(time, site) for time in times for site in ("s0", "s1", "s2", None)]


@pytest.mark.parametrize("cut", [97, 191])
def test_what_comes_later_changes_no_earlier_message(stream, expected, cut):
    """All records are in the engine before the first close, and those of the future are spoiled."""
    moment = START + cut * HOUR

    def spoiled(record):
        if getattr(record, "issued", record.time) <= moment:
            return record
        if isinstance(record, Sample | WeatherWind):
            return record._replace(speed=record.speed + 9)
        return record._replace(values=record.values[::-1])

    early = [spoiled(record) for record in stream if not isinstance(record, Close)]
    until = [message for message in expected if message.body["issued"] <= format_time(moment)]
    assert as_json(run(Engine(CONFIG), [*early, Close(moment)])) == as_json(until)


def test_arrival_order_repeats_and_the_grouping_of_closes_change_nothing(stream, expected):
    inputs = [record for record in stream if not isinstance(record, Close)]
    inputs += inputs[::5]
    shuffled = [inputs[i] for i in np.random.default_rng(0).permutation(len(inputs))]
    closes = [*(Close(START + hours * HOUR) for hours in (3, 3, 1, 77, 78)), stream[-1]]
    assert as_json(run(Engine(CONFIG), shuffled + closes)) == as_json(expected)


def test_a_restart_between_any_two_records_changes_nothing(stream, expected):
    engine, messages = Engine(CONFIG), []
    cuts = [0, *np.sort(np.random.default_rng(1).choice(len(stream), 25, replace=False)), len(stream)]
    for start, end in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
        engine = Engine.restore(engine.snapshot())
        assert engine.changes == []
        messages += run(engine, stream[start:end])
    assert as_json(messages) == as_json(expected)


def test_publishing_from_a_later_time_only_withholds_messages_and_scores(stream, expected):
    start = START + 230 * HOUR
    engine = Engine(CONFIG, publish_from=start)
    later = [message for message in expected if message.body["issued"] >= format_time(start)]
    assert as_json(run(engine, stream)) == as_json(later)
    counts = engine.scores()["estimators"]["blend"]["speed"]["sites"]["s0"]["count"]
    assert 26 <= counts[0] <= 29
    assert counts[-1] <= 24


def test_the_thread_count_and_the_order_of_sites_change_nothing():
    config = weather.group(14)
    stream = weather.records(weather.samples(config, 90))
    reversed_config = GroupConfig.model_validate({"step": "1h", "sites": config.sites[::-1]})
    with threadpool_limits(1):
        one = run(Engine(config), stream)
    with threadpool_limits(4):
        assert as_json(run(Engine(reversed_config), stream)) == as_json(one)


def test_taking_snapshots_leaves_no_trace_in_a_later_one():
    """Runs reach only the first steps, and no issue asks for any step's forecast."""
    config = weather.group(issue_every="24h")
    steps = weather.samples(config, 80)
    records = weather.with_outlooks(steps[:8], fields=False) + weather.records(steps[8:])
    watched, alone = Engine(config), Engine(config)
    for record in records:
        watched.apply(record)
        if isinstance(record, Close):
            watched.snapshot()
    run(alone, records)
    assert watched.snapshot() == alone.snapshot()


def test_a_copied_engine_goes_its_own_way_to_the_same_messages(stream):
    engine, half = Engine(CONFIG, publish_from=START + 150 * HOUR), len(stream) // 2
    run(engine, stream[:half])
    copy = deepcopy(engine)
    said = as_json(run(engine, stream[half:]))
    assert said
    assert as_json(run(copy, stream[half:])) == said
    assert copy.snapshot() == engine.snapshot()


def test_a_failing_estimator_is_reset_alone_and_counted():
    config = weather.group()
    stream = weather.records(weather.samples(config, 60))
    engine = Engine(config)
    run(engine, stream[:200])
    estimators = engine.forecaster.panel.estimators
    before = dict(estimators)
    estimators["aclms"].forecast = lambda step, out: out.fill(np.inf)
    estimators["wiener"].learn = lambda step: np.linalg.cholesky(-np.eye(2))
    engine.forecaster.refiner.learner.network.weights0[:] = np.nan

    for body in bodies(run(engine, stream[200:])):
        Forecast.model_validate(body)
    assert {name: count for name, count in engine.health()["resets"].items() if count} == {
        "aclms": 1,
        "wiener": 1,
        "refined": 1,
    }
    assert [name for name in estimators if estimators[name] is not before[name]] == ["aclms", "wiener"]


def test_an_estimator_whose_state_turns_to_nan_is_reset_too():
    config = weather.group()
    stream = weather.records(weather.samples(config, 80))
    engine = Engine(config)
    run(engine, stream[:240])
    engine.forecaster.panel.estimators["learner"].patches[0].model.network.weights0[:] = np.nan
    run(engine, stream[240:])
    assert engine.health()["resets"]["learner"] == 1


def test_repeats_conflicts_late_samples_and_strangers():
    engine = Engine(weather.group(1, "10min"))
    assert engine.apply(Sample(START, "s0", 8.0)) == engine.apply(Sample(START, "s0", 8.0)) == []
    assert engine.apply(Sample(START, "s0", 11.0)).reason == "conflict"
    assert bodies(engine.apply(Close(START)))[0]["speed"]["mean"][0] == 8.0
    forecaster = engine.forecaster.export_state()
    assert engine.apply(Sample(START - 3 * HOUR, "s0", 5.0)).reason == "late"
    assert engine.apply(Sample(START, "nobody", 5.0)).reason == "unknown_site"
    assert engine.apply(Close(START + HOUR)) == []
    np.testing.assert_equal(engine.forecaster.export_state(), forecaster)
    counts = engine.health()["counts"]["s0"]
    assert [counts[kind] for kind in ("accepted", "repeated", "conflict", "late")] == [1, 1, 1, 1]


def test_stamps_near_the_grid_are_snapped_and_finer_samples_are_averaged():
    engine = Engine(weather.group(1, "10min"))
    finer = [
        Sample(START + 600 + 60 * minute, "s0", 6.0 + minute % 2, (350, 10)[minute % 2]) for minute in range(1, 11)
    ]
    run(engine, [Sample(START + 3, "s0", 5.0, 0.0), Sample(START + 598, "s0", 5.5, 0.0), *finer])
    assert engine.open_steps() == [START, START + 600, START + 1200]
    last = bodies(engine.apply(Close(START + 1200)), site="s0")[-1]
    assert last["speed"]["mean"][0] == pytest.approx(6.5, abs=0.05)
    assert last["direction"][0] < 2


def test_changed_settings_keep_the_state_and_say_what_changed():
    config = weather.group(3)
    steps = weather.samples(weather.group(4), 700)
    engine = Engine(config)
    run(engine, weather.records(steps[:600]))
    sites = weather.group(4).sites[1:]
    changed = {"sites": sites, "horizon": "8h", "quantiles": [0.2, 0.5], "estimators": ["learner", "ar"]}
    moved = Engine.restore(engine.snapshot(), GroupConfig.model_validate({"step": "1h", **changed}))
    assert [change.split(":")[0].split(",")[0] for change in moved.changes] == [
        "Sites added",
        "Sites removed",
        "Estimators added",
        "Estimators removed",
        "The leads changed",
        "The quantile levels changed",
    ]
    messages = run(moved, weather.records(steps[600:]))
    assert bodies(messages, site="s3")[0]["status"] == "warming"
    # The wind reaches s2 a step after s1, which only a learner that has kept its weights knows at once.
    kept = bodies(messages, site="s2")[:24]
    errors = [body["speed"]["mean"][0] - step[2].speed for body, step in zip(kept, steps[601:], strict=False)]
    assert kept[0]["status"] == "ok"
    assert np.std(errors) < 0.7 * np.std(np.diff([step[2].speed for step in steps[600:625]]))


def test_a_new_quantile_level_is_scored_soundly():
    config = weather.group(1, quantiles=[0.05, 0.95])
    stream, engine = weather.records(weather.samples(config, 300)), Engine(config)
    run(engine, stream[:200])
    engine = Engine.restore(engine.snapshot(), weather.group(1, quantiles=[0.05, 0.5, 0.95]))
    run(engine, stream[200:])
    scores = engine.scores()["quantiles"]["speed"]["all"]
    assert None not in scores["pinball"]
    assert scores["below"][0][1] == pytest.approx(0.5, abs=0.1)


def test_state_from_another_step_is_refused():
    with pytest.raises(SnapshotError, match="step of 1h and the config says 10min"):
        Engine.restore(Engine(weather.group()).snapshot(), weather.group(step="10min"))


def test_a_large_group_is_cut_into_patches_of_neighbours():
    config = weather.group(200, horizon="2h")
    engine = Engine(config)
    assert len(bodies(run(engine, weather.records(weather.samples(config, 3))))) == 3 * 201
    patches = engine.forecaster.panel.estimators["learner"].patches
    assert sorted(site for patch in patches for site in patch.members) == engine.layout.sites
    for patch in patches:
        numbers = [int(site[1:]) for site in patch.sources]  # the sites lie along a line, in this order
        assert set(patch.members) <= set(patch.sources)
        assert len(numbers) <= 20
        assert max(numbers) - min(numbers) <= 22


any_number = st.one_of(st.floats(0, 30), st.floats(), st.just(0.0))
any_sample = st.tuples(st.sampled_from([0, 1, 1, 1, 2, 40, 50 * YEAR // HOUR]), st.integers(0, 1), *[any_number] * 5)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.tuples(any_sample, st.booleans()), max_size=60), st.sampled_from([None, 2000.0]))
def test_no_input_gives_an_unsound_forecast(rows, capacity):
    config = GroupConfig.model_validate({"step": "1h", "sites": [{"site": s, "capacity": capacity} for s in "01"]})
    engine, time = Engine(config), START
    for (jump, site, *values), curtailed in rows:
        time += jump * HOUR
        assert isinstance(engine.apply(Sample(time, str(site), *values, curtailed=curtailed)), list | Refusal)
        for body in bodies(engine.apply(Close(time - HOUR))):
            forecast = Forecast.model_validate(body)
            for part in filter(None, (forecast.speed, forecast.power)):
                assert (np.diff(list(part.quantiles.values()), axis=0) >= 0).all()
            assert forecast.speed is None or min(forecast.speed.quantiles["0.05"] + forecast.speed.mean) >= 0
    assert not any(engine.health()["resets"].values())
