"""The replication that exactly-once rests on, as `run` creates it and as `run` and `check` find it."""

from contextlib import closing

import pytest
from click.testing import CliRunner
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from adapters.cli.main import windstreamer
from adapters.errors import UserError
from adapters.kafka.topics import replication
from adapters.kafka_config import needed_roles
from tests.broker import Broker, missing_tools
from tests.broker.deployment import Deployment, group, history, replayed, until
from tests.broker.fixtures import require

pytestmark = pytest.mark.kafka


def check(wind):
    return CliRunner().invoke(windstreamer, ["check", "--config", str(wind.config)], catch_exceptions=False)


def set_in_sync(wind, topic, count):
    entry = ConfigEntry("min.insync.replicas", str(count), incremental_operation=AlterConfigOpType.SET)
    resource = ConfigResource("topic", topic, incremental_configs=[entry])
    wind.admin.incremental_alter_configs([resource])[resource].result()


def test_a_first_start_with_a_broker_down_creates_topics_for_three(deploy, cluster):
    wind, down = deploy(), next(broker for broker in cluster.brokers.values() if broker is not cluster.controller())
    down.stop()
    until(lambda: len(cluster.metadata().brokers) == 2, "the cluster to miss it")
    assert "with 3 replicas" in check(wind).output
    steps = history(wind.groups, 2)
    wind.service().ready()
    wind.send(steps)
    wind.assert_equals(replayed(wind.groups, steps))
    topics = cluster.metadata().topics
    for name in map(wind.topic, (*needed_roles(wind.groups), "restrictions")):
        assert {len(partition.replicas) for partition in topics[name].partitions.values()} == {3}
        (settings,) = wind.admin.describe_configs([ConfigResource("topic", name)]).values()
        assert settings.result()["min.insync.replicas"].value == "2"


def test_weak_topics_are_named_and_counted_until_they_are_mended(deploy, cluster, caplog, monkeypatch):
    monkeypatch.setattr(replication, "WATCH_INTERVAL", 0.3)
    wind = deploy()
    safe = {"min.insync.replicas": "2"}
    weak = {
        "state": (3, {"cleanup.policy": "compact", "min.insync.replicas": "1"}, "only one broker has"),
        "forecasts": (2, {}, "have only 2 replicas"),
        "ramps": (3, safe | {"unclean.leader.election.enable": "true"}, "a broker that is behind"),
        "nwp": (3, {"min.insync.replicas": "3"}, "no write while any broker is down"),
    }
    wanted = [NewTopic(wind.topic(role), 2, count, config=settings) for role, (count, settings, _) in weak.items()]
    for created in wind.admin.create_topics(wanted).values():
        created.result()
    set_in_sync(wind, "__consumer_offsets", 1)
    until(lambda: all(map(wind.partitions, weak)), "the topics")
    monitor = wind.service().ready().monitor
    until(lambda: monitor.weak_topics == 5, "the count")
    checked = check(wind)
    assert checked.exit_code == 0
    harms = {wind.topic(role): harm for role, (*_, harm) in weak.items()} | {"__consumer_offsets": "only one broker"}
    for text in checked.output, caplog.text:
        for topic, harm in harms.items():
            assert any(topic in line and harm in line for line in text.splitlines())
    for topic in wind.topic("state"), wind.topic("nwp"), "__consumer_offsets":
        set_in_sync(wind, topic, 2)
    until(lambda: monitor.weak_topics == 2, "the count to fall")
    assert caplog.text.count("have only 2 replicas") == 1
    assert "With fewer than 3 replicas" in check(deploy(replication_factor=1)).output


def test_a_cluster_whose_other_brokers_have_never_come_gets_no_topics(tmp_path, monkeypatch):
    require(missing_tools())
    monkeypatch.setattr(replication, "COORDINATOR_PATIENCE", 0.5)
    meant_for_three = {"offsets.topic.replication.factor": 3, "transaction.state.log.replication.factor": 3}
    with (
        Broker(tmp_path / "kafka", settings=meant_for_three) as first,
        closing(Deployment(first.address, tmp_path, {"north": group("north")})) as wind,
    ):
        checked = check(wind)
        assert (checked.exit_code, checked.output.count("no coordinator for a consumer group. Start all")) == (1, 1)
        with pytest.raises(UserError, match="Start all its brokers"):
            wind.service().ready()
        assert not any(map(wind.partitions, needed_roles(wind.groups)))
