"""`check` and `run` on topics that are missing or wrongly set."""

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import NewPartitions

from adapters.cli.main import windstreamer
from adapters.errors import UserError
from adapters.kafka_config import needed_roles
from tests.broker import free_port
from tests.broker.deployment import group, history, replayed, until, write_config


def cli(config, *arguments):
    return CliRunner().invoke(windstreamer, [*map(str, arguments), "--config", str(config)], catch_exceptions=False)


def assert_refused(wind, cause):
    checked = cli(wind.config, "check")
    assert checked.exit_code == 1
    assert cause in checked.stdout
    with pytest.raises(UserError, match=cause):
        wind.service().ready()


@pytest.mark.kafka
def test_check_changes_nothing_and_run_creates_topics_that_pass_it(deploy):
    wind = deploy()
    before = cli(wind.config, "check")
    assert (before.exit_code, "`run` will create" in before.stdout) == (0, True)
    assert not any(map(wind.partitions, needed_roles(wind.groups)))
    wind.service().ready()
    assert not wind.partitions("scenarios")
    after = cli(wind.config, "check").stdout
    assert "All topics exist" in after
    assert {line.split()[0] for line in after.splitlines()} == {"ok"}


@pytest.mark.kafka
@pytest.mark.parametrize(
    ("role", "partitions", "settings", "cause"),
    [
        ("state", 2, {"cleanup_policy": "compact,delete"}, "--add-config cleanup.policy=compact"),
        ("state", 2, {"cleanup_policy": "compact", "max_message_bytes": 100_000}, "--add-config max.message.bytes="),
        ("log", 2, {"cleanup_policy": "compact"}, "--add-config cleanup.policy=delete"),
        ("log", 5, {}, "has 5 partitions, and kafka.partitions is 2"),
    ],
)
def test_a_wrong_topic_is_refused_with_its_remedy(deploy, role, partitions, settings, cause):
    wind = deploy()
    wind.create(role, partitions, **settings)
    assert_refused(wind, cause)


@pytest.mark.kafka
def test_paths_are_refused_by_a_small_topic_and_published_once_to_the_one_that_run_creates(deploy):
    wind = deploy(groups={"north": group("north", horizon="48h", scenarios=1000), "hill": group("hill")})
    wind.create("scenarios", 1, max_message_bytes=200_000)
    assert_refused(wind, "takes 200,000 bytes a message, and the paths of group north can need 437,152")
    wind.delete("scenarios")
    steps = history(wind.groups, 3)
    wind.service().ready()
    wind.send(steps)
    wind.assert_equals(replayed(wind.groups, steps))
    paths = wind.read("scenarios")
    assert [record.key() for record in paths] == [b"north"] * 3
    assert all(200_000 < len(record.value()) < 437_152 for record in paths)


@pytest.mark.kafka
def test_a_risky_topic_draws_a_warning(deploy):
    wind = deploy()
    wind.create("log", 2, retention_ms=3_600_000)
    wind.create("measurements", 1, cleanup_policy="compact")
    wind.create("ramps", 1, max_message_bytes=10_000)
    wind.create("forecasts", 1, cleanup_policy="compact")
    checked = cli(wind.config, "check")
    assert (checked.exit_code, checked.stdout.count("warning ")) == (0, 3)


@pytest.mark.kafka
def test_a_topic_that_cannot_be_created(deploy):
    assert_refused(deploy(replication_factor=99), "cannot be created")


@pytest.mark.kafka
@pytest.mark.parametrize("change", ["log", "state", "partitions"])
def test_internal_topics_in_use_cannot_be_swapped(deploy, change):
    wind = deploy()
    steps = history(wind.groups, 2)
    wind.send(steps)
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    if change == "partitions":
        for grown in wind.admin.create_partitions([NewPartitions(wind.topic(r), 3) for r in ("log", "state")]).values():
            grown.result()
        until(lambda: len(wind.partitions("log")) == len(wind.partitions("state")) == 3)
        wind.kafka["partitions"] = 3
        assert_refused(wind, "saved over 2 partitions, not 3")
    else:
        wind.delete(change)
        assert_refused(wind, "is missing")
    assert cli(wind.config, "state", "inspect").exit_code == (change == "state")


@pytest.mark.parametrize(
    "command", [["check"], ["run"], ["send", "data.csv"], ["state", "inspect"]], ids=lambda c: c[0]
)
def test_an_unreachable_broker_is_named(tmp_path, monkeypatch, command):
    monkeypatch.setattr("adapters.kafka.service.CONNECT_PATIENCE", 0.6)
    monkeypatch.setattr("adapters.monitoring.logs.set_up_logs", lambda level: None)
    monkeypatch.setattr("sys.setswitchinterval", lambda seconds: None)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data.csv").write_text("time,site,speed\n2015-01-01T00:00:00Z,north-s0,5\n")
    address = f"127.0.0.1:{free_port()}"
    config = write_config(tmp_path / "wind.toml", {"north": group("north")}, kafka={"bootstrap_servers": address})
    failed = cli(config, *command)
    assert failed.exit_code == 1
    assert f"Cannot connect to Kafka at {address}: the connection was refused" in failed.output
