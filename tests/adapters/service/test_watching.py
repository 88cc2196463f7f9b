"""The watched restrictions file, on a clock that the test moves."""

import asyncio
import os
import subprocess

import pytest
from click.testing import CliRunner
from openpyxl import Workbook
from prometheus_client import generate_latest

from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.monitoring.metrics import registry_of
from adapters.monitoring.monitor import Monitor
from adapters.service import watching
from adapters.service.compute import Compute
from adapters.service.directory import locked
from adapters.service.entries import Entry
from adapters.service.group import Group, Outcome
from adapters.service.listing import SETTLING
from adapters.service.watching import Watch
from streamer import Engine, Restriction
from streamer.times import DAY, HOUR
from tests.broker.deployment import WINDSTREAMER, group, write_config
from tests.weather import START

GROUPS = {name: group(name, estimators=["persistence"]) for name in ("north", "hill")}
HEAD = "id,site,from,until,available\n"
A, B = "a,north-s0,2015-01-02 08:00,2015-01-02 12:00,0\n", "b,hill-s1,2015-01-03 08:00,,0.25\n"


class Instance:
    def __init__(self, folder, groups=None):
        tables = {"restrictions": {"file": "plan.csv"}, "input": {"timezone": "UTC"}}
        self.config, self.path = write_config(folder / "wind.toml", GROUPS, **tables), folder / "plan.csv"
        self.groups = groups or {name: Group(Engine(config, name)) for name, config in GROUPS.items()}
        self.now, self.logged, self.stalled = START, [], False
        self.monitor = Monitor(GROUPS, lambda: self.now)
        self.watch = Watch(
            load_settings(self.config), self.monitor, Compute(self.monitor), lambda: self.groups, self.append
        )

    async def append(self, name, entries):
        self.logged += entries
        if not self.stalled:
            self.groups[name].apply(entries, Outcome())

    def wait(self, *pauses):
        for pause in pauses:
            self.now += pause
            asyncio.run(self.watch.look(self.now))
        return self.in_force()

    def save(self, text):
        self.path.unlink(missing_ok=True) if text is None else self.path.write_text(text)
        return self.wait(1, SETTLING)

    def in_force(self, later=0):
        """By group and id, the hour of the start."""
        return {
            (name, one.id): (one.start - START) // HOUR
            for name, group in self.groups.items()
            for one in {x.id: x for x in sorted(group.engine.restrictions()) if x.issued <= self.now + later}.values()
            if not one.cancelled
        }


@pytest.fixture
def instance(tmp_path):
    instance = Instance(tmp_path)
    assert instance.save(HEAD + A + B) == {("north", "file:a"): 32, ("hill", "file:b"): 56}
    return instance


def test_rows_are_changed_moved_withdrawn_and_put_back_and_an_unchanged_file_writes_nothing(instance):
    before, logged = instance.in_force(), len(instance.logged)
    assert (instance.save(HEAD + B + A), instance.wait(100), len(instance.logged)) == (before, before, logged)
    assert instance.save(HEAD + A.replace("08:00", "09:00").replace("north", "hill")) == {("hill", "file:a"): 33}
    assert instance.save(HEAD) == {}
    assert instance.save(HEAD + A + B) == before


def test_a_row_that_went_while_the_daemon_was_stopped_is_withdrawn(instance, tmp_path):
    again = Instance(tmp_path, {name: Group.from_checkpoint(one.checkpoint()) for name, one in instance.groups.items()})
    again.now = START + HOUR
    assert again.save(HEAD + B) == {("hill", "file:b"): 56}


@pytest.mark.parametrize(
    "text",
    [None, "", HEAD[:9], HEAD + A[:20], HEAD + A + B[:-3], HEAD + A.replace("s0", "s9") + B, "PK\x03\x04 and no more"],
)
def test_a_file_that_is_half_saved_or_wrong_changes_nothing_and_raises_the_alert(instance, text):
    before, logged = instance.in_force(), len(instance.logged)
    assert (instance.save(text), instance.wait(90), len(instance.logged)) == (before, before, logged)
    assert "plan.csv" in instance.monitor.restrictions_file.fault
    assert b"restrictions_file_failing_seconds 90.0" in generate_latest(registry_of(instance.monitor))
    assert instance.save(HEAD + A.strip()) == {("north", "file:a"): 32}
    assert b"restrictions_file_failing_seconds 0.0" in generate_latest(registry_of(instance.monitor))


@pytest.mark.parametrize("header", [["id", "site", "?", "?", "available"], ["a note"] * 5, None])
def test_a_sheet_whose_header_is_spoiled_or_lost_does_not_pass_for_one_of_notes(instance, header):
    book, before = Workbook(), instance.in_force()
    book.active.append(["Ring the control room first"])
    for row in A, B:
        sheet = book.create_sheet()
        for line in HEAD, row:
            sheet.append(line.strip().split(","))
    book.save(instance.path)
    assert (instance.wait(1, SETTLING), instance.monitor.restrictions_file.fault) == (before, None)
    for cell, name in zip(sheet[1], header or [None] * 5, strict=True):
        cell.value = name
    book.save(instance.path)
    assert instance.wait(1, SETTLING) == before
    assert sheet.title in instance.monitor.restrictions_file.fault


def test_a_file_is_not_read_between_two_writes(instance):
    before = instance.in_force()
    for text in HEAD, HEAD + A, HEAD + A + B:
        instance.path.write_text(text)
        assert instance.wait(1, SETTLING - 1) == before


def test_a_file_that_never_comes_to_rest_is_reported(instance):
    for second in range(40):
        assert (instance.monitor.restrictions_file.fault is None) == (second <= 30)
        instance.path.write_text(HEAD + A + "\n" * second)
        instance.wait(1)
    assert instance.wait(SETTLING) == {("north", "file:a"): 32}


def test_a_row_replaces_what_a_replay_made_of_it_and_other_restrictions_stay(instance):
    replayed = Restriction(START + DAY, "a", START + DAY, site="north-s0", available=0.0)
    sent = Restriction(START, "grid", START, limit=5.0)
    instance.groups["north"].apply([Entry({}, 0, 0.0, [replayed, sent])], Outcome())
    instance.wait(watching.COMPARE_EVERY)
    instance.save(HEAD)
    assert instance.in_force(later=2 * DAY) == {("north", "grid"): 0}


def test_a_row_waits_for_its_announcement_and_one_that_is_long_over_is_passed_over(tmp_path):
    instance, old = Instance(tmp_path), "old,north-s0,2014-01-02 08:00,2014-01-02 12:00,0,2014-01-01 00:00\n"
    assert instance.save(f"{HEAD.strip()},issued\n{old}{A.strip()},2015-01-01 01:00\n") == {}
    assert instance.wait(HOUR) == {("north", "file:a"): 32}


def test_a_change_that_waits_in_the_log_is_written_once_and_then_reported(instance):
    instance.stalled, logged = True, len(instance.logged)
    instance.save(HEAD + A)
    instance.wait(30, 31)
    assert len(instance.logged) == logged + 1
    assert "does not reach the group hill" in instance.monitor.restrictions_file.fault


def test_what_a_former_owner_writes_from_an_older_copy_is_put_right(instance):
    old = [record._replace(issued=START + 20) for record in instance.logged[0].records]
    instance.save(HEAD + B)
    instance.groups["north"].apply([Entry({}, 0, 0.0, old)], Outcome())
    assert instance.wait(30) == {("hill", "file:b"): 56}


def test_check_names_the_line_that_is_wrong(instance):
    instance.path.write_text(HEAD + A + B.replace("0.25", "most"))
    result = CliRunner().invoke(windstreamer, ["check", "--config", str(instance.config)])
    assert result.exit_code == 1
    assert "plan.csv, line 3: `available`" in result.output


def test_send_does_not_claim_to_have_reached_a_daemon_without_kafka(instance, tmp_path):
    send = [*WINDSTREAMER, "send", "--config", instance.config, "--restrictions", instance.path]
    ends = os.openpty()
    with locked(tmp_path / "state"):
        piped, shown = (subprocess.run(send, stdout=to, stderr=subprocess.PIPE) for to in (subprocess.PIPE, ends[1]))
    for end in ends:
        os.close(end)
    assert (piped.returncode, len(piped.stdout.splitlines()), shown.returncode) == (0, 2, 1)
    for done in piped, shown:
        assert b"Sent" not in done.stderr
        assert b"watch a `file` under [restrictions]" in done.stderr
