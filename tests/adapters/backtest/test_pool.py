import multiprocessing
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from adapters.backtest import pool
from adapters.backtest.pool import share_out, start_pool
from adapters.backtest.runner import Plan
from adapters.cli.main import windstreamer
from adapters.files.records.history import Entry
from streamer import Close, Sample
from tests import weather
from tests.adapters.backtest.fleet import contents, write_fleet

LINUX = pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")


def run(*words):
    return CliRunner().invoke(windstreamer, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """The words of a replay, and what it writes in one process."""
    folder = tmp_path_factory.mktemp("fleet")
    words = write_fleet(folder)
    assert run(*words, "--out", folder / "out", "--jobs", 1).exit_code == 0
    return words, contents(folder / "out")


@pytest.fixture
def start_method(request):
    before = multiprocessing.get_start_method(allow_none=True)
    multiprocessing.set_start_method(request.param, force=True)
    yield
    multiprocessing.set_start_method(before, force=True)


@pytest.mark.parametrize("start_method", multiprocessing.get_all_start_methods(), indirect=True)
def test_several_processes_write_the_same_bytes_as_one(fleet, tmp_path, monkeypatch, start_method):
    words, alone = fleet
    monkeypatch.setattr(pool, "BATCH_SIZE", 150)  # many batches, each with a few steps of every group
    assert run(*words, "--out", tmp_path, "--jobs", 2).exit_code == 0
    assert contents(tmp_path) == alone
    assert alone["rejected.jsonl"].count(b'"conflict"') == 4
    assert multiprocessing.active_children() == []


def test_the_dearest_groups_are_kept_apart():
    groups = {name: weather.group(sites) for name, sites in {"a": 2, "b": 40, "c": 2, "d": 2, "e": 2}.items()}
    steps = {"a": 100, "b": 100, "c": 100, "d": 700, "e": 100}
    assert share_out(groups, steps, 2) == [["d"], ["a", "b", "c", "e"]]
    assert sorted(share_out(groups, dict.fromkeys(groups, 0), 64)) == [[name] for name in groups]


@pytest.fixture
def two(tmp_path):
    groups = dict.fromkeys("ab", weather.group(1, estimators=["persistence"]))
    with start_pool(Plan(groups, tmp_path, None, "jsonl", False), [["a"], ["b"]]) as started:
        yield started


def test_the_history_is_read_only_a_few_batches_ahead(two, monkeypatch):
    monkeypatch.setattr(pool, "BATCH_SIZE", 12)  # one step of each group
    entries = iter([Entry(Close(weather.START + 3600 * step), ("a", "b")) for step in range(100)])
    assert next(two.apply(entries)).place == 0
    assert len(list(entries)) == 100 - 1 - pool.BATCHES_AHEAD


def test_a_fault_in_a_process_comes_with_its_group_and_traceback(two):
    with pytest.raises(RuntimeError, match=r"(?s)In b:.*engine\.py.*TypeError"):
        list(two.apply([Entry(Sample(None, "s0", 5.0), ("b",))]))


def test_a_file_that_a_process_cannot_write_is_named(fleet, tmp_path):
    (tmp_path / "state/c.snapshot").mkdir(parents=True)
    result = run(*fleet[0], "--out", tmp_path, "--jobs", 3)
    assert result.exit_code == 1
    assert f"Error: {tmp_path / 'state/c.snapshot'}: " in result.stderr
    assert not (tmp_path / "scores.json").exists()


def until(condition):
    deadline = time.monotonic() + 300
    while not (met := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return met


def alive(session):
    """The processes of a session, with their command lines."""
    found = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, _, _, own, *_ = stat.read_text().rpartition(")")[2].split()
            if int(own) == session and state != "Z":
                found[int(stat.parent.name)] = stat.with_name("cmdline").read_bytes()
    return found


@LINUX
@pytest.mark.parametrize(
    ("method", "end", "status", "message"),
    [
        ("spawn", lambda replay, _: os.killpg(replay, signal.SIGINT), 1, "Aborted!"),
        ("fork", lambda replay, _: os.kill(replay, signal.SIGKILL), -9, ""),
        ("fork", lambda _, worker: os.kill(worker, signal.SIGKILL), 1, "killed by signal 9. If memory ran out"),
    ],
    ids=["ctrl-c", "the replay is killed", "a worker is killed"],
)
def test_an_early_end_is_told_plainly_and_leaves_no_process(tmp_path, method, end, status, message):
    code = (
        "import multiprocessing, signal; from adapters.cli.main import main; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); "
        f"multiprocessing.set_start_method({method!r}); main()"
    )
    command = [sys.executable, "-c", code, *write_fleet(tmp_path, 3000), "--out", tmp_path / "out", "--jobs", "2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as replay:

        def workers():
            assert replay.poll() is None, replay.stderr.read()
            found = [pid for pid, line in alive(replay.pid).items() if pid != replay.pid and b"resource_" not in line]
            return found if len(found) == 2 else None

        try:
            worker = until(workers)[0]
            until((tmp_path / "out/rejected.jsonl").exists)  # a spawned worker is then still loading
            end(replay.pid, worker)
            said = replay.communicate(timeout=300)[1]
            until(lambda: not alive(replay.pid))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(replay.pid, signal.SIGKILL)
    assert replay.returncode == status
    assert message in said
    assert "Traceback" not in said
    assert not (tmp_path / "out/scores.json").exists()
