"""When snapshots fall due. Work is set by hand or ruled out, so that nothing depends on the machine's speed."""

import time
from datetime import timedelta
from math import inf

import numpy as np
import pytest

from adapters.config import StateConfig
from adapters.service.entries import Entry
from adapters.service.group import Group, Outcome
from adapters.service.unsaved import Unsaved
from streamer import Engine
from streamer.records import Message
from tests import weather

INTERVAL = StateConfig().snapshot_interval
MB = 1_000_000
# What 20 sites with 36 leads give in a step.
STEP = [Message("forecasts", {"text": "x" * 6000})] * 21


def is_due(unsaved, quiet_for=inf):
    return unsaved.is_due(time.time(), INTERVAL, quiet_for)


def take(group, step):
    """Gives the bytes of its forecasts."""
    group.apply([Entry({}, 0, 0.0, weather.records([step]))], outcome := Outcome())
    return sum(len(message.to_json()) for message in outcome.messages if message.stream == "forecasts")


def test_snapshots_write_a_little_less_than_the_forecasts(monkeypatch):
    monkeypatch.setattr("adapters.service.unsaved.REPLAY_IN_A_LULL", 1e-9)
    monkeypatch.setattr("adapters.service.unsaved.REPLAY_PER_MEGABYTE", inf)
    config = weather.group(3, horizon="12h", estimators=["persistence"])
    group = Group(Engine(config))
    size, published, shares = len(group.checkpoint()), 0, []
    for number, step in enumerate(weather.samples(config, 600)):
        published += take(group, step)
        if is_due(group.unsaved):
            shares.append(size / published)
            checkpoint = group.checkpoint()
            size, published = len(checkpoint), 0
            if number % 2:
                group = Group.from_checkpoint(checkpoint)
    assert len(shares) >= 4
    assert all(0.7 < share < 0.9 for share in shares[1:]), shares


def test_groups_that_were_saved_together_are_next_saved_apart():
    names = [f"farm{number}" for number in range(50)]
    groups, saves, logs = {name: Unsaved(name, 20 * MB) for name in names}, [], []
    for rank, unsaved in enumerate(groups.values()):
        unsaved.stagger(rank)
    for _ in range(600):
        for unsaved in groups.values():
            unsaved.count(STEP)
            unsaved.work += 0.005
        due = [name for name in names if is_due(groups[name])]
        groups |= {name: Unsaved(name, 20 * MB) for name in due}
        saves.append(len(due))
        logs.append(np.mean([unsaved.work / 0.005 for unsaved in groups.values()]))
    assert max(saves) == 1
    assert 0.75 < sum(saves) * 20 * MB / (600 * 50 * 21 * 6000) < 0.9
    assert max(logs) < 100, "steps to replay: about half of the 190 between snapshots, at any time"


def test_a_restore_with_a_long_log_gets_no_head_start():
    unsaved = Unsaved("north", 20 * MB)
    unsaved.work = 2.99
    unsaved.stagger(rank=1)
    assert not is_due(unsaved)


@pytest.mark.parametrize(
    ("size", "steps", "work", "in_a_lull", "under_load"),
    [
        (20 * MB, 180, 2.9, False, False),
        (20 * MB, 200, 0.6, True, False),
        (20 * MB, 200, 0.4, False, False),  # its replay is too short to matter
        (20 * MB, 0, 3.1, True, False),  # it publishes little
        (20 * MB, 0, 10.1, True, True),
        (200 * MB, 1000, 10.1, False, False),
    ],
)
def test_what_makes_a_snapshot_due(size, steps, work, in_a_lull, under_load):
    unsaved = Unsaved("north", size)
    for _ in range(steps):
        unsaved.count([*STEP, Message("ramps", {"text": "x" * 50_000})])
    unsaved.work = work
    assert (is_due(unsaved), is_due(unsaved, quiet_for=0)) == (in_a_lull, under_load)


@pytest.mark.parametrize(("hours", "in_a_lull", "under_load"), [(4, False, False), (7, True, False), (13, True, True)])
def test_the_interval_holds_whatever_was_published(hours, in_a_lull, under_load):
    unsaved, saved = Unsaved("north", 20 * MB), time.time() - 3600 * hours
    assert [unsaved.is_due(saved, timedelta(hours=6), quiet) for quiet in (inf, 0)] == [in_a_lull, under_load]
