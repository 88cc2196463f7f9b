"""The service without Kafka, in this process."""

import asyncio
import json

import pytest
from click.testing import CliRunner

from adapters.cli.main import windstreamer
from adapters.config import Settings
from adapters.errors import UserError
from adapters.intake.records.wire import to_json
from adapters.monitoring.monitor import Monitor
from adapters.service.directory import GroupFolder
from adapters.service.local import LocalService
from adapters.service.warm_start import Seeds
from streamer import Close, Engine
from tests.broker.deployment import differences, group, history, replayed, write_config

GROUPS = {"north": group("north"), "hill": group("hill")}
STEPS = history(GROUPS, 30)
EXACT = {"lost": 0, "repeated": 0, "changed": 0}


def lines_of(steps):
    return [to_json(sample) for step in steps for sample in step]


class Run:
    """One start of the service. With `end=False` it is stopped as by SIGTERM, and no step is flushed."""

    def __init__(self, directory=None, groups=GROUPS, warm_start=None):
        self.monitor, self.messages, self.rejected = Monitor(groups), [], []
        self.service = LocalService(
            Settings(groups=groups), self.monitor, self.sink, directory, Seeds(groups, warm_start)
        )

    async def sink(self, messages):
        for message in messages:
            (self.rejected if message.stream == "rejected" else self.messages).append(message.to_json())

    async def __call__(self, lines, size=1000, end=True):
        stop = asyncio.Event()

        async def source():
            for start in range(0, len(lines), size):
                yield lines[start : start + size]
            if not end:
                stop.set()
                await asyncio.Future()

        await self.service.run(source(), stop)
        return self.messages


@pytest.mark.parametrize("size", [1, 7, 1000])
async def test_batches_change_nothing(size):
    assert differences(await Run()(lines_of(STEPS), size), replayed(GROUPS, STEPS)) == EXACT


async def test_a_file_grouped_by_site_with_one_that_falls_silent():
    steps = [[s for s in step if s.site != "hill-s1" or t < 10] for t, step in enumerate(STEPS)]
    lines = [to_json(s) for s in sorted((s for step in steps for s in step), key=lambda s: s.site)]
    assert differences(await Run()(lines, 16), replayed(GROUPS, steps)) == EXACT


async def test_restarts_in_the_middle_of_a_step_change_nothing(tmp_path):
    lines, messages = lines_of(STEPS), []
    for start in range(0, len(lines), 31):
        messages += await Run(tmp_path)(lines[start : start + 31], end=False)
    assert differences(messages, replayed(GROUPS, STEPS)) == EXACT
    assert len(list((tmp_path / "north.group").iterdir())) == 4


async def test_a_silent_site_delays_its_group_by_the_grace():
    groups = {"north": group("north", grace="1s")}
    run, waited = Run(groups=groups), []

    async def source():
        began = asyncio.get_running_loop().time()
        yield [to_json(STEPS[0][0])]
        async with asyncio.timeout(60):
            while not run.messages:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
        waited.append(asyncio.get_running_loop().time() - began)
        yield [to_json(STEPS[0][1])]

    await run.service.run(source())
    assert waited[0] >= 1
    assert run.messages == replayed(groups, [STEPS[0][:1]])
    (late,) = map(json.loads, run.rejected)
    assert (late["reason"], late["source"]) == ("late", {"file": "stdin", "line": 2})


async def test_bad_lines_are_rejected_and_the_stream_goes_on():
    lines, run = lines_of(STEPS), Run()
    lines[5:5] = [b"{not json", b"", b'{"time": "2015-01-01T01:00:00Z", "site": "other", "speed": 3}']
    assert differences(await run(lines), replayed(GROUPS, STEPS)) == EXACT
    assert [json.loads(body)["source"]["line"] for body in run.rejected] == [6, 8]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"", lambda data: data[:-1] + b"?"])
async def test_a_damaged_snapshot_falls_back_to_the_one_before(tmp_path, damage):
    messages = await Run(tmp_path)(lines_of(STEPS[:10])) + await Run(tmp_path)(lines_of(STEPS[10:20]))
    newest = GroupFolder(tmp_path, "north").checkpoints()[0]
    newest.write_bytes(damage(newest.read_bytes()))
    last = Run(tmp_path)
    assert differences(messages + await last(lines_of(STEPS[20:])), replayed(GROUPS, STEPS)) == EXACT
    assert last.monitor.restores["north", "older_snapshot"] == last.monitor.restores["hill", "snapshot"] == 1


async def test_output_that_was_logged_but_not_written_comes_at_the_next_start(tmp_path):
    first = Run(tmp_path)

    async def closed_pipe(messages):
        if first.messages:
            raise BrokenPipeError
        await first.sink(messages)

    first.service._sink = closed_pipe
    with pytest.raises(BrokenPipeError):
        await first(lines_of(STEPS[:10]))
    with (tmp_path / "north.group/1.log").open("ab") as log:
        log.write(b'0badc0de {"version":1,"entr')
    messages = first.messages + await Run(tmp_path)(lines_of(STEPS[10:20])) + await Run(tmp_path)(lines_of(STEPS[20:]))
    assert differences(messages, replayed(GROUPS, STEPS)) == EXACT


async def test_a_failing_group_keeps_its_input_and_the_others_go_on(tmp_path, monkeypatch):
    def apply(engine, record, original=Engine.apply):
        if engine.name == "north" and record == Close(STEPS[12][0].time):
            raise ZeroDivisionError
        return original(engine, record)

    first = Run(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(UserError, match=r"Group north stopped.*ZeroDivisionError"):
        patch.setattr(Engine, "apply", apply)
        await first(lines_of(STEPS[:20]), 20)
    assert set(replayed({"hill": GROUPS["hill"]}, STEPS[:20])) <= set(first.messages)
    messages = first.messages + await Run(tmp_path)(lines_of(STEPS[20:]))
    assert differences(messages, replayed(GROUPS, STEPS)) == EXACT


async def test_changed_settings_keep_the_learning_and_a_changed_step_is_refused(tmp_path):
    before, after = {"north": group("north")}, {"north": group("north", sites=3, horizon="2h")}
    steps, engine = history(after, 20), Engine(before["north"], "north")
    await Run(tmp_path, before)(lines_of(steps[:10]))
    replayed(before, steps[:10], {"north": engine})
    with pytest.raises(UserError, match=r"step of 1h, and the config says 10min.*state reset north"):
        await Run(tmp_path, {"north": group("north", step="10min")})([])
    engines = {"north": Engine.restore(engine.snapshot(), after["north"])}
    assert await Run(tmp_path, after)(lines_of(steps[10:])) == replayed(after, steps[10:], engines)


async def test_a_warm_start_seeds_only_groups_without_state(tmp_path):
    groups, engine = {"north": GROUPS["north"]}, Engine(GROUPS["north"], "default")
    replayed(groups, STEPS[:10], {"north": engine})
    (tmp_path / "out/state").mkdir(parents=True)
    (tmp_path / "out/state/default.snapshot").write_bytes(engine.snapshot())
    messages = []
    for part in STEPS[10:20], STEPS[20:]:
        messages += await Run(tmp_path / "state", groups, tmp_path / "out")(lines_of(part))
    assert messages == replayed(groups, STEPS)[len(replayed(groups, STEPS[:10])) :]
    for others, folder, cause in [
        (groups, tmp_path, "holds no state"),
        ({"hill": GROUPS["hill"]}, tmp_path / "out", "none of the config's sites"),
        ({"north": group("north", step="10min")}, tmp_path / "out", "another step"),
    ]:
        with pytest.raises(UserError, match=cause):
            Seeds(others, folder)


async def test_an_instance_is_unready_once_its_last_group_has_stopped():
    run = Run()
    run.monitor.ready()
    run.monitor.failed("north", "its engine failed")
    assert run.monitor.not_ready is None
    run.monitor.failed("hill", "its engine failed")
    assert run.monitor.not_ready == "every group has stopped; hill: its engine failed"


async def test_check_inspect_export_and_reset(tmp_path):
    config = write_config(tmp_path / "wind.toml", GROUPS)

    def cli(*arguments):
        return CliRunner().invoke(windstreamer, [*map(str, arguments), "--config", str(config)], catch_exceptions=False)

    assert "There is no state" in cli("state", "inspect").stderr
    assert cli("check").stdout.split()[0] == "ok"
    lines = lines_of(STEPS)
    messages = await Run(tmp_path / "state")(lines[:41], end=False)
    hill, north = map(json.loads, cli("state", "inspect").stdout.splitlines())
    assert (hill["closed"], hill["open_steps"], north["open_steps"]) == ("2015-01-01T09:00:00Z", 0, 1)
    assert "state of 2 groups opens" in cli("check").stdout
    write_config(config, {"north": group("north", step="30min")})
    checked = cli("check")
    assert (checked.exit_code, "Group north cannot run: the state was learned on" in checked.stdout) == (1, True)
    assert "lacks groups that have state: hill" in checked.stdout
    write_config(config, GROUPS)
    assert cli("state", "export", "--out", tmp_path / "out").exit_code == 0
    assert cli("state", "reset", "north", "--yes").exit_code == 0
    last = Run(tmp_path / "state", warm_start=tmp_path / "out")
    assert differences(messages + await last(lines[41:]), replayed(GROUPS, STEPS)) == EXACT
    assert last.monitor.restores["north", "warm_start"] == last.monitor.restores["hill", "snapshot"] == 1
    config = write_config(config, GROUPS, state={"directory": "wind.toml/state"})
    assert (cli("check").exit_code, "Cannot keep state" in cli("check").stdout) == (1, True)
