"""A group that shelves its input gives what one gives that holds it all."""

import random
from pathlib import Path

import pytest

from adapters.intake.steps.holds import Change
from adapters.service import entries
from adapters.service.entries import Entry, Recall
from adapters.service.group import Group, Outcome
from streamer import Close, Engine, GroupConfig, Sample, WeatherWind
from streamer.records import Issue
from streamer.times import DAY, HOUR
from tests import weather

SAMPLES = Path(__file__).with_name("samples")
T = weather.START


def fold(group, log, outcome, start=0):
    for offset, logged in enumerate(log[start:], start):
        if wish := group.shelf.wish(logged):
            for shelved in group.shelf.offsets(wish):
                group.recall(shelved, log[shelved], wish, outcome)
            group.shelf.tidy()
        group.apply(logged, outcome, offset)


def muddled_log(config, seed):
    """Samples, rivals for their values, changes and runs in any order, with redeliveries and ticks among them."""
    draw, steps = random.Random(seed), weather.samples(config, 40)
    records = [r for r in weather.with_outlooks(steps, fields=False) if not isinstance(r, Close)]
    records = [
        Change(r.time - 600, r.site, "speed", r.speed, 2 * HOUR) if isinstance(r, Sample) and r.site == "s1" else r
        for r in records
    ]
    records += [step[0]._replace(speed=3.0) for step in draw.sample(steps, 10)]
    records.sort(key=lambda record: getattr(record, "issued", record.time) + draw.uniform(0, 4 ** (seed % 4) * HOUR))
    sent = [
        Entry({"topic": "t", "partition": 0, "offset": at}, 0, 0.0, records[at : at + 3])
        for at in range(0, len(records), 3)
    ]
    log, closed = [], T - HOUR
    for at in range(0, len(sent), 4):
        log.append(sent[max(at - draw.choice([0, 0, 2]), 0) : at + 4])
        if draw.random() < 0.2:
            log.append([entries.own(Recall(closed + draw.randrange(8) * HOUR))])
        if draw.random() < 0.2:
            log.append([entries.own(Close(closed := closed + draw.randrange(3) * HOUR))])
    return [*log, [entries.own(Close(T + 50 * HOUR))]]


def parted(outcome):
    """A conflict is found when its sample is recalled, so rejections may change places."""
    rejections = [message.to_json() for message in outcome.messages if message.stream == "rejected"]
    return [message.to_json() for message in outcome.messages if message.stream != "rejected"], sorted(rejections)


@pytest.mark.parametrize("seed", range(8))
def test_shelving_and_restoring_change_no_message(monkeypatch, seed):
    monkeypatch.setattr("adapters.service.shelf.WINDOW_STEPS", 4)
    config = weather.group(2, horizon="3h", estimators=["weather_model"])
    log, whole, expected = muddled_log(config, seed), Group(Engine(config)), Outcome()
    for logged in log:
        whole.apply(logged, expected)
    group, outcome, half = Group(Engine(config)), Outcome(), len(log) // 2
    fold(group, log[:half], outcome)
    assert group.shelf
    fold(group := Group.from_checkpoint(group.checkpoint()), log, outcome, half)
    assert parted(outcome) == parted(expected)
    assert all(parted(expected))
    assert group.shelf.first_offset is None


def test_an_issue_that_overtakes_a_backlog_gets_the_recent_runs_and_leaves_the_old_ones():
    config, now = weather.group(1, horizon="3h", estimators=["weather_model"], issue_every="1h"), T + 60 * DAY
    runs = [
        WeatherWind(issued, issued + lead * HOUR, "s0", 5 + issued % 7, 200.0)
        for issued in range(T, now + 1, DAY)
        for lead in range(0, 30, 3)
    ]
    log = [[Entry({"file": "runs"}, 0, 0.0, runs)], [entries.own(Issue(now))]]
    fold(group := Group(Engine(config)), log, outcome := Outcome())
    assert weather.as_json(outcome.messages) == weather.as_json(weather.run(Engine(config), [*runs, Issue(now)]))
    assert outcome.messages[0].body["speed"]
    assert (group.shelf.earliest, min(group.engine.inputs.weather.sources["default"].archive.runs)) == (
        T,
        now - 16 * DAY,
    )


def test_a_shelf_and_a_recall_of_version_2_open():
    config = GroupConfig(step="1h", sites=["a"], estimators=["persistence"])
    log = [entries.decode(line) for line in (SAMPLES / "log-2-shelf.jsonl").read_bytes().splitlines()]
    group = Group.from_checkpoint((SAMPLES / "checkpoint-2-shelf.head").read_bytes() + Engine(config).snapshot())
    assert (group.shelf.first_offset, group.shelf.earliest, group.clock.reported()) == (0, T, T + 30 * DAY)
    fold(group, log, Outcome(), start=1)
    assert (group.engine.open_steps(), group.shelf.earliest) == ([T], T + 30 * DAY)
