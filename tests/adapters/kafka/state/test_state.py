"""Learned state through changes of config, damage, and the `state` commands."""

import asyncio
import json

import pytest
from click.testing import CliRunner
from confluent_kafka import TopicPartition

from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.kafka.client.clients import Clients, started
from adapters.kafka.state.transactor import Transactor
from adapters.service import entries
from streamer import Close, Engine
from streamer.state import migrations, snapshot
from streamer.times import format_time
from tests.broker.deployment import group, history, replayed, until

pytestmark = pytest.mark.kafka


@pytest.fixture
def no_snapshot_at_stop(monkeypatch):
    """Leaves what a kill would leave: an old snapshot, and a log to replay on it."""
    monkeypatch.setattr("adapters.kafka.work.snapshotter.SNAPSHOTS_AT_STOP", 0)
    monkeypatch.setattr("adapters.service.unsaved.REPLAY_IN_A_LULL", 1000)


def serve(wind, steps, expected, **options):
    service = wind.service(**options).ready()
    wind.send(steps)
    wind.wait_for(expected)
    service.stop()
    return service


def cli(wind, *arguments):
    return CliRunner().invoke(
        windstreamer, [*map(str, arguments), "--config", str(wind.config)], catch_exceptions=False
    )


def edit_ledger(wind, change):
    async def edit():
        clients = Clients(load_settings(wind.config).kafka)
        async with started(clients.admin()) as admin, Transactor.take(clients, admin, 0) as store:
            change(store.ledger)
            await store.commit()

    asyncio.run(edit())


def test_a_damaged_snapshot_falls_back_and_two_stop_only_their_group(deploy):
    wind = deploy("north", "south")
    steps = history(wind.groups, 30)
    for end in 10, 20:
        serve(wind, steps[end - 10 : end], replayed(wind.groups, steps[:end]))

    def damage(ledger):
        for saved in ledger.groups["north"].snapshots[0], *ledger.groups["south"].snapshots:
            saved.last -= 1

    edit_ledger(wind, damage)
    service = wind.service()
    until(lambda: "cannot be opened; south" in (service.monitor.not_ready or ""), "the instance to say so")
    assert service.restores() == {("north", "older_snapshot"): 1}
    assert "state reset south" in service.monitor.groups["south"].failure
    wind.send(steps[20:])
    wind.assert_equals(
        replayed({"north": wind.groups["north"]}, steps) + replayed({"south": wind.groups["south"]}, steps[:20])
    )


def test_a_changed_config_between_a_snapshot_and_its_log(deploy, no_snapshot_at_stop):
    before = {"north": group("north", sites=3)}
    after = {"north": group("north", sites=2, leads=["1h", "4h"], horizon="4h", estimators=["persistence"])}
    wind, steps, engine = deploy(groups=before), history(before, 30), Engine(before["north"], "north")
    expected = replayed(before, steps[:10], {"north": engine})
    serve(wind, steps[:10], expected)
    wind.groups, engines = after, {"north": Engine.restore(engine.snapshot(), after["north"])}
    for part in steps[10:20], steps[20:]:
        expected += replayed(after, part, engines)
        serve(wind, part, expected)
    wind.assert_equals(expected)


@pytest.mark.parametrize("cause", ["newer version", "step of 1h", "ZeroDivisionError"])
def test_a_group_that_cannot_run_waits_with_its_input_while_its_neighbour_goes_on(deploy, monkeypatch, cause):
    wind = deploy("north", "south", snapshot_interval="0s")
    groups, steps = dict(wind.groups), history(wind.groups, 24)

    def apply(engine, record, original=Engine.apply):
        if engine.name == "north" and record == Close(steps[8][0].time):
            raise ZeroDivisionError
        return original(engine, record)

    def newer(engine, original=Engine.snapshot):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(snapshot, "VERSION", snapshot.VERSION + (engine.name == "north"))
            return original(engine)

    so_far = replayed(groups, steps[:8])
    meanwhile = replayed({"north": groups["north"]}, steps[:8]) + replayed({"south": groups["south"]}, steps[:16])
    with monkeypatch.context() as patch:
        if cause == "newer version":
            patch.setattr(Engine, "snapshot", newer)
        serve(wind, steps[:8], so_far)
        if cause == "step of 1h":
            wind.groups["north"] = group("north", step="30min")
        if cause == "ZeroDivisionError":
            patch.setattr(Engine, "apply", apply)
        service = wind.service()
        wind.send(steps[8:16])
        wind.wait_for(meanwhile)
        assert cause in until(lambda: service.monitor.groups["north"].failure, "the failure")
        if cause == "newer version":
            until(lambda: "cannot be opened; north" in (service.monitor.not_ready or ""), "the instance to say so")
        else:
            service.ready()
        service.stop()
        assert len(wind.published()) == len(meanwhile)
    wind.groups = groups
    monkeypatch.setitem(migrations.STEPS, snapshot.VERSION, lambda state: [])
    monkeypatch.setattr(snapshot, "VERSION", snapshot.VERSION + 1)
    serve(wind, steps[16:], replayed(groups, steps))
    wind.assert_equals(replayed(groups, steps))


def test_a_group_that_is_removed_keeps_its_state_and_one_that_is_added_moves_no_other(deploy, caplog):
    everyone = {name: group(name) for name in ("north", "south", "west")}
    steps = history(everyone, 20)
    wind = deploy(groups={name: everyone[name] for name in ("north", "south")})
    expected = replayed(wind.groups, steps[:10])
    serve(wind, steps[:10], expected)
    wind.groups = {name: everyone[name] for name in ("north", "west")}
    expected = replayed({"north": everyone["north"]}, steps) + replayed({"west": everyone["west"]}, steps[10:])
    serve(wind, steps[10:], expected + replayed({"south": everyone["south"]}, steps[:10]))
    assert "not in the config keeps its state" in caplog.text
    wind.groups = everyone
    south = [[sample for sample in step if sample.site.startswith("south")] for step in steps[10:]]
    expected += replayed({"south": everyone["south"]}, steps)
    serve(wind, south, expected)
    wind.assert_equals(expected)


def test_input_for_a_group_that_only_a_newer_config_has_is_kept(deploy, caplog):
    """In a rolling update, a new instance's router feeds an old instance's worker."""
    both = {"north": group("north"), "south": group("south")}
    wind, steps = deploy(groups={"north": both["north"]}, snapshot_interval="0s"), history(both, 10)
    old = wind.service().ready()
    south = entries.Entry({}, 0, 0.0, [sample for step in steps for sample in step[2:]])
    wind.put("log", entries.encode([south]), key=b"south", partition=0)
    wind.send([step[:2] for step in steps])
    wind.wait_for(replayed(wind.groups, steps))
    old.stop()
    assert "kept for a group that this config lacks" in caplog.text
    wind.groups = both
    wind.service()
    wind.assert_equals(replayed(both, steps))


def test_a_log_that_has_expired_is_reported_and_nothing_is_repeated(deploy, no_snapshot_at_stop, caplog):
    wind = deploy()
    steps = history(wind.groups, 20)
    expected = replayed(wind.groups, steps[:10])
    serve(wind, steps[:10], expected)
    (deletion,) = wind.admin.delete_records([TopicPartition(wind.topic("log"), 0, -1)]).values()
    deletion.result()
    expected += replayed(wind.groups, steps[10:])
    serve(wind, steps[9:], expected)
    assert "The log has lost records" in caplog.text
    wind.assert_equals(expected)
    assert [body["reason"] for body in wind.rejected()] == ["late", "late"]


def test_a_group_is_saved_before_a_log_with_a_time_limit_can_expire(deploy, no_snapshot_at_stop):
    wind = deploy(groups={"north": group("north", estimators=["persistence"])})
    wind.create("log", 2, retention_ms=8000)
    view = wind.service().ready().monitor.groups["north"]
    first = view.snapshot_time
    wind.send(history(wind.groups, 2))
    until(lambda: view.snapshot_time != first, "a snapshot")


def test_a_state_topic_that_was_emptied_is_reported_and_nothing_is_repeated(deploy, caplog):
    wind = deploy()
    steps = history(wind.groups, 20)
    expected = replayed(wind.groups, steps[:10])
    serve(wind, steps[:10], expected)
    wind.delete("state")
    wind.create("state", 2, cleanup_policy="compact")
    expected += replayed(wind.groups, steps[10:])
    serve(wind, steps[10:], expected)
    assert "has lost its content" in caplog.text
    wind.assert_equals(expected)


def test_inspect_and_export_then_a_warm_start_on_more_partitions(deploy, no_snapshot_at_stop, tmp_path):
    wind = deploy("north", "hill")
    steps = history(wind.groups, 20)
    serve(wind, [*steps[:10], steps[10][:1]], replayed(wind.groups, steps[:10]))
    hill, north = map(json.loads, cli(wind, "state", "inspect").stdout.splitlines())
    assert (hill["partition"], hill["sites"], hill["closed"]) == (
        1,
        ["hill-s0", "hill-s1"],
        format_time(steps[9][0].time),
    )
    assert (north["group"], len(north["snapshots"])) == ("north", 1)
    assert "only for hill, north" in cli(wind, "state", "inspect", "nort").stderr
    assert cli(wind, "state", "export", "--out", tmp_path / "out").exit_code == 0
    wind.delete("log")
    wind.delete("state")
    wind.kafka["partitions"] = 3
    service = serve(wind, steps[10:], replayed(wind.groups, steps), warm_start=tmp_path / "out")
    assert service.restores() == {("north", "warm_start"): 1, ("hill", "warm_start"): 1}
    wind.assert_equals(replayed(wind.groups, steps))


def test_a_reset_beside_a_running_instance(deploy):
    wind = deploy("north", "south")
    steps, service = history(wind.groups, 20), wind.service().ready()
    wind.send(steps[:10])
    wind.wait_for(replayed(wind.groups, steps[:10]))
    assert cli(wind, "state", "reset", "north").exit_code == 1, "it asks first"
    assert cli(wind, "state", "reset", "north", "--yes").exit_code == 0
    wind.send(steps[10:])
    north, south = ({name: config} for name, config in wind.groups.items())
    wind.assert_equals(replayed(north, steps[:10]) + replayed(north, steps[10:]) + replayed(south, steps))
    assert service.restores()["north", "fresh"] == 2
    until(lambda: any(record.value() is None for record in wind.read("state")), "tombstones")
