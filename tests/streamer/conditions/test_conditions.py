import numpy as np
import orjson
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from streamer.conditions.classifier import Classifier, window_points
from streamer.conditions.message import Condition
from streamer.conditions.rolling import FEATURES, Conditions
from streamer.conditions.search import best_periods
from streamer.conditions.shapes import CLASSES, RAMP, STATIONARY, TURN, UNCLASSIFIED, WAVE
from streamer.conditions.variation import VARIATION, clean
from streamer.layout import Layout
from streamer.state import snapshot
from streamer.state.stateful import Relabelling
from streamer.step import Step
from streamer.times import MINUTE, format_time
from tests.weather import group

CONFIG = group(1, "1min", horizon="10min")
MINUTES = np.arange(400)


def steady(steps=400, seed=0):
    """Speed, direction and speed_std as [step, 3]: a north wind with some noise."""
    return [8, 0, 0.8] + np.random.default_rng(seed).normal(size=(steps, 3)) * [0.2, 3, 0.05]


def ramp():
    series = steady()
    series[:, 0] -= 0.08 * np.clip(MINUTES - 150, 0, 70)
    return series


def wave():
    series = steady()
    series[:, 0] += 1.5 * np.cos(2 * np.pi * (MINUTES - 200) / 13) * (abs(MINUTES - 185) < 35)
    return series


def turn():
    series = steady()
    series[:, 1] += 60 / np.pi * np.arctan((MINUTES - 180) / 3)
    return series


def feed(conditions, series, start=0, elapsed=1):
    """Yields each step once it is taken. `series` is [step, 3], or [step, site, 3]."""
    length = conditions.classifier.step
    for index, row in enumerate(series, start):
        speed, direction, speed_std = np.atleast_2d(row).T.copy()
        angle = np.radians(direction)
        measured = np.stack([speed, -speed * np.sin(angle), -speed * np.cos(angle), speed * np.nan], axis=1)
        step = Step(index * length, index, elapsed if index == start else 1, measured, measured, speed_std, speed)
        conditions.update(step)
        yield step


def announced(series, config=CONFIG):
    conditions = Conditions(Layout(config))
    bodies = [body for step in feed(conditions, series) for _, body in conditions.bodies(step)]
    for body in bodies:
        message = orjson.loads(orjson.dumps({"schema": 1, "group": "g", "site": "s", "issued": body["end"], **body}))
        assert Condition.model_validate(message).model_dump(mode="json", by_alias=True, exclude_none=True) == message
    return bodies


def search(series, shape, count=5):
    wrapped = np.column_stack([series[:, 0], series[:, 1] % 360, series[:, 2]])
    return best_periods(CONFIG, MINUTE * np.arange(len(series)), wrapped, shape, count)


def batch_variation(window, spreads, designs=None, channel=0):
    """The paper's Eqs. 2-6, 10 and 11 on one window of [point, 3]. `designs` holds a shape's candidate models."""
    block = np.column_stack([window[:, 0], np.unwrap(window[:, 1], period=360), window[:, 2] / window[:, 0]]) / spreads
    block = block[:, np.isfinite(block[0])]
    centred = block - block.mean(axis=0)
    kept = np.einsum("pi,ij,pj->p", centred, np.linalg.inv(np.atleast_2d(np.cov(block.T))), centred) <= 9
    block = block[kept]
    if designs:
        models = [np.column_stack([np.ones(len(kept)), *curves])[kept] for curves in designs]
        residuals = [block[:, channel] - model @ np.linalg.lstsq(model, block[:, channel])[0] for model in models]
        block[:, channel] = min(residuals, key=np.var)
    return np.linalg.det(np.atleast_2d(np.cov(block.T)))


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_rolling_variation_equals_a_batch_computation_for_every_shape(channels):
    series = steady(200) + np.cumsum(steady(200, 1) - [8, 0, 0.8], axis=0) * [0.5, 1, 0.2]
    series[::17] += [2, 40, 0.5]
    series[:, channels:] = np.nan
    conditions, time = Conditions(Layout(CONFIG)), np.arange(60)
    shapes = conditions.classifier.shapes
    designs = {
        STATIONARY: None,
        RAMP: [[time]],
        WAVE: [[np.sin(2 * np.pi * time / period), np.cos(2 * np.pi * time / period)] for period in shapes[WAVE].grid],
        TURN: [[np.arctan((time - centre) / width)] for centre, width in shapes[TURN].grid],
    }
    dropped = 0
    for step in feed(conditions, series):
        if step.index >= 59 and step.index % 10 == 9:
            window = series[step.index - 59 : step.index + 1]
            dropped += 60 - conditions.classifier.kept.sum()
            for shape in list(designs)[: 4 if channels > 1 else 3]:
                expected = batch_variation(window, conditions.spreads[0], designs[shape], int(shape == TURN))
                assert conditions.classifier.fits[shape, 0, VARIATION] == pytest.approx(expected, rel=1e-7, abs=0)
    assert dropped > 5


def test_channels_are_measured_in_their_long_run_spread():
    random = np.random.default_rng(0)
    speed = random.uniform(2, 16, 5000)
    series = np.column_stack([speed, random.uniform(-90, 90, 5000), speed * random.uniform(0, 0.3, 5000)])
    conditions = Conditions(Layout(group(1)))
    list(feed(conditions, series))
    assert conditions.spreads[0] == pytest.approx([14 / 12**0.5, np.degrees((2 - 4 / np.pi) ** 0.5), 0.0866], rel=0.03)


def test_the_papers_outlier_experiment():
    """Gaussian data has 1.1 % of its points beyond χ = 3, and they account for about 10 % of V."""
    random, sets = np.random.default_rng(0), 1000
    blocks = np.zeros((sets, 3, 1000))
    blocks[:, :2] = random.normal(size=(sets, 2, 2)) @ random.normal(size=(sets, 2, 1000))
    raw = np.array([np.linalg.det(np.cov(block[:2])) for block in blocks])
    kept, covariance = np.zeros((sets, 1000)), np.zeros((sets, 3, 3))
    clean(blocks, np.tile([1.0, 1, 0], (sets, 1)), kept, np.zeros((sets, 3)), covariance)
    outliers, error = 100 * (1 - kept.mean(axis=1)), 100 * (1 - np.linalg.det(covariance) / raw)
    assert outliers.mean() == pytest.approx(100 * np.exp(-4.5), abs=0.05)
    # Beyond χ² = 9 the mean χ² is 11, so each 1 % dropped takes 4.5 % from both variances.
    assert np.polyfit(outliers, error, 1)[0] == pytest.approx(8.5, abs=0.7)
    # The paper's 4 % per 1 % is that of the product of the standard deviations, √V.
    assert np.polyfit(outliers, 100 - 10 * np.sqrt(100 - error), 1)[0] == pytest.approx(4.5, abs=0.5)


def test_a_planted_ramp_is_found():
    (found,) = search(ramp(), RAMP, 1)
    assert found["parameters"]["slope"] == pytest.approx(-4.8, abs=0.3)
    assert found["parameters"]["change"] == pytest.approx(-4.7, abs=0.3)
    assert found["residual"] == pytest.approx(0.2, abs=0.05)


def test_a_planted_wave_is_found():
    (found,) = search(wave(), WAVE)
    assert found["parameters"]["amplitude"] == pytest.approx(1.5, abs=0.1)
    assert found["parameters"]["period"] == pytest.approx(13 * MINUTE, rel=0.02)
    crest = np.datetime64(found["parameters"]["crest"][:-1]).astype(int) / MINUTE
    assert (crest - 200 + 6) % 13 == pytest.approx(6, abs=0.5)


def test_a_planted_turn_through_north_is_found():
    (found,) = search(turn(), TURN)
    parameters = found["parameters"]
    assert [parameters[name] for name in ("from_direction", "to_direction", "turn")] == pytest.approx(
        [332, 28, 56], abs=4
    )
    assert format_time(178 * MINUTE) <= parameters["centre"] <= format_time(182 * MINUTE)
    assert parameters["duration"] == 6 * MINUTE


def test_the_search_gives_the_quietest_periods_first_and_none_overlap():
    series = steady()
    series[300:360] = [8, 0, 0.8] + (series[300:360] - [8, 0, 0.8]) / 3
    found = search(series, STATIONARY, 100)
    assert format_time(297 * MINUTE) <= found[0]["start"] <= format_time(303 * MINUTE)  # outliers are dropped
    assert [period["total_variation"] for period in found] == sorted(period["total_variation"] for period in found)
    edges = [
        edge for period in sorted(found, key=lambda one: one["start"]) for edge in (period["start"], period["end"])
    ]
    assert len(found) > 3
    assert edges == sorted(set(edges))


def test_the_search_spans_no_gap():
    times = MINUTE * (MINUTES + 500 * (MINUTES // 50))
    assert best_periods(CONFIG, times, steady(), STATIONARY, 5) == search(steady(30), STATIONARY) == []


@pytest.mark.parametrize(("plant", "name"), [(ramp, "ramp"), (wave, "wave"), (turn, "direction_change")])
def test_a_planted_shape_is_announced_among_stationary_wind(plant, name):
    classes = [body["class"] for body in announced(plant())]
    assert set(classes) - {"variable"} == {"stationary", name}
    assert classes.count(name) <= (2 if name == "ramp" else 1)  # the ramp outlasts a window


@pytest.mark.parametrize(("window", "most"), [("10min", 0.01), ("12min", 0.005), ("24min", 0.0005), ("1h", 0)])
def test_strong_noise_is_rarely_taken_for_a_shape(window, most):
    classifier = Classifier(group(1, "1min", conditions={"window": window}), 4000)
    noise = np.random.default_rng(0).normal(size=(4000, 3, classifier.points))
    classifier.judge(noise * [[2], [25], [0.1]] + [[15], [0], [1]], np.tile([3, 70, 0.06], (4000, 1)))
    assert (classifier.classes != UNCLASSIFIED).all()
    assert classifier.matches[:, RAMP:].any(axis=1).mean() <= most


def test_jitter_about_north_and_a_stray_reading_are_no_direction_change():
    series = steady()
    series[:, 1] = np.where(MINUTES % 2, 350, 10)
    series[100:103, 1] = 358, 181, 2
    bodies = announced(series)
    assert [body["class"] for body in bodies] == ["stationary"] * 6
    assert all(abs((body["parameters"]["direction"] + 180) % 360 - 180) < 1 for body in bodies)
    assert bodies[1]["outliers"] >= 1


def test_a_vane_that_swings_all_round_is_variable():
    series = steady()
    series[:, 1] = np.random.default_rng(0).uniform(0, 360, len(series))
    assert {body["class"] for body in announced(series)} == {"variable"}


@pytest.mark.parametrize("step", ["1min", "10min", "1h"])
@pytest.mark.parametrize("seed", range(3))
def test_a_lasting_shift_of_the_vane_is_one_event(step, seed):
    series = steady(seed=seed)
    series[150:, 1] += 40
    (event,) = [body for body in announced(series, group(1, step)) if body["class"] == "direction_change"]
    assert event["parameters"]["turn"] == pytest.approx(40, abs=6)


@pytest.mark.parametrize(
    ("where", "value"),
    [
        (np.s_[70, 0], np.nan),
        (np.s_[70, 1], np.nan),
        (np.s_[70, 0], 0.9),
        (np.s_[70, 0], 0),
        (np.s_[:, 0], 7.3),
        (np.s_[:, 1], 181.0),
        (np.s_[:, 1], 357.5 + 0.01 * (MINUTES[:100] % 2)),
        (np.s_[:, 2], 0.5),
    ],
)
def test_a_window_with_a_gap_a_calm_or_a_frozen_channel_is_not_classified(where, value):
    series, conditions = steady(100), Conditions(Layout(CONFIG))
    series[where] = value
    *_, step = feed(conditions, series)
    assert conditions.classifier.classes[0] == UNCLASSIFIED
    assert np.isnan(conditions.features).all()
    assert conditions.bodies(step) == []


@pytest.mark.parametrize("elapsed", [2, 10**9])
def test_missing_steps_are_a_gap(elapsed):
    conditions = Conditions(Layout(CONFIG))
    list(feed(conditions, steady(100)))
    known = [conditions.classifier.classes[0] >= 0 for _ in feed(conditions, steady(60), 99 + elapsed, elapsed)]
    assert known == [False] * 59 + [True]


def test_features_tell_a_ramp_under_way_from_one_that_is_over():
    series, conditions = ramp(), Conditions(Layout(CONFIG))
    series[220:, 0] += 0.05 * np.minimum(MINUTES[:180], 20)
    rows = [dict(zip(FEATURES, conditions.features[0], strict=True)) for _ in feed(conditions, series)]
    assert rows[210]["ramp_under_way"] == rows[210]["slope"] == pytest.approx(-4.7 / 3, abs=0.3)
    assert rows[234]["slope"] < -0.8
    assert rows[234]["ramp_under_way"] == rows[140]["ramp_under_way"] == 0


def test_the_window_follows_the_step_and_is_bounded():
    assert [window_points(group(1, step)) for step in ("1min", "10min", "1h")] == [60, 24, 24]
    assert window_points(group(1, "1min", conditions={"window": "2h"})) == 120


def restored(conditions, config, *labels):
    fresh = Conditions(Layout(config))
    fresh.load_state(snapshot.decode(snapshot.encode(conditions.export_state())), *labels)
    return fresh


@settings(max_examples=20, derandomize=True, deadline=None)
@given(arrays(float, (6, 2, 3), elements=st.sampled_from([np.nan, 0, 1, 8, 40, 75])), st.integers(0, 79))
def test_odd_input_gives_sound_output_and_a_restart_changes_no_bit(odd, restart):
    series, config = np.stack([ramp()[130:210], turn()[130:210]], axis=1), group(2, "10min")
    series[30:36] = odd

    def outputs(conditions, part, start):
        steps = feed(conditions, part, start)
        return [(conditions.features.tobytes(), orjson.dumps(conditions.bodies(step))) for step in steps]

    whole, before = outputs(Conditions(Layout(config)), series, 0), Conditions(Layout(config))
    assert outputs(before, series[:restart], 0) + outputs(restored(before, config), series[restart:], restart) == whole
    assert not any(b"null" in bodies or np.isinf(np.frombuffer(features)).any() for features, bodies in whole)


def test_windows_follow_their_sites_and_survive_a_shorter_length():
    series, before = np.stack([steady(), ramp()], axis=1), Conditions(Layout(group(2, "1min")))
    list(feed(before, series[:210]))
    labels = Relabelling({"site": ["a", "b"]}, {"site": ["b", "c"]})
    after = restored(before, group(2, "1min", conditions={"window": "50min"}), labels)
    next(feed(after, series[210:, ::-1], 210))
    assert CLASSES[after.classifier.classes[0]] == "ramp"
    assert after.classifier.classes[1] == UNCLASSIFIED
