from collections import defaultdict
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from streamer import Engine
from streamer.channels import POWER
from streamer.inputs.history import History
from streamer.layout import Layout
from streamer.ramps.signal import KINDS, observed_ramps
from streamer.ramps.warner import Warner
from streamer.times import HOUR
from tests import weather
from tests.weather import CAPACITY, START, bodies, run

LAYOUT = Layout(weather.group(1, horizon="12h"))
NEXT_STATES = {
    "raised": {"updated", "cancelled", "confirmed", "expired"},
    "updated": {"updated", "cancelled", "confirmed", "expired"},
}


def stages(belief, power):
    """(step, stage, time) of each change, when `belief(step)` gives an up ramp's expected time and probability."""
    warner, history, changes = Warner(LAYOUT, 0.3), History(LAYOUT), []
    for index, value in enumerate(power):
        history.update(index, np.full((2, 4), value), np.array([POWER, POWER]))
        time, probability = belief(index)
        chance = np.zeros((2, 12, 2))
        chance[0, :, 0] = probability * np.exp(-(((index + LAYOUT.leads - time) / 2) ** 2))
        alerts = warner.update(index, chance, chance, 2 + 0 * chance, np.zeros(2, dtype=bool), history)
        changes += [(index, alert.stage, alert.time) for alert in alerts]
    return changes


def test_a_warning_is_raised_moved_and_confirmed():
    changes = stages(lambda t: (18 if t < 13 else 20, 0.6 * (t >= 10)), [0.1] * 22 + [0.6] * 12)
    assert changes == [(10, "raised", 18), (13, "updated", 20), (27, "confirmed", 21)]


def test_a_warning_whose_ramp_does_not_come_expires():
    assert stages(lambda t: (18, 0.6 * (t >= 10)), [0.1] * 34) == [(10, "raised", 18), (24, "expired", 18)]


def test_a_warning_that_loses_its_grounds_is_cancelled():
    assert stages(lambda t: (18, 0.6 * (10 <= t < 13)), [0.1] * 34) == [(10, "raised", 18), (13, "cancelled", 18)]


def test_a_probability_that_hovers_does_not_flap():
    around_raising = stages(lambda t: (20, (0.27, 0.32)[t % 2] * (t >= 17)), [0.1] * 20)
    assert [stage for _, stage, _ in around_raising] == ["raised"]
    across_both_limits = stages(lambda t: (20, (0.1, 0.32)[t % 2] * (t >= 17)), [0.1] * 20)
    assert [stage for _, stage, _ in across_both_limits] == ["raised", "cancelled"]


STEPS = weather.samples(weather.group(), 1500)


@pytest.fixture(scope="module")
def replayed():
    engine = Engine(weather.group(estimators=["learner", "weather_model", "soa", "gabor2"]))
    return engine, run(engine, weather.with_outlooks(STEPS, error=0.4, fields=False))


def lives(messages):
    by_id = defaultdict(list)
    for body in bodies(messages, "ramps"):
        by_id[body["id"]].append(body)
    return by_id


def test_every_warning_has_one_orderly_life(replayed):
    engine, messages = replayed
    for life in lives(messages).values():
        assert life[0]["state"] == "raised"
        assert life[0]["probability"] >= 0.75 * engine.config.ramps.warn_at - 1e-3
        assert len({body["under_way"] for body in life}) == 1
        assert life[0]["id"].endswith(f"/{life[0]['kind']}/{life[0]['issued']}")
        for earlier, later in pairwise(life):
            assert later["state"] in NEXT_STATES[earlier["state"]]
            assert later["issued"] > earlier["issued"]
        assert all(body["earliest"] <= body["time"] <= body["latest"] for body in life)
    unfinished = [life[-1] for life in lives(messages).values() if life[-1]["state"] in NEXT_STATES]
    assert sorted(engine.open_warnings(), key=str) == sorted(unfinished, key=str)


def test_the_running_scores_equal_those_of_the_messages_and_beat_blind_warnings(replayed):
    engine, messages = replayed

    def hour(text):
        return (pd.Timestamp(text).timestamp() - START) / HOUR

    powers = np.array([[sample.power for sample in step] for step in STEPS]).T / CAPACITY
    ramps = sum(len(observed_ramps(power, 3, 0.15)) for power in (*powers, powers.mean(axis=0)))
    chances, happened = [], []
    for site, power in zip(("s0", "s1", "s2"), powers, strict=True):
        mean = pd.Series(power).rolling(3).mean()
        signal = (mean.shift(-3) - mean).to_numpy()[2:-3]
        happened += [np.stack([signal > 0.15, signal < -0.15])]
        chances += [np.array([[body["ramp"][kind][1] for body in bodies(messages, site=site)[:-5]] for kind in KINDS])]
    ended = [life for life in lives(messages).values() if life[-1]["state"] not in NEXT_STATES]
    warnings = [life for life in ended if not life[0]["under_way"]]
    notices = [
        hour(life[-1]["time"]) - hour(life[0]["issued"]) for life in warnings if life[-1]["state"] == "confirmed"
    ]

    scores = engine.scores()["ramps"]
    published, blind = (scores["forecasters"][name] for name in ("published", "blind"))
    assert (published["warnings"], published["under_way"]["warnings"]) == (len(warnings), len(ended) - len(warnings))
    assert published["ramps"] == pytest.approx(ramps, abs=4)  # a row's last ramp may not have ended
    assert published["f1"] == pytest.approx(2 * len(notices) / (published["ramps"] + len(warnings)), abs=1e-4)
    assert published["notice_hours"] == pytest.approx(np.mean(notices), abs=1e-3)
    assert published["median_notice_hours"] == np.median(notices)
    assert min(notices) > 0
    assert len(ended) > len(warnings)
    assert published["probability"] == pytest.approx(np.mean([life[0]["probability"] for life in warnings]), abs=0.01)
    happened, chances = np.hstack(happened), np.hstack(chances)
    brier_skill = 1 - np.mean((chances - happened) ** 2) / happened.var(axis=1).mean()
    assert scores["brier_skill"][1] == pytest.approx(brier_skill, abs=0.005)
    assert blind["warnings"] == pytest.approx(ramps, rel=0.3)
    for name in ("published", "soa", "gabor2"):
        assert scores["forecasters"][name]["f1"] > 2 * blind["f1"]


def test_warnings_come_true_as_often_as_they_say(replayed):
    ended = [life for life in lives(replayed[1]).values() if life[-1]["state"] not in NEXT_STATES]
    misses = [life[0]["probability"] - (life[-1]["state"] == "confirmed") for life in ended]
    assert len(misses) > 300
    assert abs(np.mean(misses)) < 0.05


def test_one_setting_trades_misses_against_false_alarms():
    figures = []
    for warn_at in (0.15, 0.6):
        engine = Engine(weather.group(estimators=["weather_model"], ramps={"warn_at": warn_at}))
        run(engine, weather.with_outlooks(STEPS[:800], fields=False))
        figures.append(engine.scores()["ramps"]["forecasters"]["published"])
    assert figures[0]["capture"] > figures[1]["capture"]
    assert figures[0]["precision"] < figures[1]["precision"]


def test_a_site_without_power_gets_speed_ramps():
    config = weather.group(estimators=["weather_model"])
    messages = run(Engine(config), weather.with_outlooks(weather.samples(config, 400, power=False), fields=False))
    warnings = bodies(messages, "ramps")
    assert {body["quantity"] for body in warnings} == {"speed"}
    assert min(body["magnitude"] for body in warnings) >= 2
