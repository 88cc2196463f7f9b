"""Fields that come apart, and values that are held, through the service without Kafka."""

import json
import random

import pytest

from adapters.config import Settings
from adapters.files.records.history import read_history
from adapters.intake.config import InputConfig
from adapters.intake.steps.closing import StepClock
from adapters.intake.steps.holds import Change
from adapters.intake.steps.parts import MEMORY
from adapters.service.local import LocalService
from streamer import Engine, GroupConfig, Sample
from tests import weather
from tests.adapters.files.samples import write
from tests.adapters.service.test_local import EXACT, Run
from tests.broker.deployment import differences, group, history, replayed

NOON = 1_433_160_000
FIELDS = ("speed", "direction", "power")


async def served(folder, groups, config, lines, restart_every):
    messages = []
    for start in range(0, len(lines), restart_every):
        run = Run(folder, groups)
        run.service = LocalService(Settings(groups=groups, input=config), run.monitor, run.sink, folder)
        messages += await run(lines[start : start + restart_every], 5, end=start + restart_every >= len(lines))
        assert not run.rejected
    return messages


@pytest.mark.parametrize(("sites", "apart", "restart_every"), [(1, 0, 1000), (1, 1, 7), (2, 0, 13)])
async def test_one_field_in_each_message_gives_the_forecasts_of_whole_samples(tmp_path, sites, apart, restart_every):
    groups = {"north": group("north", sites, estimators=["persistence"])}
    steps, shuffler = history(groups, 12), random.Random(1)
    steps = [[Sample(one.time, one.site, one.speed, one.direction, power=one.power) for one in step] for step in steps]
    lines = [
        json.dumps({"time": one.time + apart * FIELDS.index(name), "site": one.site, name: getattr(one, name)}).encode()
        for step in steps
        for one, name in shuffler.sample([(one, name) for one in step for name in FIELDS], 3 * sites)
    ]
    messages = await served(tmp_path, groups, InputConfig(), lines, restart_every)
    assert differences(messages, replayed(groups, steps)) == EXACT


def heard(*samples):
    clock = StepClock(GroupConfig(step="10min", sites=["a"]))
    for step, *names in samples:
        sample = Sample(NOON + 600 * step, "a", **dict.fromkeys(names, 1.0))
        clock.parts.hear(sample)
        clock.saw(sample, sample.time)
    return (clock.reported() - NOON) // 600


def test_a_step_waits_for_the_fields_that_come_apart_and_for_no_others():
    first = [(0, "speed"), (0, "power")]
    assert (heard(*first), heard(*first, (1, "power")), heard(*first, (1, "power"), (1, "speed"))) == (-1, 0, 1)
    assert heard((0, *FIELDS)) == 0
    assert heard((0, *FIELDS), (1, "speed")) == heard((0, "speed"), (1, "speed")) == 1
    silent = [(step, "speed") for step in range(1, MEMORY + 2)]
    assert (heard(*first, *silent[:-1]), heard(*first, *silent)) == (0, MEMORY + 1)


def test_in_silence_held_steps_close_at_the_pace_of_the_clock_until_the_hold_ends():
    clock = StepClock(GroupConfig(step="10min", sites=["a"]))
    clock.saw_change(Change(NOON + 100, "a", "power", 0.0, 1500), NOON + 101)
    assert [clock.expired(NOON + now) - NOON for now in (721, 1320, 1321, 9999)] == [600, 600, 1200, 1800]
    assert (clock.reported(), clock.last_with_input()) == (NOON - 600, NOON + 600)


@pytest.mark.parametrize("order", [1, -1])
def test_a_backlog_of_changes_waits_one_grace_in_whatever_order_it_is_read(order):
    clock = StepClock(GroupConfig(step="10min", sites=["a", "b"]))
    for site, time in [("a", NOON), ("b", NOON + 1800)][::order]:
        clock.saw_change(Change(time, site, "power", 0.0, 3600), NOON + 9000)
    assert clock.expired(NOON + 9120) == NOON + 1800


def changes(sites, count):
    """Tags that change at uneven times, with bad values, and with silences both shorter and longer than a hold."""
    draw, time = random.Random(2), weather.START
    for _ in range(count):
        time += draw.choice([1, 20, 200, 200, 900, 5000 * (draw.random() < 0.2) + 1])
        name, top = draw.choice([("WindSpeed", 20), ("WindDirection", 359), ("Power", 2000)])
        value = round(draw.uniform(0, top), 1) if draw.random() < 0.95 else None
        yield json.dumps({"tag": f"{draw.choice(sites)}.{name}", "value": value, "time": time}).encode()


def replay_of(path, config, groups):
    engines = {name: Engine(settings, name) for name, settings in groups.items()}
    entries = read_history([path], config, groups)
    return [one.to_json() for entry in entries for name in entry.groups for one in engines[name].apply(entry.record)]


@pytest.mark.parametrize("restart_every", [1000, 37])
async def test_held_values_give_the_forecasts_of_a_replay(tmp_path, restart_every):
    groups = {"north": group("north", step="10min", grace="2min", estimators=["persistence"])}
    config, lines = InputConfig(tags={"hold": "40min"}), list(changes(["north-s0", "north-s1"], 200))
    expected = replay_of(write(tmp_path, b"\n".join(lines)), config, groups)
    assert len(expected) > 200
    assert differences(await served(tmp_path / "state", groups, config, lines, restart_every), expected) == EXACT
