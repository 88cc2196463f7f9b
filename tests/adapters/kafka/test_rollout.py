"""A new instance beside a healthy one, as in a rolling update, and what `check` foresees of it."""

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.kafka import instance, readiness
from adapters.kafka.routing.router import Router
from adapters.service.group import Group
from streamer import Engine
from tests.broker.deployment import group, history, issue_counts, replayed, until

pytestmark = pytest.mark.kafka


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(readiness, "REHEARSAL_INTERVAL", 0.5)
    monkeypatch.setattr(instance, "LONGEST_BACKOFF", 0.25)
    monkeypatch.setattr("adapters.kafka.lag.INTERVAL", 0.2)


def cli(wind, *arguments):
    return CliRunner().invoke(windstreamer, [*arguments, "--config", str(wind.config)], catch_exceptions=False)


def unready(service, cause):
    return until(lambda: cause in (reason := service.monitor.not_ready or "") and reason, cause)


def learn(wind, steps):
    """Leaves a snapshot that has taken these steps."""
    service = wind.service().ready()
    wind.send(steps)
    wind.wait_for(replayed(wind.groups, steps))
    service.stop()


def test_a_config_that_would_stop_a_group_takes_nothing_from_the_healthy_instance(deploy):
    wind = deploy("north", "hill")
    groups, steps = dict(wind.groups), history(wind.groups, 6)
    learn(wind, steps[:3])
    old = wind.service().ready()
    faulty = [
        ({"hill": group("hill", step="30min")}, {}, "hill: the state was learned on a step of 1h"),
        ({name: group(name, step="30min") for name in groups}, {}, "the config says 30min"),
        ({name: group(f"other-{name}") for name in groups}, {}, "are all rejected, as unknown_site"),
        ({}, {"topics": {"measurements": wind.topic("misspelt")}}, "has never had a message"),
        ({}, {"start_at": "2126-01-01"}, "are all for times before kafka.start_at"),
    ]
    for changed, kafka, cause in faulty:
        wind.groups, before = groups | changed, wind.kafka
        wind.kafka = before | kafka
        checked = cli(wind, "check")
        assert checked.exit_code == 1
        assert cause.removeprefix("hill: ") in checked.output
        assert cause in unready(wind.service(), "standing back")
        wind.kafka = before
    wind.groups = groups
    wind.send(steps[3:])
    wind.wait_for(replayed(groups, steps))
    assert old.monitor.not_ready is None
    assert old.restores() == {("north", "snapshot"): 1, ("hill", "snapshot"): 1}
    for new in wind.instances[2:]:
        new.stop()
        assert (new.error, new.monitor.groups, new.monitor.inputs["measurements"]) == (None, {}, 0)
    wind.assert_equals(replayed(groups, steps))


def test_a_config_that_rejects_all_input_is_caught_before_any_snapshot_holds_some(deploy, monkeypatch):
    monkeypatch.setattr("adapters.service.unsaved.Unsaved.is_due", lambda *_: False)
    wind = deploy()
    steps = history(wind.groups, 3)
    wind.service().ready()
    wind.send(steps)
    wind.wait_for(replayed(wind.groups, steps))
    wind.groups = {"north": group("other")}
    assert cli(wind, "check").exit_code == 1
    assert "as unknown_site" in unready(wind.service(), "standing back")


def test_with_every_group_stopped_no_instance_is_ready_not_even_one_that_holds_none(deploy):
    wind = deploy()
    steps = history(wind.groups, 3)
    learn(wind, steps[:2])
    wind.groups = {"north": group("north", step="30min")}
    both = wind.service(), wind.service()
    wind.send(steps[2:])
    for service in both:
        unready(service, "every group has stopped; north")
    assert sorted(len(service.monitor.groups) for service in both) == [0, 1]


def test_a_group_that_has_stopped_already_holds_up_no_rollout(deploy):
    wind = deploy("north", "hill")
    steps = history(wind.groups, 4)
    learn(wind, steps[:2])
    wind.groups["hill"] = group("hill", step="30min")
    old = wind.service().ready()
    wind.send(steps[2:])
    wind.groups["north"] = group("north", sites=3)
    checked = cli(wind, "check").output
    assert "Group hill cannot run" in checked
    assert "The state of group north will change. Sites added, which start to learn now: north-s2." in checked
    new = wind.service().ready()
    until(lambda: len(old.monitor.groups) == len(new.monitor.groups) == 1, "one group each")
    old.stop()
    until(lambda: len(new.monitor.groups) == 2, "both groups")
    assert new.ready().monitor.groups["hill"].failure


def test_an_instance_that_cannot_open_a_groups_state_is_not_ready_though_its_other_groups_run(deploy, monkeypatch):
    """As after a return to an older version. The group has stopped already when the second instance comes."""
    wind, state, notices = deploy("north", "hill"), Group._state, []
    steps = history(wind.groups, 4)
    with monkeypatch.context() as newer:
        newer.setattr(Group, "_state", lambda group: state(group) | ({"version": 99} if group.name == "hill" else {}))
        learn(wind, steps[:2])
    monkeypatch.setattr("adapters.monitoring.monitor.notify", lambda *lines: notices.extend(lines))
    cause = "the state of a group cannot be opened; hill: its state was saved by a newer windstreamer"
    unready(first := wind.service(), cause)
    until(lambda: "READY=1" in notices, "the notice without which systemd would kill it")
    wind.send(steps[2:])
    until(lambda: issue_counts(wind.published(), "north").total() == 4, "the other group's forecasts")
    second = wind.service()
    until(lambda: len(first.monitor.groups) == len(second.monitor.groups) == 1, "one group each")
    unready(second, cause)


def test_a_group_that_fails_only_on_the_new_instance_halts_the_rollout(deploy, monkeypatch):
    wind = deploy("north", "hill")
    old, new = wind.service().ready(), wind.service().ready()
    until(lambda: len(old.monitor.groups) == len(new.monitor.groups) == 1, "one group each")
    (moved,), apply = new.monitor.groups, Engine.apply
    monkeypatch.setattr(Engine, "apply", lambda engine, record: 1 / (engine.name != moved) and apply(engine, record))
    wind.send(history(wind.groups, 1))
    assert "ZeroDivisionError" in unready(new, f"a group has stopped on this instance; {moved}")
    old.ready()


@pytest.mark.parametrize(("role", "part"), [("log", "router"), ("forecasts", "worker")])
def test_a_part_that_restarts_for_ever_stays_unready_and_its_lag_shows(deploy, role, part):
    wind = deploy()
    steps, service = history(wind.groups, 3), wind.service().ready()
    monitor, topic = service.monitor, "measurements" if part == "router" else "log"
    wind.alter(role, max_message_bytes=100)
    wind.send(steps)
    unready(service, f"{part} keeps failing")
    until(lambda: monitor.lags.get(topic), "the lag")
    restarts, reasons = monitor.restarts[part], set()
    until(lambda: reasons.add(monitor.not_ready) or monitor.restarts[part] > restarts + 1, "more restarts")
    assert None not in reasons
    if part == "router":
        until(lambda: monitor.lags[topic] == 6, "all the input to count")
    wind.alter(role, max_message_bytes=1 << 20)
    service.ready()
    until(lambda: not any(monitor.lags.values()), "the lag to go")
    wind.assert_equals(replayed(wind.groups, steps))


def test_the_lag_of_stuck_routers_adds_up_to_what_waits(deploy, monkeypatch):
    async def hang(router, *_):
        await router._instance.stop.wait()

    monkeypatch.setattr(Router, "_forward", hang)
    wind = deploy("north", "hill")
    wind.create("measurements", 4)
    monitors = [wind.service().ready().monitor for _ in range(2)]
    for partition in 0, 1, 2, 3, 3:
        wind.put("measurements", b"{}", partition=partition)
    until(lambda: sorted(monitor.lags.get("measurements", 0) for monitor in monitors) == [2, 3], "each one's share")


def test_the_log_is_measured_as_the_broker_has_it(deploy, monkeypatch):
    monkeypatch.setattr("adapters.kafka.lag.DISK_INTERVAL", 0)
    wind = deploy()
    monitor = wind.service().ready().monitor
    for _ in range(3):
        wind.put("log", bytes(500_000), key=b"of another config", partition=0)
    until(lambda: monitor.log_records == {0: 3} and monitor.log_bytes.get(0, 0) > 1_500_000, "its size")
    assert monitor.log_bytes[0] < 1_501_000
