"""What earlier versions stored must open for ever. Never rewrite a sample: add one for a new version."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adapters.service import entries
from adapters.service.group import Group, Outcome
from streamer import Close, Engine, GroupConfig, PressureField, Restriction, Sample, WeatherWind
from streamer.records import Issue, Reissue
from streamer.state import snapshot
from tests import weather

SAMPLES = Path(__file__).with_name("samples")
SITES = [{"site": "a", "latitude": 50.5, "longitude": 4.5}, {"site": "b", "latitude": 50.5, "longitude": 5.0}]
CONFIG = GroupConfig(step="1h", sites=SITES, estimators=["persistence"])
T = 1_420_070_400
GRID = np.arange(48.0, 54), np.arange(1.0, 9), 1000 + np.arange(48).reshape(6, 8) / 4
RECORDS = [
    WeatherWind(T, T + 3600, "a", 8.2, 190.0),
    WeatherWind(T, T + 7200, "a", 8.9),
    PressureField(T, T, *GRID),
    Sample(T, "a", 7.1, 182.0, 0.8, 642.8, 1013.2),
    Sample(T, "b", power=0.0, curtailed=True, available=False),
    Close(T),
    Sample(T + 3600, "a", 7.5, 185.0, power=700.0),
]
NEXT = [Sample(T + 3600, "b", 6.0), Close(T + 3600)]
NEW_IN_2 = [
    WeatherWind(T, T + 3600, "a", 8.2, 190.0, "icon_eu", 100.0, 11.5),
    WeatherWind(T, T + 3600, "a", source="vendor-a", power=812.0),
    WeatherWind(T, T + 3600, "a", 8.2, source="gfs"),
    WeatherWind(T, T + 3600, "a", 6.1, height=10.0),
    WeatherWind(T, T + 3600, "a", temperature=0.0),
    WeatherWind(T, T + 3600, "a", power=0.0),
    Issue(T + 3600),
]


def lines(version):
    return (SAMPLES / f"log-{version}.jsonl").read_bytes().splitlines()


def logged(version=1):
    return [entry for line in lines(version) for entry in entries.decode(line)]


def test_the_log_of_version_2_opens():
    np.testing.assert_equal([record for entry in logged(2) for record in entry.records], RECORDS[:1] + NEW_IN_2)


def test_a_temperature_opens_from_a_log_of_version_2():
    (entry,) = logged("2-temperature")
    assert repr(entry.records) == repr([Sample(T, "a", 7.1, power=642.8, temperature=-2.5)])
    assert [entries.encode([entry])] == lines("2-temperature")


def test_restrictions_open_from_a_log_of_version_2():
    (entry,) = logged("2-restrictions")
    expected = [
        Restriction(T, "gearbox", T + 3600, T + 7200, "a", available=0.0),
        Restriction(T, "grid", T + 3600, limit=3000.0),
        Restriction(T, "old", T, cancelled=True),
    ]
    assert repr(entry.records) == repr(expected)
    assert [entries.encode([entry])] == lines("2-restrictions")


def test_what_needs_nothing_new_is_written_as_the_release_wrote_it():
    for line in lines(1):
        if b'"pressure"' not in line:  # its packed bytes depend on the version of zstd
            assert entries.encode(entries.decode(line)) == line
    assert json.loads(entries.encode(logged()))["version"] == 1


@pytest.mark.parametrize("record", NEW_IN_2)
def test_one_new_record_makes_its_line_version_2(record):
    line = entries.encode([*logged(), entries.Entry({}, 0, 0.0, [RECORDS[0], record]), *logged()[:1]])
    assert json.loads(line)["version"] == 2
    assert repr(entries.decode(line)[-2].records) == repr([RECORDS[0], record])


def test_the_log_of_version_1_opens_and_continues():
    np.testing.assert_equal([record for entry in logged() for record in entry.records], RECORDS)
    group, outcome = Group(Engine(CONFIG)), Outcome()
    group.apply([*logged(), *logged(), entries.Entry({}, 0, 0.0, NEXT)], outcome)
    expected = weather.run(Engine(CONFIG), RECORDS + NEXT)
    assert [message.to_json() for message in outcome.messages] == [message.to_json() for message in expected]
    assert outcome.steps == 2


def test_a_checkpoint_of_version_1_keeps_its_deadlines_and_drops_redeliveries():
    engine, outcome = Engine(CONFIG), Outcome()
    weather.run(engine, RECORDS)
    group = Group.from_checkpoint((SAMPLES / "checkpoint-1.head").read_bytes() + engine.snapshot())
    assert (group.clock.reported(), group.clock.next_deadline()) == (T, T + 3601 + 120)
    group.apply([entry for entry in logged() if entry.source], outcome)
    assert outcome == Outcome()


def test_a_checkpoint_of_version_2_keeps_the_issue_clock_and_a_batch_under_way():
    engine = Engine(GroupConfig(**CONFIG.model_dump(exclude_unset=True), issue_every="1h"))
    weather.run(engine, [Sample(T - 7200, "a", 7.0), Sample(T - 3600, "a", 7.5)])
    group = Group.from_checkpoint((SAMPLES / "checkpoint-2.head").read_bytes() + engine.snapshot())
    for again in group, Group.from_checkpoint(group.checkpoint()):
        assert (again.issues.since, again.issues.last, again.issues.live) == (T - 3600, T, True)
        again.clock.saw(Sample(T - 7200, "a", 7.0), T + 350)  # not a gain, so it renews nothing
        assert again.clock.next_deadline() == T + 300 + 120


def test_changes_and_parts_open_from_a_log_and_from_a_checkpoint_of_version_2():
    (line,) = lines("2-changes")
    assert entries.encode(entries.decode(line)) == line
    from_log, engine = Group(Engine(CONFIG)), Engine(CONFIG)
    from_log.apply(entries.decode(line), Outcome())
    weather.run(engine, [Sample(T, "b", 6.0), Sample(T, "b", power=300.0)])
    for group in (
        from_log,
        Group.from_checkpoint((SAMPLES / "checkpoint-2-changes.head").read_bytes() + engine.snapshot()),
    ):
        assert (group.clock.open, group.clock.parts.finished) == ([T, T + 3600], {"b": T - 3600})
        group.apply([entries.own(Close(T + 3600))], outcome := Outcome())
        assert [record[:3] for record in outcome.records[:-1]] == [(T, "a", 7.0), (T + 3600, "a", 8.0)]


@pytest.mark.parametrize(("issue_every", "version"), [(None, 1), ("1h", 2)])
def test_a_checkpoint_has_the_lowest_version_that_holds_it(issue_every, version):
    data = Group(Engine(CONFIG.model_copy(update={"issue_every": issue_every and CONFIG.step}))).checkpoint()
    assert snapshot.decode(data[4 : 4 + int.from_bytes(data[:4], "little")])["version"] == version


def test_a_reissue_and_its_news_open_from_a_log_and_a_checkpoint_of_version_3():
    assert [entries.encode(logged(3))] == lines(3)
    engine, outcome = Engine(CONFIG.model_copy(update={"reissue": True})), Outcome()
    group = Group.from_checkpoint((SAMPLES / "checkpoint-3.head").read_bytes() + engine.snapshot())
    group.apply([entries.own(Reissue(T + 50)), *logged(3)], outcome)
    assert [message.body["issued"] for message in outcome.messages] == ["2015-01-01T00:01:40Z"] * 2


def test_topic_ids_open_from_a_log_and_from_a_checkpoint_of_version_3():
    log = logged("1-origins")
    assert [entries.encode(log)] == lines("1-origins")
    assert [(entry.topic_id, entry.epoch) for entry in log] == [("old", 3), ("old", 3), ("new", 0)]
    from_log, engine = Group(Engine(CONFIG)), Engine(CONFIG)
    from_log.apply(log, outcome := Outcome())
    assert (outcome.replaced, from_log.engine.open_steps()) == ({"measurements": "new"}, [T, T + 3600])
    weather.run(engine, [record for entry in log for record in entry.records])
    saved = Group.from_checkpoint((SAMPLES / "checkpoint-3-origins.head").read_bytes() + engine.snapshot())
    for group in from_log, saved:
        group.apply(log, outcome := Outcome())
        assert outcome == Outcome()
        # Only its epoch tells this record from the one that had its offset before the partition was truncated.
        group.apply([log[-1]._replace(epoch=1, records=[Sample(T + 7200, "a", 7.0)])], Outcome())
        assert group.engine.open_steps() == [T, T + 3600, T + 7200]


def test_what_a_migration_changes_is_logged_under_the_same_settings(caplog):
    group = Group(Engine(CONFIG))
    assert (group.under(CONFIG), caplog.records) == (group, [])
    group.engine.changes = ["The input gust is new."]
    assert group.under(CONFIG) is group
    assert [record.changes for record in caplog.records] == [["The input gust is new."]]


@settings(derandomize=True, deadline=None)
@given(st.text(min_size=1), st.lists(st.floats(allow_infinity=False), min_size=5, max_size=5), st.booleans())
def test_a_sample_comes_back_exactly(site, numbers, flag):
    entry = entries.Entry({"file": "stdin", "line": 1}, 0, 1.5, [Sample(T, site, *numbers, flag, not flag)])
    assert repr(entries.decode(entries.encode([entry]))) == repr([entry])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b'{"version": 4}', "newer version"),
        (b"[]", "did not write"),
        (None, "did not write"),
        (b"\xff", "did not write"),
    ],
)
def test_a_record_that_cannot_be_read_is_never_skipped(data, cause):
    with pytest.raises(entries.LogError, match=cause):
        entries.decode(data)
