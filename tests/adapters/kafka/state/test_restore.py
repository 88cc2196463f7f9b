"""What a takeover has to read and replay."""

import time

import pytest

from adapters.kafka.state.ledger import LEDGER_KEY, PartitionLedger
from streamer import Close, Engine
from tests.adapters.kafka.state.test_state import no_snapshot_at_stop, serve  # noqa: F401
from tests.broker.deployment import PATIENCE, history, replayed, until

pytestmark = [pytest.mark.kafka, pytest.mark.usefixtures("no_snapshot_at_stop")]


def test_each_replays_its_own_stretch_and_one_that_fails_stops_alone(deploy, monkeypatch):
    wind = deploy("north", "south", "hill", partitions=1)
    steps = history(wind.groups, 24)

    def expected(end, hill_end=None):
        ends = {"north": end, "south": end, "hill": hill_end or end}
        return [message for name in ends for message in replayed({name: wind.groups[name]}, steps[: ends[name]])]

    def apply(engine, record, original=Engine.apply):
        if engine.name == "hill" and record == Close(steps[3][0].time):
            raise ZeroDivisionError
        return original(engine, record)

    serve(wind, steps[:6], expected(6))
    # A changed setting has `south` saved at the next start, and not the others.
    wind.groups["south"] = wind.groups["south"].model_copy(update={"grace": 2 * wind.groups["south"].grace})
    serve(wind, steps[6:12], expected(12))
    without_hill = expected(18, hill_end=12)
    with monkeypatch.context() as patch:
        patch.setattr(Engine, "apply", apply)
        service = serve(wind, steps[12:18], without_hill)
    assert service.restores() == {("north", "snapshot"): 1, ("south", "snapshot"): 1}
    serve(wind, steps[18:], expected(24))
    wind.assert_equals(expected(24))
    assert not wind.rejected()


def test_a_slow_group_is_saved_before_its_restore_must_read_far(deploy, monkeypatch):
    monkeypatch.setattr("adapters.kafka.work.snapshotter.LONGEST_SCAN", 10)
    wind = deploy("north", "south", "hill", partitions=1)
    slow, busy = ({name: wind.groups[name]} for name in ("north", "south"))
    wind.service().ready()
    wind.send(history(slow, 1))
    wind.wait_for(replayed(slow, history(slow, 1)))
    wind.send(history(busy, 20))

    def snapshots():
        last = [record.value() for record in wind.read("state") if record.key() == LEDGER_KEY][-1]
        return {
            name: len(account.snapshots) for name, account in PartitionLedger.model_validate_json(last).groups.items()
        }

    until(lambda: snapshots()["north"] == 2, "a snapshot")
    assert snapshots()["hill"] == 1, "it has had no input, so it has nothing to read"


def test_a_group_is_saved_for_an_instance_that_joins(deploy, monkeypatch):
    monkeypatch.setattr("adapters.kafka.work.snapshotter.SNAPSHOTS_AT_STOP", PATIENCE)
    for module in "snapshotter", "membership":
        monkeypatch.setattr(f"adapters.kafka.work.{module}.HAND_OVER_PATIENCE", PATIENCE)
    wind = deploy("north", "hill")
    steps, first = history(wind.groups, 20), wind.service().ready()
    so_far, expected = replayed(wind.groups, steps[:10]), replayed(wind.groups, steps)
    wind.send(steps[:10])
    wind.wait_for(so_far)
    applied = []

    def apply(engine, record, original=Engine.apply):
        if engine.name in wind.groups:
            applied.append(record)
        return original(engine, record)

    def slow(engine, original=Engine.snapshot):
        time.sleep(1)
        return original(engine)

    monkeypatch.setattr(Engine, "apply", apply)
    monkeypatch.setattr(Engine, "snapshot", slow)
    second = wind.service().ready()
    until(lambda: second.restores() and len(first.monitor.groups) == 1, "one group each")
    assert applied == [], "nothing was replayed"
    assert first.monitor.restarts["worker"] == 0, "the first was not fenced while it saved"
    wind.send(steps[10:])
    wind.assert_equals(expected)
