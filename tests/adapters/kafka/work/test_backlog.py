"""A backlog of many windows, in the layouts in which histories are sent."""

import asyncio
import json
import random
import threading

import pytest

from adapters.intake.records.wire import to_json
from adapters.kafka.routing.router import Router
from adapters.service.group import Group
from streamer import Close, Sample
from streamer.records import Issue
from streamer.times import HOUR, format_time
from tests import weather
from tests.adapters.kafka.state.test_state import cli
from tests.adapters.kafka.work.test_issues import clocked, has_issued, issued_after, now
from tests.broker.deployment import STREAMS, differences, group, history, issue_counts, replayed, until

pytestmark = pytest.mark.kafka

WINDOW = 12


@pytest.fixture
def most_open(monkeypatch):
    """Shortens the window, and gives the most steps, runs and fields that any engine has held for later."""
    monkeypatch.setattr("adapters.service.shelf.WINDOW_STEPS", WINDOW)
    monkeypatch.setattr("adapters.kafka.routing.router.PACKED_BYTES", 2000)
    most, feed = {"steps": 0, "runs": 0, "fields": 0}, Group._feed

    def watched(self, *arguments, **options):
        feed(self, *arguments, **options)
        inputs, closed = self.engine.inputs, self.engine.closed or 0
        archives = [source.archive for source in inputs.weather.sources.values()]
        held = {
            "steps": self.engine.open_steps(),
            "runs": {issued for archive in archives for issued in (*archive.runs, *archive._loose)},
            "fields": {issued for issued, _ in inputs.fields.held},
        }
        for kind, times in held.items():
            most[kind] = max(most[kind], sum(time > closed for time in times))

    monkeypatch.setattr(Group, "_feed", watched)
    return most


def site_after_site(samples):
    return sorted(samples, key=lambda sample: sample.site)


def field_after_field(samples):
    winds = [Sample(s.time, s.site, s.speed, s.direction) for s in samples]
    return winds + [Sample(s.time, s.site, power=s.power) for s in samples]


def shuffled(samples):
    return random.Random(0).sample(samples, len(samples))


@pytest.mark.parametrize("layout", [reversed, field_after_field, shuffled])
def test_any_order_drains_a_window_at_a_time(deploy, most_open, layout):
    wind = deploy(groups={"north": group("north", estimators=["persistence"], grace="1s")})
    steps = history(wind.groups, 100)
    del steps[30:55]
    wind.create("measurements", 3)
    wind.send([layout([sample for step in steps for sample in step])], keyed=False, sticky_partitioning_linger_ms=0)
    wind.service()
    wind.assert_equals(replayed(wind.groups, steps))
    assert wind.read("rejected") == []
    assert most_open["steps"] <= 3 * WINDOW


def test_site_after_site_with_weather_and_pressure_through_restarts_on_two_instances(deploy, most_open, monkeypatch):
    monkeypatch.setattr("adapters.service.unsaved.Unsaved.is_due", lambda *_: random.random() < 0.1)
    monkeypatch.setattr("adapters.kafka.work.snapshotter.SNAPSHOTS_AT_STOP", 0)
    wind = deploy("north", "hill")
    steps = history(wind.groups, 240)
    records = [record for record in weather.with_outlooks(steps) if not isinstance(record, Close)]
    outlooks = [record for record in records if not isinstance(record, Sample)]
    expected = replayed(wind.groups, [[*outlooks, *steps[0]], *steps[1:]])
    for role in "measurements", "nwp", "pressure":
        wind.create(role, 3)
    wind.send([site_after_site([sample for step in steps for sample in step]), outlooks])
    running = [wind.service(), wind.service()]
    for share in 0.2, 0.5:
        wind.wait_for(expected[: int(share * len(expected))])
        running.pop(0).stop()
        running.append(wind.service())
    wind.assert_equals(expected)
    assert wind.read("rejected") == []
    assert most_open["steps"] <= 3 * WINDOW
    assert 0 < most_open["runs"] <= WINDOW // 2 + 2
    assert 0 < most_open["fields"] <= WINDOW // 2 + 2


def test_the_log_is_kept_for_what_is_shelved_and_an_export_holds_it(deploy, most_open, tmp_path):
    wind = deploy(groups={"north": group("north", estimators=["persistence"])}, snapshot_interval="0s")
    steps = history(wind.groups, 100)
    service = wind.service().ready()
    for part in steps[:40], steps[40:70], steps[70:]:  # the silent site holds every step open
        wind.send([step[:1] for step in part])
        saved = service.monitor.groups["north"].snapshot_time
        until(lambda saved=saved: service.monitor.groups["north"].snapshot_time != saved, "a snapshot")
    until(lambda: service.monitor.inputs["measurements"] == 100, "the router")
    service.stop()
    assert most_open["steps"] <= 3 * WINDOW
    assert json.loads(cli(wind, "state", "inspect").stdout)["open_steps"] == 100
    wind.send([step[1:] for step in steps])
    wind.service()
    wind.wait_for(replayed(wind.groups, steps))
    until(lambda: len(wind.read("log")) < 30, "a trimmed log")
    wind.assert_equals(replayed(wind.groups, steps))


def test_state_can_be_exported_after_a_log_with_shelved_input_was_replaced(deploy, most_open, tmp_path):
    wind = deploy(groups={"north": group("north", estimators=["persistence"])}, snapshot_interval="0s")
    steps = history(wind.groups, 60)
    service = wind.service().ready()
    wind.send(steps[:5])
    wind.wait_for(replayed(wind.groups, steps[:5]))
    wind.send([step[:1] for step in steps[5:]])
    until(lambda: any(b'"shelved"' in record.value() for record in wind.read("state")), "a saved shelf")
    service.stop()
    wind.delete("log")
    wind.create("log", 2)
    exported = cli(wind, "state", "export", "--out", tmp_path / "out")
    assert exported.exit_code == 0, exported.output
    assert json.loads(cli(wind, "state", "inspect").stdout)["closed"] == format_time(steps[4][0].time)


def test_a_backlog_that_is_promised_to_be_in_order_gives_output_before_it_is_read(deploy, most_open, monkeypatch):
    gate, forward = threading.Event(), Router._forward

    async def held_halfway(self, *batch):
        while not gate.is_set() and self._instance.monitor.inputs["measurements"] >= 100:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        await forward(self, *batch)

    monkeypatch.setattr(Router, "_forward", held_halfway)
    monkeypatch.setattr("adapters.kafka.routing.router.BATCH_RECORDS", 10)
    wind = deploy(groups={"north": group("north", estimators=["persistence"])}, backlog_disorder="6h")
    steps = history(wind.groups, 100)
    wind.create("measurements", 1)
    # The second site lags by as much as is allowed.
    wind.send([sorted((s for step in steps for s in step), key=lambda s: s.time + 6 * HOUR * s.site.endswith("1"))])
    wind.service()
    wind.wait_for(replayed(wind.groups, steps[:40]))
    gate.set()
    wind.assert_equals(replayed(wind.groups, steps))
    assert wind.read("rejected") == []


def test_a_first_start_begins_at_the_chosen_time_and_does_not_read_what_is_much_older(deploy, monkeypatch):
    groups = {"north": group("north", estimators=["persistence"])}
    steps = history(groups, 100)
    wind = deploy(groups=groups, start_at=format_time(steps[80][0].time))
    wind.create("measurements", 1)
    for sample in (sample for step in steps for sample in step):
        wind.producer().produce(wind.topic("measurements"), to_json(sample), timestamp=1000 * sample.time)
    assert wind.producer().flush(60) == 0
    monkeypatch.setattr("adapters.kafka.routing.router.BATCH_RECORDS", 10)
    service = wind.service()
    wind.assert_equals(replayed(groups, steps[80:]))
    assert wind.read("rejected") == []
    assert service.monitor.inputs["measurements"] <= 10 + 2 * (24 + 20)


def test_missed_issues_keep_their_places_across_the_windows(deploy, most_open, tmp_path):
    wind, start = deploy(groups=clocked("north")), now() - 450
    engine, steps = has_issued(wind, tmp_path, start - 10), history(wind.groups, 45, start=start)
    wind.create("measurements", 3)
    wind.send([site_after_site([sample for step in steps for sample in step])])
    service = wind.service(warm_start=tmp_path)
    issued_after(wind, steps[-1][0].time)
    service.stop()
    messages, records = [record.value() for record in wind.read(*STREAMS)], []
    for n, moment in enumerate(range(start, max(issue_counts(messages, "north")) + 1, 10)):
        records += [*steps[n], Close(moment), Issue(moment)] if n < len(steps) else [Issue(moment)]
    assert not any(differences(messages, weather.as_json(weather.run(engine, records))).values())
    assert most_open["steps"] <= 3 * WINDOW
