"""Portfolios, whose groups run on different instances and meet only when they are read."""

import json
import threading

import pytest
from aiokafka.partitioner import DefaultPartitioner
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.config import load_settings
from adapters.intake.records.wire import to_json
from adapters.kafka.commands import forecasts
from adapters.published import published_forecasts
from adapters.schedule.outlook import outlook, schedules_ahead
from streamer.times import HOUR, format_time
from tests import weather
from tests.adapters.kafka.test_faults import trickle
from tests.broker.deployment import group, until
from tests.portfolio import JUNE_2, NOON, config, issue, warning

pytestmark = pytest.mark.kafka

HOURS = 40


def test_through_kills_of_two_instances_a_portfolios_schedule_is_a_replays(deploy, tmp_path):
    common = {"horizon": "48h", "estimators": ["persistence"]}
    north, hill = group("north", scenarios=60, **common), group("hill", step="30min", scenarios=80, **common)
    wind = deploy(groups={"north": north, "hill": hill}, session_timeout="2s", snapshot_interval="1s")
    wind.tables = {"portfolios": {"all": ["north", "hill"]}}
    hourly, halves = weather.samples(north, HOURS), weather.samples(hill, 2 * HOURS, 1)
    steps = [hourly[hour] + halves[2 * hour] + halves[2 * hour + 1] for hour in range(HOURS)]

    def run(*words):
        return CliRunner().invoke(windstreamer, [*map(str, words), "--config", str(wind.config)])

    def issued():
        return {(body["group"], body["issued"]) for body in map(json.loads, wind.published()) if "times" in body}

    def kill_at_work(daemon, part):
        before, sending = len(issued()), trickle(wind, part, 0.05)
        until(lambda: len(issued()) > before + 4, "work in progress")
        daemon.kill()
        sending.join()

    first, second = wind.daemon(), wind.daemon()
    until(lambda: len(first.ready().partitions()) == len(second.ready().partitions()) == 1, "one group each")
    kill_at_work(first, steps[:14])
    third = wind.daemon()
    until(lambda: len(third.ready().partitions()) == len(second.partitions()) == 1, "one group each")
    kill_at_work(second, steps[14:28])
    wind.send(steps[28:])
    until(lambda: len(issued()) == 3 * HOURS, "all issues")

    (tmp_path / "all.jsonl").write_bytes(b"".join(to_json(sample) + b"\n" for step in steps for sample in step))
    assert run("replay", tmp_path / "all.jsonl", "--out", tmp_path / "replay", "--jobs", "1").exit_code == 0
    as_of = format_time(weather.START + HOURS * HOUR)
    for period, rows in ("day", 2), ("15min", 192):
        words = "schedule", "--portfolio", "all", "--period", period, "--day", "today..tomorrow", "--as-of", as_of
        live, replayed = run(*words), run(*words, "--forecasts", tmp_path / "replay")
        assert (live.stdout, live.stderr) == (replayed.stdout, replayed.stderr)
        assert live.stdout.count("paths\n") == rows, live.stderr
        query = f"portfolio=all&period={period}&day=today..tomorrow&as_of={as_of}"
        assert third.get(f"/schedule?{query}") == (200, replayed.stdout)
    assert '"portfolios":[{"name":"all","size":2,"outlook":{"day"' in (tmp_path / "replay/report.html").read_text()


@pytest.fixture
def wind(deploy):
    wind = deploy(groups={name: config(name) for name in ("north", "hill")})
    for role in "forecasts", "scenarios", "ramps":
        wind.create(role, 3, retention_ms=-1)
    return wind


def put(wind, role, body, group, moved=0):
    partition = (DefaultPartitioner()(group.encode(), [0, 1, 2], []) + moved) % 3
    wind.put(role, json.dumps(body), key=group, partition=partition)


async def tomorrow(wind):
    schedules = schedules_ahead(wind.groups, {"all": list(wind.groups)}, {"portfolio": "all"}, NOON + 60)
    await published_forecasts(load_settings(wind.config), *schedules)
    return outlook(schedules, True)


async def test_paths_are_found_among_others_and_waited_for_and_their_lack_is_named(wind, monkeypatch):
    for name, each in wind.groups.items():
        for issued in NOON - 3 * HOUR, NOON, NOON + 3 * HOUR:
            forecast, paths = issue(name, each, issued, seed=issued)
            put(wind, "forecasts", forecast, name)
            if name == "north":
                put(wind, "scenarios", "not ours", name)
                put(wind, "scenarios", paths, name, moved=1)  # as before the topic grew
    with monkeypatch.context() as patch:
        patch.setattr(forecasts, "COMMIT_WAIT", 0)
        assert "lacks paths of the group hill. The issue of 2026-06-01T12" in (await tomorrow(wind))["missing"]
    monkeypatch.setattr(forecasts, "COMMIT_WAIT", 60)
    paths = issue("hill", wind.groups["hill"], seed=NOON)[1]
    threading.Timer(1, put, [wind, "scenarios", paths, "hill"]).start()
    assert (await tomorrow(wind))["paths"][0] == pytest.approx([2 * value for value in paths["paths"][0][12:36]])


async def test_the_warnings_of_groups_that_run_elsewhere_are_read(wind):
    for name, each in wind.groups.items():
        for role, body in zip(("forecasts", "scenarios"), issue(name, each), strict=True):
            put(wind, role, body, name)
    for hour, state in (5, "raised"), (9, "raised"), (5, "cancelled"), (9, "updated"):
        put(wind, "ramps", warning(JUNE_2 + hour * HOUR, group="hill", state=state), "hill")
    north, hill = (await tomorrow(wind))["groups"]
    assert (north["ramps"], [one["time"] for one in hill["ramps"]]) == ([], ["2026-06-02T09:00:00Z"])
