"""A group with `issue_every` on stdin: live, and fed with a history."""

import asyncio
import json
import time

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.intake.records.wire import to_json
from adapters.service import entries
from adapters.service.cues import Cue
from adapters.service.group import Group, Outcome
from streamer import Close, Engine, WeatherWind
from streamer.records import Issue
from streamer.times import DAY, HOUR, YEAR, format_time
from tests import weather
from tests.adapters.service.test_local import Run, lines_of
from tests.broker.deployment import group, history, write_config

GROUPS = {"north": group("north", issue_every="2h", horizon="6h", grace="2min")}
STEPS = history(GROUPS, 30)
NOW = (int(time.time()) // DAY + 2) * DAY  # after the times of the files that the tests write


@pytest.fixture
def wall(monkeypatch):
    """A wall clock that stands still until a script moves it."""
    now = [NOW + 60.0]
    monkeypatch.setattr(time, "time", lambda: now[0])
    monkeypatch.setattr("adapters.service.local.DRAINED_AFTER", 0.002)
    monkeypatch.setattr("adapters.service.local.LULL", 0.002)
    return now


async def play(wall, *script, directory=None, end=False, **options):
    """One start. A list in the script is a batch of lines, and a number is silence until so long after NOW."""
    run, stop, rests = Run(directory, options.pop("groups", GROUPS), **options), asyncio.Event(), asyncio.Queue()
    pace, waited = run.service._pace, run.service._pace.waited
    pace.waited = lambda now: (waited(now), rests.put_nowait(now))

    async def source():
        for part in script:
            if isinstance(part, list):
                yield part
            else:
                wall[0] = NOW + part
                for _ in range(2):
                    while await rests.get() != wall[0]:
                        pass
        if not end:
            stop.set()
            await asyncio.Future()

    await run.service.run(source(), stop)
    return run


def hours(messages, start=NOW):
    """The issue times of one site's forecasts."""
    names = {format_time(start + hour * HOUR): hour for hour in range(-100, 100)}
    bodies = map(json.loads, messages)
    return [names[body["issued"]] for body in bodies if "times" in body and body["site"] == "north-s0"]


def alone(steps, first, last, runs=()):
    """What the engine gives for these steps, and an issue at each of its times from `first` to `last`."""
    ticks = [(step[0].time, 0, [*step, Close(step[0].time)]) for step in steps]
    ticks += [(time, 1, [Issue(time)]) for time in GROUPS["north"].issue_times(first - 1, last)]
    records = [record for *_, part in sorted(ticks) for record in part]
    return weather.as_json(weather.run(Engine(GROUPS["north"], "north"), [*runs, *records]))


async def test_with_no_input_each_issue_comes_once_through_restarts(wall, tmp_path, caplog):
    async def start(at, *script):
        wall[0] = NOW + at
        return (await play(wall, *script, directory=tmp_path)).messages

    assert await start(60, HOUR) == []
    messages = await start(3 * HOUR, 3 * HOUR + 120, 4 * HOUR + 119)
    assert hours(messages) == [2]
    messages += await start(4 * HOUR + 119, 4 * HOUR + 122, 6 * HOUR + 120)
    assert messages == alone([], NOW + 2 * HOUR, NOW + 6 * HOUR)
    assert hours(await start(21 * HOUR, 21 * HOUR + 2)) == [16, 18, 20]
    assert [record.issues for record in caplog.records if "not made up" in record.message] == [4]
    config = write_config(tmp_path / "wind.toml", GROUPS, state={"directory": "."})
    summary = json.loads(CliRunner().invoke(windstreamer, ["state", "inspect", "--config", str(config)]).stdout)
    assert (summary["closed"], summary["issued"]) == (None, format_time(NOW + 20 * HOUR))
    assert len(list((tmp_path / "north.group").iterdir())) == 4


async def test_a_live_feed_and_its_backlog_after_a_restart_give_a_replay(wall, tmp_path):
    steps = history(GROUPS, 10, start=NOW + HOUR)
    live = [part for step in steps[:4] for part in (step[0].time - NOW + 1, lines_of([step]))]
    messages = (await play(wall, *live, directory=tmp_path)).messages
    assert hours(messages) == [2, 4], "an issue follows its step at once"
    wall[0] = NOW + 9 * HOUR + 60
    backlog = [lines_of([step]) for step in steps[4:9]]
    messages += (await play(wall, *backlog, 10 * HOUR + 120, directory=tmp_path)).messages
    assert messages == alone(steps[:9], NOW + HOUR, NOW + 10 * HOUR)


async def test_a_late_batch_after_issues_is_not_late_and_repeats_none(wall):
    steps = history(GROUPS, 6, start=NOW - HOUR)
    first, second = ([to_json(step[site]) for step in steps] for site in (0, 1))
    script = 4 * HOUR + 200, first[:3], 4 * HOUR + 300, first[3:], 4 * HOUR + 400, second, 6 * HOUR + 120
    run = await play(wall, *script)
    forecasts = [body for body in map(json.loads, run.messages) if "times" in body and body["site"] == "north-s0"]
    assert (hours(run.messages), run.rejected) == ([2, 4, 6], [])
    assert [body["measured_until"] for body in forecasts] == [None, None, format_time(NOW + 4 * HOUR)]


@pytest.mark.parametrize("site", ["north-s0", "hill-s0"])
async def test_input_that_never_pauses_holds_up_no_issue(wall, site):
    run, line = Run(groups=GROUPS | {"hill": group("hill")}), to_json(WeatherWind(NOW, NOW + HOUR, site, 5.0))

    async def source():
        for minute in range(1, 125):
            wall[0] = NOW + 60 * minute
            yield [line]
        assert hours(run.messages) == [2]

    await run.service.run(source())


@pytest.mark.parametrize("by_site", [False, True])
async def test_a_history_gives_a_replay_whatever_the_wall_clock_strikes_meanwhile(wall, by_site):
    steps = [*STEPS[3:10], *STEPS[20:25]]
    runs = [WeatherWind(STEPS[n][0].time, STEPS[n][0].time + HOUR, "north-s0", 7.0) for n in (0, 12, 29)]
    lines = list(map(to_json, runs)) + sorted(lines_of(steps), key=lambda line: by_site and b"north-s1" in line)
    wall[0] = NOW - 100
    script = [part for n in range(0, len(lines), 5) for part in (20 * n, lines[n : n + 5])]
    run = await play(wall, *script, end=True)
    assert run.messages == alone(steps, runs[0].issued, runs[-1].issued, runs)


async def test_a_history_in_parts_with_a_slow_start_gives_a_replay(wall, tmp_path):
    lines, messages = lines_of(STEPS), []
    for day, start in enumerate(range(0, len(lines), 22)):
        wall[0] = NOW + day * DAY
        messages += (await play(wall, day * DAY + 100, lines[start : start + 22], directory=tmp_path)).messages
    assert messages == alone(STEPS, STEPS[0][0].time, STEPS[-1][0].time)


async def test_a_stray_stamp_decades_before_a_history_brings_no_decades_of_issues(wall):
    groups = {"north": group("north", issue_every="10d", estimators=["persistence"])}
    stray = STEPS[0][0]._replace(time=weather.START - 20 * YEAR // HOUR * HOUR)
    run = await play(wall, [to_json(stray), *lines_of(STEPS[:2])], end=True, groups=groups)
    assert sum(b'"times"' in message and b'"north-s0"' in message for message in run.messages) in (10, 11)


async def test_a_warm_start_from_an_old_replay_makes_up_nothing(wall, tmp_path):
    engine = Engine(GROUPS["north"], "north")
    weather.run(engine, [*weather.records(STEPS[:5]), Issue(STEPS[4][0].time)])
    (tmp_path / "north.snapshot").write_bytes(engine.snapshot())
    (step,) = history(GROUPS, 1, start=NOW - HOUR)
    for script in (600, 2 * HOUR + 120), (lines_of([step]), 600, 2 * HOUR + 120):
        wall[0] = NOW + 60
        assert hours((await play(wall, *script, warm_start=tmp_path)).messages) == [2]


@pytest.mark.parametrize("had_one_before", [False, True])
async def test_a_group_that_is_given_a_clock_repeats_no_forecast(wall, tmp_path, had_one_before):
    if had_one_before:
        await play(wall, lines_of(history(GROUPS, 1, start=NOW - 4 * HOUR)), directory=tmp_path)
    steps, before = history(GROUPS, 3, start=NOW - 2 * HOUR), {"north": group("north", horizon="6h")}
    assert hours((await play(wall, lines_of(steps), directory=tmp_path, groups=before)).messages) == [-2, -1, 0]
    wall[0] = NOW + HOUR
    assert hours((await play(wall, 2 * HOUR + 120, directory=tmp_path)).messages) == [2]


async def test_send_gives_a_replay_with_late_rows_and_a_silent_site_however_slow_the_pipe(wall, tmp_path):
    def arrival(sample):
        return format_time(sample.time + 60 if sample.time < STEPS[10][0].time else -(-sample.time // DAY) * DAY + HOUR)

    samples = [sample for n, step in enumerate(STEPS) for sample in step[: 1 + (not 4 < n < 9)]]
    rows = [f"{format_time(s.time)},{arrival(s)},{s.site},{s.speed},{s.power}\n" for s in samples]
    (tmp_path / "data.csv").write_text("time,arrived,site,speed,power\n" + "".join(rows))
    files = [str(tmp_path / "data.csv"), "--config", str(write_config(tmp_path / "wind.toml", GROUPS))]
    assert CliRunner().invoke(windstreamer, ["replay", *files, "--out", str(tmp_path / "out")]).exit_code == 0
    lines = (await asyncio.to_thread(CliRunner().invoke, windstreamer, ["send", *files])).stdout_bytes.splitlines()
    run = await play(wall, lines[:1], 3 * HOUR, lines[1:20], 5 * HOUR, lines[20:], end=True)
    streams = [(tmp_path / f"out/{stream}.jsonl").read_bytes() for stream in ("forecasts", "ramps", "conditions")]
    assert sorted(run.messages) == sorted(b"".join(streams).splitlines())
    assert (hours(run.messages, weather.START), run.rejected) == (list(range(2, 50, 2)), [])


def test_send_claims_the_clock_before_it_reads_and_gives_it_back_if_it_fails(tmp_path):
    (tmp_path / "data.csv").write_text("not data")
    config = write_config(tmp_path / "wind.toml", GROUPS | {"hill": group("hill")})
    failed = CliRunner().invoke(windstreamer, ["send", str(tmp_path / "data.csv"), "--config", str(config)])
    assert failed.exit_code == 1
    assert failed.stdout.splitlines() == ['{"cue":"begin","group":"north"}', '{"cue":"end","group":"north"}']


async def test_a_live_group_takes_no_cues(wall):
    cues = [Cue("begin", "north").to_json(), Cue("close", "north", NOW + 3 * HOUR).to_json()]
    run = await play(wall, 3 * HOUR, cues, 4 * HOUR + 120)
    assert (hours(run.messages), run.service.engines["north"].closed) == ([2, 4], None)


@pytest.mark.parametrize(
    ("cue", "cause"),
    [
        ({"cue": "begin", "group": ["north"]}, "a list is not one"),
        ({"cue": "begin", "group": "hill"}, "'hill' is not one"),
        ({"cue": {}, "group": "north"}, "an object is not a cue"),
        ({"cue": "close", "group": "north", "time": "2015-01-01T00:00"}, "needs a time with its zone"),
        ({"cue": "close", "group": "north", "time": "2051-01-01T00:00Z"}, "has not come yet"),
        ({"cue": "issue", "group": "north", "time": "2015-01-01T01:00Z"}, "not one of the group's issue times"),
    ],
)
async def test_a_bad_cue_is_rejected_and_nothing_else_is_lost(wall, cue, cause):
    lines = [json.dumps(cue).encode(), *(line[:-1] + b',"cue":"end"}' for line in lines_of(STEPS[:1]))]
    run = await play(wall, lines, groups=GROUPS | {"hill": group("hill")})
    (rejection,) = map(json.loads, run.rejected)
    assert (rejection["reason"], cause in rejection["detail"]) == ("bad_cue", True)
    assert hours(run.messages, weather.START) == [0]


def test_an_issue_that_the_engine_refuses_is_logged_and_not_rejected(caplog):
    running, outcome = Group(Engine(GROUPS["north"], "north")), Outcome()
    running.apply([entries.Entry({}, 0, 0.0, weather.records(STEPS[1:2]))], Outcome())
    running.apply([entries.own(Issue(weather.START))], outcome)
    assert outcome.messages == []
    assert "An issue is left out" in caplog.text


def test_a_replay_takes_a_slow_batch_whole_as_the_daemon_does(tmp_path):
    samples = sorted((sample for step in STEPS for sample in step), key=lambda sample: sample.site)
    began = weather.START + 2 * DAY - 300  # an issue time passes while the first site is being sent
    rows = [f"{format_time(s.time)},{format_time(began + 20 * n)},{s.site},{s.speed}\n" for n, s in enumerate(samples)]
    (tmp_path / "data.csv").write_text("time,arrived,site,speed\n" + "".join(rows))
    files = [str(tmp_path / "data.csv"), "--config", str(write_config(tmp_path / "wind.toml", GROUPS))]
    assert CliRunner().invoke(windstreamer, ["replay", *files, "--out", str(tmp_path / "out")]).exit_code == 0
    assert (tmp_path / "out/rejected.jsonl").read_text() == ""
