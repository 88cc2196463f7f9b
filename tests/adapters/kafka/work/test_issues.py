"""Groups with `issue_every`, on the shortest step and the real clock."""

import json
import time
from collections import Counter

import pytest
from confluent_kafka import TopicPartition

from adapters.service import entries
from streamer import Close, Engine, WeatherWind
from streamer.records import Issue
from streamer.times import format_time
from tests import weather
from tests.adapters.kafka.state.test_state import cli
from tests.broker.deployment import STREAMS, differences, group, history, issue_counts, until

pytestmark = pytest.mark.kafka

EXACT = {"lost": 0, "repeated": 0, "changed": 0}


def clocked(*names):
    return {name: group(name, step="10s", issue_every="10s", horizon="10min", grace="1s") for name in names}


def now():
    return int(time.time()) // 10 * 10


def published(wind):
    return [record.value() for record in wind.read(*STREAMS)]


def issued_after(wind, moment):
    """Wait until every group has issued for a time after `moment`."""

    def done():
        latest = [max(issue_counts(wind.published(), name), default=0) for name in wind.groups]
        return min(latest) > moment

    until(done, "an issue")


def has_issued(wind, folder, moment):
    """A warm start, and the engine that it holds, for `north` with a last issue at that moment."""
    engine = Engine(wind.groups["north"], "north")
    engine.apply(Issue(moment))
    (folder / "north.snapshot").write_bytes(engine.snapshot())
    return engine


def test_with_no_measurement_each_issue_appears_once_through_kills_and_hand_overs(deploy, monkeypatch):
    async def keep_the_log(store):
        pass

    monkeypatch.setattr("adapters.kafka.state.transactor.Transactor._trim", keep_the_log)
    wind = deploy(groups=clocked("north", "hill"), session_timeout="2s")

    def send_a_run(speed):
        issued = int(time.time())
        wind.send(
            [[WeatherWind(issued, now() + lead, "north-s0", speed, 200.0, "icon", 80.0) for lead in (0, 600, 1200)]]
        )

    for speed, delay in (6.0, 1.1), (8.0, 0.5):  # killed while an issue goes out, and while one waits
        daemon = wind.daemon().ready()
        send_a_run(speed)
        time.sleep(now() + 10 + delay - time.time())
        daemon.kill()
    first, second = wind.service().ready(), wind.service().ready()
    until(lambda: len(first.monitor.groups) == len(second.monitor.groups) == 1, "one group each")
    send_a_run(10.0)
    issued_after(wind, time.time())
    first.stop()
    issued_after(wind, time.time())
    second.stop()

    messages, log, expected = published(wind), wind.read("log"), []
    for name, config in wind.groups.items():
        counts = issue_counts(messages, name)
        assert counts == dict.fromkeys(range(min(counts), max(counts) + 1, 10), 1)
        assert len(counts) >= 4
        own = [entry for record in log if record.key() == name.encode() for entry in entries.decode(record.value())]
        records = [record for entry in own for record in entry.records]
        expected += weather.as_json(
            weather.run(Engine(config, name), [r for r in records if r != Issue(max(counts) + 10)])
        )
    assert differences(messages, expected) == EXACT
    assert wind.read("rejected", "measurements") == []


def test_missed_issues_stand_among_the_closes_of_the_backlog(deploy, tmp_path):
    wind, start = deploy(groups=clocked("north")), now() - 300
    engine, steps = has_issued(wind, tmp_path, start - 10), history(wind.groups, 30, start=start)
    wind.create("measurements", 5)
    wind.send(steps[:10] + steps[15:], keyed=False, sticky_partitioning_linger_ms=0)
    service = wind.service(warm_start=tmp_path)
    issued_after(wind, steps[-1][0].time)
    service.stop()
    messages, records = published(wind), []
    for n, moment in enumerate(range(start, max(issue_counts(messages, "north")) + 1, 10)):
        records += [*steps[n], Close(moment), Issue(moment)] if n < 10 or 15 <= n < 30 else [Issue(moment)]
    assert differences(messages, weather.as_json(weather.run(engine, records))) == EXACT
    assert wind.read("rejected") == []


def test_a_group_that_only_issues_is_saved_trimmed_and_inspected(deploy, tmp_path):
    wind = deploy(groups=clocked("north"), snapshot_interval="0s")
    has_issued(wind, tmp_path, now() - 100)
    service = wind.service(warm_start=tmp_path)
    issued_after(wind, now() - 20)
    until(lambda: not wind.read("log"), "a trimmed log")
    service.stop()
    summary = json.loads(cli(wind, "state", "inspect").stdout)
    assert (summary["closed"], len(summary["snapshots"])) == (None, 2)
    assert summary["issued"] == format_time(max(issue_counts(published(wind), "north")))


def test_a_log_that_has_expired_repeats_no_issue(deploy, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("adapters.kafka.work.snapshotter.SNAPSHOTS_AT_STOP", 0)
    monkeypatch.setattr("adapters.service.unsaved.REPLAY_IN_A_LULL", 1000)
    wind = deploy(groups=clocked("north"))
    has_issued(wind, tmp_path, now() - 100)
    service = wind.service(warm_start=tmp_path)
    issued_after(wind, now() - 20)
    service.stop()
    (deletion,) = wind.admin.delete_records([TopicPartition(wind.topic("log"), 0, -1)]).values()
    deletion.result()
    service = wind.service().ready()
    issued_after(wind, max(issue_counts(published(wind), "north")))
    service.stop()
    assert "The log has lost records" in caplog.text
    assert set(issue_counts(published(wind), "north").values()) == {1}


def test_send_leaves_the_issues_of_a_history_to_the_wall_clock(deploy, tmp_path):
    wind = deploy(groups=clocked("north"))
    rows = [f"{format_time(s.time)},{s.site},{s.speed}\n" for step in history(wind.groups, 5) for s in step]
    (tmp_path / "data.csv").write_text("time,site,speed\n" + "".join(rows))
    assert cli(wind, "send", tmp_path / "data.csv").stdout == ""
    assert Counter(record.key() for record in wind.read("measurements")) == {b"north-s0": 5, b"north-s1": 5}
