"""An engine that a release stored after months of learning carries on as skilfully as the release itself did."""

from functools import cache

import orjson
import pytest

from streamer import Engine
from tests.streamer.state.learned import FOLDER, config, errors, fingerprint, records, release
from tests.weather import bodies, run

STEMS = sorted(path.stem for path in FOLDER.glob("*.snapshot"))
# Room for rounding that sends the networks another way, and for a method that has changed.
TOLERANCE = 1.05
# Each of these takes weeks to learn, so it shows whether what was stored is still in use.
SLOW_TO_LEARN = ("published power", "quantiles power", "chances ramp", "weather_model power", "learner power")

every_sample = pytest.mark.parametrize("stem", STEMS)


def shortfalls(engine, stem):
    """Carry on, and give each error that is beyond the tolerance, as a multiple of the release's."""
    then = release(stem)
    now = errors(engine, then.name)
    ratios = {key: now.get(key, float("inf")) / error for key, error in then.errors.items()}
    return {key: round(ratio, 3) for key, ratio in ratios.items() if not ratio <= TOLERANCE}


@cache
def carried_on(stem):
    engine = Engine.restore(release(stem).snapshot)
    return engine, shortfalls(engine, stem)


def test_the_first_release_has_its_samples():
    assert {"farms-1", "masts-1"} <= set(STEMS)


@every_sample
def test_the_records_are_still_those_that_it_learned_from(stem):
    assert fingerprint(release(stem).name) == pytest.approx(release(stem).fingerprint, rel=1e-8)


@every_sample
def test_every_forecast_is_as_skilful_as_the_release_made_it(stem):
    assert carried_on(stem)[1] == {}


@every_sample
def test_no_estimator_is_reset_on_the_way(stem):
    assert not any(carried_on(stem)[0].health()["resets"].values())


@every_sample
def test_a_fresh_engine_would_fall_short(stem):
    assert set(SLOW_TO_LEARN) <= set(shortfalls(Engine(config(release(stem).name)), stem))


@every_sample
def test_it_opens_with_its_open_step_its_warnings_its_counts_and_its_scores(stem):
    then = release(stem)
    engine = Engine.restore(then.snapshot)
    assert engine.open_steps() == [records(then.name)[1][0].time]

    warnings = orjson.loads(orjson.dumps(engine.open_warnings()))
    assert len(warnings) == len(then.warnings) > 0
    assert all(old.items() <= new.items() for old, new in zip(then.warnings, warnings, strict=True))
    for site, counts in then.counts.items():
        assert counts.items() <= engine.health()["counts"][site].items()
    scores = engine.scores()["estimators"]
    for estimator, figures in then.scores.items():
        assert figures.items() <= scores[estimator]["power"]["all"].items()


@every_sample
def test_its_open_warnings_come_to_an_end_and_its_counts_go_on(stem):
    then = release(stem)
    engine = Engine.restore(then.snapshot)
    before = engine.scores()["ramps"]["forecasters"]["published"]["warnings"]
    later = records(then.name)[1]
    ramps = bodies(run(engine, later[: len(later) // 4]), "ramps")
    ended = [body for body in ramps if body["state"] not in ("raised", "updated") and not body["under_way"]]
    assert {body["id"] for body in then.warnings} <= {body["id"] for body in ended}
    assert 0 < before <= engine.scores()["ramps"]["forecasters"]["published"]["warnings"] - len(ended)
